"""The process that `compile_pool` starts. It compiles each stage that it reads from its input."""

import gc
import os
import pickle
import sys

import llvmlite.binding
import numba
from numba.core import event

from gsr_core import compiler
from gsr_core.adaptive import stages


class _OptimiseKernelsLightly(event.Listener):  # type: ignore[misc]
    """By default numba optimises each kernel fully, and then again in each of its callers. With
    this, only a whole stage is optimised fully, which is no event of this kind."""

    def __init__(self) -> None:
        self._full = numba.config.OPT, numba.config.LOOP_VECTORIZE
        self._depth = 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        numba.config.OPT, numba.config.LOOP_VECTORIZE = 1, 0

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            numba.config.OPT, numba.config.LOOP_VECTORIZE = self._full


def main() -> None:
    # numba makes millions of objects, and the collector would walk them again and again.
    gc.set_threshold(100_000)
    for option in compiler.LOOP_OPTIONS:
        llvmlite.binding.set_option("", option)
    event.register("numba:compile", _OptimiseKernelsLightly())
    while True:
        print("free", flush=True)
        try:
            stage = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)  # Freeing all those objects would keep the parent waiting for a second.
        stages.compiled(stage)


if __name__ == "__main__":
    main()
