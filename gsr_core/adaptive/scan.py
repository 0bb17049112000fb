"""The compiled loop: each record through the frame, the views and the arbiter."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsr_core import compiler
from gsr_core.adaptive import frame as frames
from gsr_core.adaptive import hearing, routines
from gsr_core.adaptive.evidence import View
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.views.all import VIEWS
from gsr_core.adaptive.views.ratios.spectrum import PAIRS
from gsr_core.compiled import Floats, Integers, Record, Records, Singles, entry, glue, kernel
from gsr_core.state import Block

SCHEMAS = (frames.STATE, hearing.STATE, routines.STATE, *(view.state for view in VIEWS))
"""All parts of a key's state, in the order in which they lie."""

_FRAME, _FIRST_VIEW = 0, len(SCHEMAS) - len(VIEWS)
_WORTH_FETCHING, _CACHE_LINE = 16, 64  # in rows, and in bytes


class _Arrays(NamedTuple):
    bounds: Integers
    windows: Records
    line: Floats
    doubles: Floats
    singles: Singles
    shorts: NDArray[np.uint16]


@functools.lru_cache(maxsize=64)
def workspace(d: int) -> tuple[NDArray[Any], ...]:
    """Nothing in it means anything between two calls of `scan`, which holds the GIL."""
    return Block([("<f4", (PAIRS, d)), ("<f8", (PAIRS * PAIRS,))]).arrays


@glue
def _part(head: Record, arrays: _Arrays, number: int) -> Part:
    rows = arrays.bounds[number]
    return Part(
        head,
        arrays.windows,
        arrays.line,
        arrays.doubles[rows[0, 0] : rows[0, 1]],
        arrays.singles[rows[1, 0] : rows[1, 1]],
        arrays.shorts[rows[2, 0] : rows[2, 1]],
    )


_Step = Callable[[Record, _Arrays, Frame], None]


@glue
def _no_views(heads: Record, arrays: _Arrays, frame: Frame) -> None:
    pass


def _and_then(earlier: _Step, numbered: tuple[int, View]) -> _Step:
    """The views' heads differ in type, so numba cannot loop over them. This chains them instead."""
    number, name, take = numbered[0], numbered[1].state.name, numbered[1].take

    @glue
    def step(heads: Record, arrays: _Arrays, frame: Frame) -> None:
        earlier(heads, arrays, frame)
        own = _part(heads[name], arrays, _FIRST_VIEW + number)
        if len(own.singles):  # An idle view has no rows.
            take(own, frame, own.head.evidence)
            hearing.hear(heads.arbiter, own.head.evidence, number)

    return step


_take_views: _Step = _no_views
for _numbered in enumerate(VIEWS):
    _take_views = _and_then(_take_views, _numbered)


@kernel
def _fetch(table: NDArray[Any], step: int) -> float:
    """Read a table into the processor's cache. With many keys it is seldom there, and one pass in
    order takes far less time than the scattered reads of the views."""
    total, values = 0.0, table.flat
    for i in range(0, table.size, step):
        total += values[i]
    return total


@entry
def scan(
    rows: Floats,
    times: Floats,
    scores: Floats,
    scratch: Singles,
    spare: Floats,
    bounds: Integers,
    all_heads: Records,
    windows: Records,
    line: Floats,
    doubles: Floats,
    singles: Singles,
    shorts: NDArray[np.uint16],
) -> tuple[int, bool]:
    """Take rows until the arbiter has something to decide; return how many, and whether it has.

    `times` and `scores` may be empty. The state comes as separate arrays, which numba unpacks
    faster than a tuple.
    """
    heads, arrays = all_heads[0], _Arrays(bounds, windows, line, doubles, singles, shorts)
    own = _part(heads.frame, arrays, _FRAME)
    frame = Frame(own.head, own.doubles, own.singles, scratch, spare)
    if len(rows) >= _WORTH_FETCHING:
        spare[0] = _fetch(doubles, _CACHE_LINE // 8) + _fetch(singles, _CACHE_LINE // 4)
    for i in range(len(rows)):
        frames.take(frame, rows[i], times[i] if len(times) else np.nan)
        hearing.begin(heads.arbiter)
        _take_views(heads, arrays, frame)
        score, is_due = hearing.weigh(heads.arbiter, frame)
        if len(scores):
            scores[i] = score
        if is_due:
            return i + 1, True
    return len(rows), False


compiler.optimise_as_a_whole(scan)
