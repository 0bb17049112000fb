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


@pytest.mark.long
def test_an_edit_to_any_file_of_the_package_is_compiled(tmp_path):
    package = shutil.copytree(Path(gsr_core.__file__).parent, tmp_path / "gsr_core")
    (package / "outer.py").write_text(
        "from gsr_core.compiled import entry\nfrom gsr_core.inner import inner\n"
        "@entry\ndef outer():\n    return inner()\n"
    )
    for value in (1, 22):
        (package / "inner.py").write_text(
            f"from gsr_core.compiled import kernel\n@kernel\ndef inner():\n    return {value}\n"
        )
        script = "from gsr_core.outer import outer; print(outer())"
        assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == value
