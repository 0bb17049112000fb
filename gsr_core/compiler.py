"""Watches numba's compiler: to say why a first call waits, and to see what its cache lacks."""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator

from numba.core import event

LOOP_OPTIONS = (
    "-force-vector-interleave=1",
    "-vectorizer-maximize-bandwidth",
    "-unroll-runtime=false",
    "-unroll-allow-peeling=false",
)
"""LLVM's options for short loops. Only `adaptive.compile_worker` sets them, in its own process.

By default LLVM unrolls each vector loop several times over, and leaves the remainder to a scalar
loop. A row of some dozens of channels would be mostly remainder.
"""

_log = logging.getLogger("gsr")


@functools.cache
def announce() -> None:
    """Say, once in a process, why it is waiting."""
    # A program that has not set up logging shows only warnings.
    level = logging.INFO if _log.isEnabledFor(logging.INFO) else logging.WARNING
    _log.log(level, "compiling the detector for this machine, which only the first run has to do")


def announcing() -> contextlib.AbstractContextManager[None]:
    """Announce the wait if anything in the block has to be compiled."""
    return _before_compiling(announce)


class _NotCached(BaseException):
    """It is no `Exception`, which numba would catch and report as a failure to compile."""


def is_cached(load: Callable[[], object]) -> bool:
    """Whether `load` finds its code in numba's cache. If not, it is stopped before it compiles."""

    def stop() -> None:
        raise _NotCached

    try:
        with _before_compiling(stop):
            load()
    except _NotCached:
        return False
    return True


@contextlib.contextmanager
def _before_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Call back before each pass of numba's compiler that this thread runs within the block."""
    thread = threading.current_thread()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if threading.current_thread() is thread:
                callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield
