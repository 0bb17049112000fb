"""Recognises channels that only count up, and reads them as their increases.

Every channel is watched until it falls. One that rises often enough before that is a counter, for
as long as its falls stay rare and look like resets. Any other fall is shown to the detector.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from connectors.names import matching, rejoined
from gsr_core.compiled import Floats, entry, kernel

LAST, LAST_AT, CREDIT, MODE, HINT, LAST_STAMP, POLL, RISE, STILLNESS, FALLEN, ROWS = range(11)
"""The rows of a key's table. `POLL` is the usual time between readings, `RISE` the usual increase,
`STILLNESS` the share of readings with none, and `FALLEN` the readings since a fall."""

OLD_ROWS = 4
"""Those that version 2 stored."""

GAUGE, WATCHED, RECOGNISED, GIVEN = range(4)
NONE = ("none",)

_UNHINTED, _LIKELY, _SURE = range(3)
_ENOUGH, _HINTED = 60, 55  # The rises that make a counter, and those that a hint is worth.
_FALL, _RESET = 20, 10  # The rises that each costs.
_RESTART_RISES = 10  # A counter that has restarted shows no more than so many usual increases.
_FALLEN_READINGS = 60  # For so long a fall is shown. Then the channel is watched anew.
_SHORTEST_POLL = 200  # In milliseconds. Closer times are more likely those of a burst of messages.
_POLL_JITTER, _PACE = 0.15, 0.1
_SURE_NAME = re.compile(r"(_total|_bucket|counter)($|[.\[])", re.IGNORECASE)
_LIKELY_NAME = re.compile(r"(_count|_sum)($|[.\[])", re.IGNORECASE)


def new_table(
    names: Sequence[str],
    rising: Collection[str],
    chosen: tuple[str, ...],
    sums: tuple[str, ...] = (),
) -> Floats:
    """(ROWS, channels). `chosen` is --counters, and `sums` is --sum."""
    table = np.zeros((ROWS, len(names)))
    table[LAST] = np.nan
    if chosen:
        table[MODE, among(chosen if chosen != NONE else (), names)] = GIVEN
        return table
    table[MODE] = WATCHED
    table[MODE, among(sums, names)] = GAUGE
    joined = "[".join(names)
    if rising or _SURE_NAME.search(joined) or _LIKELY_NAME.search(joined):
        table[HINT] = [
            _SURE if n in rising or _SURE_NAME.search(n) else _LIKELY * bool(_LIKELY_NAME.search(n))
            for n in names
        ]
        table[CREDIT] = _HINTED * (table[HINT] > 0)
    return table


def among(patterns: tuple[str, ...], names: Sequence[str]) -> list[int]:
    return (
        [i for each in rejoined(patterns, names) for i in matching(each, names)] if patterns else []
    )


@entry
def convert(
    rows: Floats, lasts: Floats, times: Floats, stamps: Floats, first: int, table: Floats
) -> int:
    """Turn the counters in `rows` into increases, up to the first row after which a channel is
    read in the other way. Returns how many rows that were.

    For intervals, `lasts` and `times` are each channel's last reading and when that was, counted
    in intervals. Otherwise they are empty, and `stamps` and the count `first` tell the rows' times.
    """
    for i in range(len(rows)):
        is_last = False
        for c in range(rows.shape[1]):
            mode = table[MODE, c]
            value = lasts[i, c] if len(lasts) else rows[i, c]
            if mode == GAUGE or value != value:
                continue
            at, own = times[i, c] if len(lasts) else float(first + i), table[:, c]
            polls = at - own[LAST_AT] if len(lasts) else _polls(own, at, stamps[i])
            if mode == WATCHED:
                _watch(own, value, polls)
            else:
                rows[i, c] = _increase(own, value, polls)
            if not own[FALLEN]:
                own[LAST], own[LAST_AT], own[LAST_STAMP] = value, at, stamps[i]
            is_last |= (mode >= RECOGNISED) != (own[MODE] >= RECOGNISED)
        if is_last:
            return i + 1
    return len(rows)


@kernel
def _polls(own: Floats, at: float, stamp: float) -> float:
    """How many usual spacings have passed since the last reading, so that missed polls count."""
    passed = stamp - own[LAST_STAMP] if stamp > 0 and own[LAST_STAMP] > 0 else 0.0
    is_learning = own[CREDIT] < _ENOUGH and own[MODE] != RECOGNISED
    if passed >= _SHORTEST_POLL and (not own[POLL] or (is_learning and passed < 0.75 * own[POLL])):
        own[POLL] = passed
    polls = passed / own[POLL] if own[POLL] else 0.0
    if polls < 0.5:
        return float(at - own[LAST_AT])
    return np.rint(polls) if abs(polls - np.rint(polls)) < _POLL_JITTER else polls


@kernel
def _watch(own: Floats, value: float, polls: float) -> None:
    last = own[LAST]
    if value < 0 or (value < last and value >= last / 2):
        own[MODE] = GAUGE
    elif value < last:  # One early reset or wrap is forgiven, but not a second.
        own[CREDIT] -= _FALL
        own[MODE] = GAUGE if own[CREDIT] < -_FALL else WATCHED
    elif value > last:
        own[CREDIT] += 1
        own[MODE] = RECOGNISED if own[CREDIT] >= _ENOUGH else WATCHED
    elif value == last and own[HINT] == _LIKELY:  # Gauges have such names too, and they rest.
        own[CREDIT], own[HINT] = max(own[CREDIT] - _HINTED, 0.0), _UNHINTED
    elif (
        value == 0 and own[CREDIT] > 0
    ):  # A rate that has been 0 may well rise a few times running.
        own[CREDIT] -= 1
    if value >= last:
        _learn(own, (value - last) / polls)


@kernel
def _increase(own: Floats, value: float, polls: float) -> float:
    last = own[LAST]
    if not value < last:
        own[CREDIT], own[FALLEN] = own[CREDIT] + 1, 0
        if own[HINT] == _LIKELY and value == last:  # It has rested before its rises were enough.
            own[MODE], own[CREDIT], own[HINT] = WATCHED, max(own[CREDIT] - _HINTED, 0.0), _UNHINTED
        elif own[HINT] != _LIKELY or own[CREDIT] >= _ENOUGH + _HINTED:
            own[CREDIT], own[HINT] = min(own[CREDIT], _ENOUGH), own[HINT] * (own[HINT] == _SURE)
        if value >= last:
            _learn(own, (value - last) / polls)
        return float((value - last) / polls)
    if own[MODE] == GIVEN:
        return np.nan
    # After a reset a lively counter counts on, or is seen not to. A still one would show nothing.
    starts_over = value <= _RESTART_RISES * own[RISE] * polls and own[STILLNESS] < 0.5
    is_reset = not own[FALLEN] and 0 <= value < last / 2 and (starts_over or own[HINT] == _SURE)
    if not own[FALLEN]:
        own[CREDIT] -= _RESET if is_reset else _FALL
    own[FALLEN] = 0 if is_reset else own[FALLEN] + 1
    if own[CREDIT] < 0 or own[FALLEN] > _FALLEN_READINGS:
        own[MODE] = GAUGE if own[CREDIT] < 0 else WATCHED
        own[CREDIT], own[FALLEN] = 0, 0
    return value - last if own[FALLEN] > 1 else np.nan  # One reading may only be out of order.


@kernel
def _learn(own: Floats, rise: float) -> None:
    own[RISE] += (rise - own[RISE]) * (_PACE if own[RISE] else 1.0)
    own[STILLNESS] += _PACE * ((rise == 0) - own[STILLNESS])
