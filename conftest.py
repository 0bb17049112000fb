"""Options and fixtures for all tests."""

import logging
import os
from pathlib import Path

import hypothesis
import pytest

from tests.support import forking
from tests.support.registry import running_registry

# `make test-long` runs the property tests again, with the thorough profile.
for profile, examples in (("quick", 10), ("thorough", 40)):
    hypothesis.settings.register_profile(
        profile, max_examples=examples, deadline=None, derandomize=True, database=None
    )
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--data", default="../shared/data", help="folder of the public recordings")
    parser.addoption("--kills", type=int, default=8, help="kill -9s in the fault run")
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on Kafka are long unless they are marked quick.

    Tests run in two processes. A file's stay together, so that its fixtures are made once, and
    the quick ones on Kafka share one broker.
    """
    for item in items:
        group = item.path.stem
        if item.get_closest_marker("quick"):
            group = "kafka"
        elif item.path.parent.name == "integration":
            item.add_marker(pytest.mark.long)
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skips are not allowed: {report.longrepr[2]}"
    return report


def pytest_terminal_summary(terminalreporter):
    passed = terminalreporter.stats.get("passed", [])
    for broker in {v for report in passed for k, v in report.user_properties if k == "broker"}:
        terminalreporter.write_line(f"Kafka ran on {broker}")
    reasons = {report.longrepr[2] for report in terminalreporter.stats.get("skipped", [])}
    for reason in (reason for reason in reasons if "KAFKA" in reason):
        terminalreporter.write_sep("!", "the Kafka tests did not run", red=True, bold=True)
        terminalreporter.write_line(reason, red=True)


@pytest.fixture(scope="session")
def data(request):
    folder = request.config.rootpath / Path(request.config.getoption("--data"))
    if not (folder / "skab").is_dir():
        pytest.skip(f"the public recordings are not in {folder}: see docs/accuracy.md")
    return folder


@pytest.fixture(autouse=True)
def _clean_surroundings(monkeypatch):
    """No setting of the developer's reaches a test, and no test's logging reaches the next."""
    for name in [name for name in os.environ if name.startswith("GSR_")]:
        monkeypatch.delenv(name)
    logger = logging.getLogger("gsr")
    logger.handlers, logger.propagate = [], True
    logger.setLevel(logging.INFO)


@pytest.fixture
def registry():
    with running_registry() as started:
        yield started


@pytest.fixture(
    params=[0.001, pytest.param(None, marks=pytest.mark.long)], ids=["short epochs", "usual epochs"]
)
def epochs(request, monkeypatch):
    """A short replay would otherwise end within Bytewax's first epoch, and never snapshot."""
    monkeypatch.setattr(forking, "replay_epoch", request.param)
