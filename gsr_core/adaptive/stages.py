"""Compiles each stage of the scan by itself, and lets the scan call it by its address.

numba pastes a called function into its caller and optimises the whole again. Through an address,
the scan needs to know nothing of a stage's code: each scorer is compiled when a key first needs it,
and cached apart from the others.

A stage is passed two small tables of integers. The first says where its own state lies. The second
says the same of the frame, and then where all else lies that the stages share.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gsr_core.adaptive import frame as frames
from gsr_core.adaptive.conditions.state import CONDITION
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios.state import WINDOW
from gsr_core.compiled import Integers, Record, array_kernel, c_function, glue


class Stage(NamedTuple):
    take: Callable[[Part, Frame], None]
    """The kernel that processes a record."""
    head: np.dtype[np.void]
    """The fields at the head of its state."""


# The columns of both tables: four addresses, and the heights of the last three.
HEAD, DOUBLES, SINGLES, SHORTS, HEIGHTS = range(5)
# The second table has these further columns.
CHANNELS, ROW, GIVEN, SCRATCH, SPARE = range(7, 12)
WINDOWS, WINDOW_BYTES, LINE, LINE_LENGTH, FOLLOWED, FOLLOWED_BYTES, COLUMNS = range(12, 19)

SCRATCH_ROWS, SPARE_LENGTH = 20, 400

_FRAME_HEAD = frames.STATE.head
_WINDOW_SIZE, _CONDITION_SIZE = WINDOW.itemsize, CONDITION.itemsize
_SIGNATURE = types.void(types.CPointer(types.int64), types.CPointer(types.int64))


@functools.cache
def compiled(stage: Stage) -> Any:
    """The stage as a C function with an `address`. `compile_pool` compiles it faster and better."""
    take, head = stage

    def run(mine: Integers, shared: Integers) -> None:
        d = shared[CHANNELS]
        own = Part(
            record_at(mine[HEAD], head),
            _array_at(shared[WINDOWS], shared[WINDOW_BYTES] // _WINDOW_SIZE, WINDOW),
            _array_at(shared[LINE], shared[LINE_LENGTH], np.float64),
            _array_at(mine[DOUBLES], (mine[HEIGHTS], d), np.float64),
            _array_at(mine[SINGLES], (mine[HEIGHTS + 1], d), np.float32),
            _array_at(mine[SHORTS], (mine[HEIGHTS + 2], d), np.uint16),
        )
        followed = shared[FOLLOWED_BYTES] // _CONDITION_SIZE
        frame = Frame(
            record_at(shared[HEAD], _FRAME_HEAD),
            _array_at(shared[ROW], d, np.float64),
            _array_at(shared[GIVEN], d, np.float64),
            _array_at(shared[DOUBLES], (shared[HEIGHTS], d), np.float64),
            _array_at(shared[SINGLES], (shared[HEIGHTS + 1], d), np.float32),
            _array_at(shared[FOLLOWED], followed, CONDITION),
            _array_at(shared[SCRATCH], (SCRATCH_ROWS, d), np.float32),
            _array_at(shared[SPARE], SPARE_LENGTH, np.float64),
        )
        take(own, frame)

    return c_function(run, _SIGNATURE, take, head)


@array_kernel
def _array_at(address: int, shape: Any, dtype: Any) -> Any:
    return numba.carray(_pointer(address), shape, dtype)


@glue
def record_at(address: int, dtype: np.dtype[np.void]) -> Record:
    return _array_at(address, 1, dtype)[0]


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    """In compiled code, an integer as the pointer that `carray` takes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, function: Any, mine: Any, shared: Any) -> Any:
    """In compiled code, call the stage at one address with the tables at two others."""

    def generate(_context: Any, builder: Any, _: Any, arguments: Any) -> None:
        table = ir.IntType(64).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [table, table]).as_pointer()
        tables = [builder.inttoptr(address, table) for address in arguments[1:]]
        builder.call(builder.inttoptr(arguments[0], kind), tables)

    return types.void(types.int64, types.int64, types.int64), generate
