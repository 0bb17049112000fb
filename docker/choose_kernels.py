"""Points numba at those of the image's compiled kernels that suit this processor.

The image runs `choose` whenever Python starts, and this file as a script when it is built.
"""

import atexit
import contextlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CACHE = Path("/var/cache/gsr")
CPU_INFO = Path("/proc/cpuinfo")

_AVX2 = {"avx2", "fma", "bmi1", "bmi2", "f16c", "abm", "movbe"}
_TARGETS = {"x86_64": {"x86-64-v3": _AVX2, "x86-64-v2": set()}}
"""Per architecture: LLVM's names for kinds of processor, the fastest first, with their features."""


def supported_targets() -> list[str]:
    features = set(CPU_INFO.read_text().split())
    targets = _TARGETS.get(platform.machine(), {"generic": set()})
    return [name for name, needed in targets.items() if needed <= features]


def settings_for(target: str, cache: Path) -> dict[str, str]:
    return {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(cache)}


def choose() -> None:
    if "NUMBA_CACHE_DIR" in os.environ:  # The user has chosen, or a parent process has.
        return
    for target in supported_targets():
        if (CACHE / target).is_dir():
            os.environ.update(settings_for(target, _writable(CACHE / target)))
            return
    os.environ["NUMBA_CACHE_DIR"] = str(CACHE)


def _writable(cache: Path) -> Path:
    """numba does not even read a cache that it cannot write to, as under a read-only root or
    another user. It is then given a folder of links to the files."""
    if os.access(cache, os.W_OK):
        return cache
    for place in (None, "/dev/shm"):  # A read-only container has only the second.
        with contextlib.suppress(OSError):
            folder = tempfile.mkdtemp(prefix="gsr-kernels-", dir=place)
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            return shutil.copytree(cache, Path(folder, "cache"), copy_function=os.symlink)
    return cache


if __name__ == "__main__":
    for each in supported_targets():
        environment = os.environ | settings_for(each, CACHE / each)
        subprocess.run([sys.executable, "-m", "dataflows.precompile"], env=environment, check=True)
