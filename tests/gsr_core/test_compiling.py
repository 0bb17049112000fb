"""A crash after a first run must not change the last digit of an event."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gsr_core

RUN = """
import numpy as np
from gsr_core import Detector, Settings

for d in (8, 37):
    rows = np.random.default_rng(d).normal(50, 3, (300, d))
    for chosen in ({}, {"calibration": "permutation"}, {"graph": "mst"}):
        detector = Detector(Settings(windows=(20, 50), warmup=100, permutations=20, **chosen))
        print(detector.trace(rows)[1].tolist(), detector.thresholds)
"""


@pytest.mark.long
def test_kernels_give_the_same_when_just_compiled_and_when_loaded(tmp_path):
    cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", RUN], env=cache) for _ in "12")
    assert len(first.splitlines()) == 6
    assert first == second


def test_cached_kernels_have_the_same_names_in_every_process():
    script = (
        "from gsr_core.adaptive import scan, stages\n"
        "from gsr_core.fingerprints import fingerprint\n"
        "print(scan.scan.py_func.__qualname__, fingerprint(stages.compiled))"
    )
    names = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "123"
    }
    assert len(names) == 1


@pytest.mark.long
def test_an_edit_to_a_kernel_in_another_file_is_compiled(tmp_path):
    package = shutil.copytree(Path(gsr_core.__file__).parent, tmp_path / "gsr_core")
    (package / "outer.py").write_text(
        "from gsr_core.compiled import entry, kernel\nfrom gsr_core.inner import inner\n"
        "@entry\ndef outer():\n    return later()\n@kernel\ndef later():\n    return inner()\n"
    )
    for value in (1, 22):
        (package / "inner.py").write_text(
            f"from gsr_core.compiled import kernel\n@kernel\ndef inner():\n    return {value}\n"
        )
        script = "from gsr_core.outer import outer; print(outer())"
        assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == value


@pytest.mark.long
def test_a_scorer_is_compiled_when_first_needed_and_an_edit_to_it_compiles_no_other(tmp_path):
    package = shutil.copytree(Path(gsr_core.__file__).parent, tmp_path / "gsr_core")
    cache = tmp_path / "cache"

    def newly_compiled(settings=""):
        before = set(cache.rglob("*.nbc"))
        script = f"from gsr_core import *; Detector(Settings({settings})).update([[0.0], [1.0]])"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        subprocess.check_call([sys.executable, "-c", script], cwd=tmp_path, env=environment)
        return len(set(cache.rglob("*.nbc")) - before)

    def edit(name, old, new):
        path = package / "adaptive" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    assert newly_compiled() > 8
    assert newly_compiled() == 0
    assert newly_compiled("waveforms=True") == 1
    edit("scorers/drift.py", "1e12", "1e13")
    assert newly_compiled() == 1
    edit("tuning.py", "STEP_MARGIN = ", "STEP_MARGIN = 1 + ")
    assert newly_compiled() == 1
    edit("filters.py", '"shock"', '"jolt"')
    assert newly_compiled() == 0


WATCHED_FIRST_CALL = """
import gc, llvmlite.binding, numba

def refuse(*_):
    raise AssertionError("an option of LLVM was set")

def settings():
    return {name: repr(value) for name, value in vars(numba.config).items() if name.isupper()}

numba.njit(lambda: 0)()  # numba completes its own settings at its first use.
llvmlite.binding.set_option, before = refuse, (settings(), gc.get_threshold())

class Watcher(numba.core.event.Listener):
    def on_start(self, event):
        assert (settings(), gc.get_threshold()) == before
        compiled_here.add(event.data["module"])

    def on_end(self, event):
        pass

compiled_here = set()
numba.core.event.register("numba:run_pass", Watcher())
from gsr_core import Detector, Settings
Detector().update([[0.0], [1.0]])
Detector(Settings(waveforms=True)).update([[0.0], [1.0]])
assert (settings(), gc.get_threshold()) == before
print(sum("scorers" in module for module in compiled_here))
"""


@pytest.mark.long
def test_the_first_call_says_why_it_waits_and_changes_no_setting_of_the_process(tmp_path):
    cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = sys.executable, "-c", WATCHED_FIRST_CALL
    first, second = (
        subprocess.run(command, env=cache, capture_output=True, text=True) for _ in "12"
    )
    assert (first.returncode, first.stdout) == (0, "0\n"), first.stderr
    assert first.stderr.count("compiling the detector") == 1
    assert (second.returncode, second.stderr) == (0, "")


@pytest.mark.long
@pytest.mark.parametrize("program", ["/bin/false", "/no/such/python"])
def test_what_no_worker_can_compile_is_compiled_in_the_process(tmp_path, program):
    script = (
        f"import sys; sys.executable = {program!r}\n"
        "from gsr_core.adaptive import compile_pool, stages\n"
        "from gsr_core.adaptive.scorers.modes import SCORER\n"
        "stage = stages.Stage(SCORER.take, SCORER.state.head)\n"
        "with compile_pool.filling_cache([stage]): pass\n"
        "assert stages.compiled(stage).address"
    )
    cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=cache, check=True)
