"""Installed outside the checkout, the demo runs."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.kafka_jars import ROOT


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy(tmp_path, origin):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if wheels := os.environ.get("TEST_WHEELS"):
        environment |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": wheels}

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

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
