"""Compiles stages of the scan side by side, each in a worker process, into numba's cache.

Separate processes let several cores work, since numba compiles under a global lock. They also keep
the compiler's options, which hold for a whole process, out of the user's program.
"""

import contextlib
import functools
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numba

from gsr_core import compiler
from gsr_core.adaptive import stages
from gsr_core.adaptive.stages import Stage

_MOST_WORKERS = 3  # The ratios alone are a third of the work, so a fourth would not shorten it.


@contextlib.contextmanager
def filling_cache(wanted: Iterable[Stage]) -> Iterator[None]:
    """Compile those that are not cached yet, while the block runs. Its end waits for them.

    Whatever a worker fails to leave in the cache, `stages.compiled` compiles in this process.
    """
    missing = deque(
        stage
        for stage in dict.fromkeys(wanted)
        if not compiler.is_cached(functools.partial(stages.compiled, stage))
    )
    if missing:
        compiler.announce()
    if not missing or not _is_cache_writable():
        yield
        return
    count = min(len(missing), numba.config.NUMBA_DEFAULT_NUM_THREADS, _MOST_WORKERS)
    with ThreadPoolExecutor(count) as threads:
        feeders = [threads.submit(_feed_a_worker, missing) for _ in range(count)]
        try:
            yield
            for feeder in feeders:
                feeder.result()
        finally:
            missing.clear()  # After Ctrl-C, no further stage is begun.


def _is_cache_writable() -> bool:
    try:
        numba.njit(cache=True)(lambda: None)  # This only looks for a folder.
    except RuntimeError:
        return False
    return True


def _feed_a_worker(queue: deque[Stage]) -> None:
    """Start a worker, and hand it one stage after another until none is left."""
    command = sys.executable, "-P", "-m", "gsr_core.adaptive.compile_worker"
    inherited = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }
    with (
        contextlib.suppress(IndexError, OSError),  # The queue is empty, or the worker has failed.
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | inherited,
        ) as worker,
    ):
        assert worker.stdin
        assert worker.stdout
        while worker.stdout.readline():  # It prints a line whenever it is free.
            pickle.dump(queue.popleft(), worker.stdin)
            worker.stdin.flush()
