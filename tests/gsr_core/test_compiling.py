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
