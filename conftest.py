"""Options and fixtures for all tests."""

import logging
import os
from pathlib import Path

import hypothesis
import pytest

from tests.support.registry import running_registry

hypothesis.settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--data", default="../shared/data", help="folder of the public recordings")
    parser.addoption("--kills", type=int, default=8, help="kill -9s in the fault run")
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` runs two processes. All tests on Kafka go to the same one, to share a broker.
    Any other file's tests stay together too, so that its fixtures are made only once."""
    for item in items:
        group = "kafka" if item.path.parent.name == "integration" else item.path.stem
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
