"""Conditions that come back at a steady period, as those of a nightly job do.

Each channel remembers one size of rise and one of fall, and counts their runs. Incidents may be
alike in size, but they keep no schedule. A run is on time by the count of records or by the clock.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import LARGEST
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.compiled import Floats, Mask

STATE = Schema("schedules", [("padding", "<i8")])  # A part must have a head.
STATE.doubles("starts", 4)
STATE.singles("runs", 10)

_DAY_OF_ROWS = 1440
# Records that are sent in bulk are milliseconds apart, and such waits are often equal by chance.
_SHORTEST_PERIODS = np.array([1, 60])[:, None, None]


class _Schedules(NamedTuple):
    """Views of the state. The last two axes are (rise or fall, channel)."""

    starts: Floats
    periods: Floats
    """The start of the last run, and the period. Each is given in records, and then in seconds."""
    sizes: Floats
    lengths: Floats
    runs: Floats
    """How many have come on time in a row."""


def _view(own: Part) -> _Schedules:
    pairs = own.singles.reshape(5, 2, -1)
    return _Schedules(own.doubles.reshape(2, 2, -1), pairs[:2], *pairs[2:])  # type: ignore[arg-type]


def _sides(moves: Floats) -> Floats:
    return np.asarray(np.clip([moves, -moves], 0, LARGEST))


def _timing(known: _Schedules, start: Floats, may_skip: Mask) -> tuple[Floats, Mask, Mask]:
    """Judge the timing of a run that begins at (record number, time).

    Returns the wait since the last run, whether it is on time, and whether the schedule has lapsed.
    A few runs may have been skipped, as on a weekend.
    """
    waits = start[:, None, None] - known.starts
    periods = np.where(known.periods >= _SHORTEST_PERIODS, known.periods, np.nan)
    turns = np.clip(np.round(waits / periods), 1, np.where(may_skip, tuning.SCHEDULE_TURNS, 1))
    slack = np.minimum(tuning.SCHEDULE_SLACK * periods + [[[1]], [[0]]], periods / 4)
    is_on_time = np.any(np.abs(waits - turns * periods) <= slack, axis=0)
    # A schedule from an earlier release may have no period yet.
    has_period = known.periods[0] > 0
    longest = tuning.SCHEDULE_TURNS * np.where(has_period, known.periods[0], _DAY_OF_ROWS)
    has_lapsed = ~is_on_time & (start[0] - np.abs(known.starts[0]) > longest)
    is_on_time |= ~has_period & ~has_lapsed & (known.runs >= tuning.SCHEDULE_RUNS)
    return waits, is_on_time, has_lapsed


def usual_lengths(own: Part, moves: Floats, start: Floats) -> Floats:
    """For each channel whose move recurs on a schedule, its usual length in records. Else 0."""
    known, sides = _view(own), _sides(moves)
    if known.runs.max() < tuning.SCHEDULE_RUNS:
        return np.zeros(len(moves))
    is_kept = _timing(known, start, known.runs > tuning.SCHEDULE_RUNS)[1] & (
        known.runs >= tuning.SCHEDULE_RUNS
    )
    is_kept &= (sides > 0) & (sides <= (1 + tuning.FURTHER) * known.sizes)
    return np.asarray(np.sum(is_kept * known.lengths, axis=0), np.float64)


def count_run(own: Part, moves: Floats, start: Floats, length: int) -> None:
    """`moves` are those of a condition that is over, with 0 for the other channels."""
    if not moves.any():
        return
    known, sides = _view(own), _sides(moves)
    waits, is_on_time, has_lapsed = _timing(known, start, known.runs >= tuning.SCHEDULE_RUNS)
    is_alike = (sides <= (1 + tuning.FURTHER) * known.sizes) & (known.sizes <= 2 * sides)
    is_alike &= sides > 0
    is_established = (known.runs >= tuning.SCHEDULE_RUNS) & ~has_lapsed

    is_punctual = is_alike & is_on_time
    is_second = is_alike & ~is_on_time & ~is_established  # A second run gives a candidate period.
    # A smaller move must not displace a schedule that is forming, but a larger one restarts it.
    is_free = np.where(sides > known.sizes, ~is_established, has_lapsed | (known.runs == 0))
    is_first = (sides > 0) & ~is_alike & is_free

    is_counted = is_punctual | is_second | is_first
    runs = known.runs + is_punctual
    runs[is_second] = 2
    runs[is_first] = 1
    share = is_counted / np.clip(runs, 1, tuning.SCHEDULE_TURNS)
    known.sizes[:] += share * (sides - known.sizes)
    known.lengths[:] += share * (length - known.lengths)
    known.runs[:] = runs
    has_new_period = is_second | (is_punctual & (known.periods[0] == 0) & (known.starts[0] > 0))
    known.periods[:] = np.where(is_first, 0, np.where(has_new_period, waits, known.periods))
    known.starts[:] = np.where(is_counted, start[:, None, None], known.starts)


def inherit(own: Part, sizes: Floats, last_counts: Floats, periods: Floats) -> None:
    """Turn the (2, d) rises and falls that an earlier release knew as routine into schedules.

    Where no run is known, `last_counts` holds the negative of the present record number.
    """
    known, is_routine = _view(own), sizes > 0
    known.sizes[:], known.runs[:] = sizes, (tuning.SCHEDULE_RUNS + 1) * is_routine
    known.lengths[:], known.periods[0] = tuning.LASTING * is_routine, periods * is_routine
    known.starts[0], known.starts[1] = last_counts * is_routine, np.nan
