"""The compiled loop: each record through the frame, the scorers and the conditions."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core.adaptive import alarms, stages
from gsr_core.adaptive import frame as frames
from gsr_core.adaptive.conditions import state as conditions
from gsr_core.adaptive.scorer import EVIDENCE
from gsr_core.adaptive.stages import record_at
from gsr_core.compiled import Floats, Integers, Singles, entry, kernel
from gsr_core.state import Block

# A plan has a row for each part of the state. These are its columns.
FUNCTION, EVERY, SCORER, HEAD_OFFSET, FIRST_ROWS, HEIGHTS, PLAN_WIDTH = 0, 1, 2, 3, 4, 7, 10
# Its rows are the alarms, the frame, the scorers that are in use, and the conditions.
_ALARMS, _FRAME, _CONDITIONS = 0, 1, -1

_MOST_PARTS = 32
_WORTH_FETCHING, _CACHE_LINE = 16, 64  # in rows, and in bytes
_ALARMS_HEAD, _FRAME_HEAD = alarms.STATE.head, frames.STATE.head
_CONDITIONS_HEAD = conditions.STATE.head

Bytes = NDArray[np.uint8]


@functools.lru_cache(maxsize=64)
def workspace(d: int) -> tuple[NDArray[Any], ...]:
    """Scratch space, shared by all keys. That is safe since `scan` holds the GIL."""
    scratch = "<f4", (stages.SCRATCH_ROWS, d)
    # Its last d numbers hold a row without its categories.
    spare = "<f8", (stages.SPARE_LENGTH + d,)
    return Block([scratch, spare, ("<i8", (_MOST_PARTS, stages.COLUMNS))]).arrays


@kernel
def _fetch(table: NDArray[Any], step: int) -> float:
    """Read a table into the processor's cache. With many keys it is seldom there, and one pass in
    order takes far less time than the scattered reads of the scorers."""
    total, values = 0.0, table.flat
    for i in range(0, table.size, step):
        total += values[i]
    return total


@kernel
def _address(array: NDArray[Any]) -> int:
    return int(np.int64(array.ctypes.data))


@entry
def scan(
    rows: Floats,
    times: Floats,
    scores: Floats,
    plan: Integers,
    followed: Bytes,
    scratch: Singles,
    spare: Floats,
    places: Integers,
    heads: Bytes,
    windows: Bytes,
    line: Floats,
    doubles: Floats,
    singles: Singles,
    shorts: NDArray[np.uint16],
) -> tuple[int, bool]:
    """Take rows until there is something to decide; return how many, and whether there is.

    `times` and `scores` may be empty. The state comes as separate arrays, which numba unpacks
    faster than a tuple.
    """
    d, parts = rows.shape[1], len(plan)
    for part in range(parts):
        place, first_rows = places[part], plan[part, FIRST_ROWS:]
        place[stages.HEAD] = _address(heads) + plan[part, HEAD_OFFSET]
        place[stages.DOUBLES] = _address(doubles) + first_rows[0] * d * doubles.itemsize
        place[stages.SINGLES] = _address(singles) + first_rows[1] * d * singles.itemsize
        place[stages.SHORTS] = _address(shorts) + first_rows[2] * d * shorts.itemsize
        for table in range(3):
            place[stages.HEIGHTS + table] = plan[part, HEIGHTS + table]
    shared = places[_FRAME]
    shared[stages.CHANNELS] = d
    shared[stages.WINDOWS], shared[stages.WINDOW_BYTES] = _address(windows), len(windows)
    shared[stages.LINE], shared[stages.LINE_LENGTH] = _address(line), len(line)
    shared[stages.FOLLOWED], shared[stages.FOLLOWED_BYTES] = _address(followed), len(followed)
    shared[stages.SCRATCH], shared[stages.SPARE] = _address(scratch), _address(spare)

    frame = record_at(shared[stages.HEAD], _FRAME_HEAD)
    alarm = record_at(places[_ALARMS, stages.HEAD], _ALARMS_HEAD)
    states = record_at(places[parts + _CONDITIONS, stages.HEAD], _CONDITIONS_HEAD)
    if len(rows) >= _WORTH_FETCHING:
        spare[0] = _fetch(doubles, _CACHE_LINE // 8) + _fetch(singles, _CACHE_LINE // 4)
    for i in range(len(rows)):
        shared[stages.ROW] = shared[stages.GIVEN] = _address(rows[i])
        frames.advance(frame, times[i] if len(times) else np.nan)
        if frame.has_categories:
            numbers, sizes = spare[stages.SPARE_LENGTH :], singles[plan[_FRAME, FIRST_ROWS + 1] :]
            frames.hide_categories(rows[i], sizes, frame.count, numbers)
            shared[stages.ROW] = _address(numbers)
        alarms.begin(alarm)
        for part in range(_FRAME, parts):
            if frame.count & (plan[part, EVERY] - 1) == 0:
                stages.call(plan[part, FUNCTION], _address(places[part]), _address(shared))
            if plan[part, SCORER] >= 0:
                # The evidence is a head's first field.
                evidence = record_at(places[part, stages.HEAD], EVIDENCE)
                alarms.compare(alarm, evidence, plan[part, SCORER])
        score, is_due = alarms.conclude(alarm, frame)
        if len(scores):
            scores[i] = score
        if is_due or states.is_due:
            return i + 1, True
    return len(rows), False
