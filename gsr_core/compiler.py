"""numba's cache of compiled code, a notice for when that is empty, and options for LLVM."""

import atexit
import contextlib
import gc
import shutil
import tempfile
from collections.abc import Callable, Iterator

import llvmlite.binding
import numba
from numba.core import event

# LLVM unrolls each vector loop several times over, and leaves what does not fill that to a scalar
# loop. A row of some dozens of channels would be mostly such a remainder. Each option has its value
# for short loops, and then the usual one.
LOOP_OPTIONS = {
    "force-vector-interleave": ("1", "0"),
    "vectorizer-maximize-bandwidth": ("true", "false"),
    "unroll-runtime": ("false", "true"),
    "unroll-allow-peeling": ("false", "true"),
}


def make_cache_usable() -> None:
    """numba does not even read a NUMBA_CACHE_DIR that it cannot write to, as in an image that runs
    read-only or as another user. It is then given a copy."""
    if not (given := numba.config.CACHE_DIR):
        return
    try:
        tempfile.TemporaryFile(dir=given).close()
    except FileNotFoundError:
        return  # numba makes it.
    except OSError:
        for place in (None, "/dev/shm"):  # A read-only container has only the second.
            with contextlib.suppress(OSError):
                copy = tempfile.mkdtemp(prefix="gsr-kernels-", dir=place)
                atexit.register(shutil.rmtree, copy, ignore_errors=True)
                numba.config.CACHE_DIR = shutil.copytree(given, f"{copy}/cache")
                return


@contextlib.contextmanager
def optimising_as_a_whole() -> Iterator[None]:
    """Have a `cfunc` optimised once, with all its kernels pasted in, and for short loops.

    By default numba optimises each kernel fully, and again in each of its callers. The options
    hold for the whole process, so they are changed only within this block.
    """

    class Listener(event.Listener):  # type: ignore[misc]
        def __init__(self) -> None:
            # One for each kernel that is being compiled.
            self._undoings: list[contextlib.ExitStack] = []

        def on_start(self, _: object) -> None:
            self._undoings.append(contextlib.ExitStack())
            self._undoings[-1].enter_context(_lightly_optimised())

        def on_end(self, _: object) -> None:
            self._undoings.pop().close()

    with _for_short_loops(), event.install_listener("numba:compile", Listener()):
        yield


@contextlib.contextmanager
def _for_short_loops() -> Iterator[None]:
    thresholds = gc.get_threshold()
    # numba makes millions of objects, and the collector would walk them again and again.
    gc.set_threshold(max(thresholds[0], 100_000) if thresholds[0] else 0)
    for name, (short, _) in LOOP_OPTIONS.items():
        llvmlite.binding.set_option("", f"-{name}={short}")
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        for name, (_, usual) in LOOP_OPTIONS.items():
            llvmlite.binding.set_option("", f"-{name}={usual}")


@contextlib.contextmanager
def _lightly_optimised() -> Iterator[None]:
    usual = numba.config.OPT, numba.config.LOOP_VECTORIZE
    numba.config.OPT, numba.config.LOOP_VECTORIZE = 1, 0
    try:
        yield
    finally:
        numba.config.OPT, numba.config.LOOP_VECTORIZE = usual


@contextlib.contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if anything in the block is not in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        has_told = False

        def on_start(self, _: object) -> None:
            if not self.has_told:
                self.has_told = True
                tell()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
