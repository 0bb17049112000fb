"""Installed outside the checkout, the demo runs. On a newer Python, what needs no Bytewax does."""

import functools
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gsr_core import Detector
from tests.support.browsing import chromium, new_page, plot
from tests.support.kafka_jars import ROOT
from tests.support.monitoring import Alerter, webhook


def run_in(folder, *command, status=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if wheels := os.environ.get("TEST_WHEELS"):
        environment |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": wheels}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy(tmp_path, origin):
    run = functools.partial(run_in, tmp_path)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", package)

    first_run = run("env/bin/gsr", "demo")
    assert "compiling the detector" in first_run
    assert "found 30, missed 0, false 0" in first_run
    (tmp_path / "short.csv").write_text("a,b\n1,5\n3,2\n")
    assert "compiling" not in run("env/bin/gsr", "replay", "short.csv", "--report", "report.html")
    report = (tmp_path / "report.html").read_text()
    scripts = [path.read_text() for path in (ROOT / "dataflows/report/web").glob("*.js")]
    assert scripts
    assert all(script in report for script in scripts)


@pytest.fixture(scope="module")
def newer_bin(tmp_path_factory):
    """The programs of an installation on a Python that Bytewax does not run on."""
    python = os.environ.get("TEST_NEWER_PYTHON")
    if not python:
        pytest.skip("TEST_NEWER_PYTHON names no Python 3.13 or later")
    folder = tmp_path_factory.mktemp("newer")
    run_in(folder, python, "-m", "venv", "env")
    run_in(folder, "env/bin/pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", ROOT)
    return folder / "env/bin"


def test_a_newer_python_goes_on_from_a_stored_detector(newer_bin, tmp_path):
    rows = np.random.default_rng(0).normal(size=(1000, 16))
    rows[700:, 3] += 3
    detector = Detector()
    detector.update(rows[:600])
    (tmp_path / "state").write_bytes(detector.to_bytes())
    np.save(tmp_path / "rows.npy", rows[600:])
    program = (
        "import numpy, gsr_core\n"
        "detector = gsr_core.Detector.from_bytes(open('state', 'rb').read())\n"
        "print(*detector.update(numpy.load('rows.npy')))"
    )
    (change,) = detector.update(rows[600:])
    assert str(change) in run_in(tmp_path, newer_bin / "python", "-c", program)


@pytest.mark.parametrize(
    "command",
    [
        "demo",
        "run --brokers 127.0.0.1:1 --input-topic in --output-topic out",
        "replay export.csv",
        "inspect state",
        "merge a b --into whole",
    ],
)
def test_a_newer_python_says_how_to_get_one_for_bytewax(newer_bin, tmp_path, command):
    (line,) = run_in(tmp_path, newer_bin / "gsr", *command.split(), status=1).splitlines()
    assert "uv venv --seed --python 3.12" in line


def test_a_newer_python_alerts_and_shows_the_records(newer_bin, site):
    rows = np.random.default_rng(0).normal(size=(600, 3)).round(3)
    rows[500:, 1] += 9
    site.send(("pump", json.dumps(row)) for row in rows.tolist())
    site.run_through()
    with webhook() as hook, chromium() as browser:
        alerter = Alerter(site, "--webhook", hook.url, program=[newer_bin / "gsr"])
        ((*_, incident),) = alerter.wait_for(lambda: hook.posts, "a post")
        with new_page(browser, f"http://127.0.0.1:{alerter.port + 1}/") as page:
            page.goto(incident["url"])
            drawn = plot(page, "closeup", "data[0]")["y"]
    assert drawn[-100:] == pytest.approx(rows[500:, 1], abs=1e-5)
