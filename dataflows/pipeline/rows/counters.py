"""Recognises counters, which only count up, and replaces their values by their increases.

A channel whose name or format marks it as a counter is one from the start. Any other is watched
until it first falls, and becomes a counter if it rises often enough before that. It stays one while
its falls are rare and look like resets. Any other fall is passed to the detector.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from connectors.names import matching, rejoined
from gsr_core.compiled import Floats, Mask, entry, kernel

# The rows of a key's table, which has a column for each channel. This is a stored format.
LAST = 0  # the last reading
LAST_AT = 1  # and its row, or under --every its time in intervals
CREDIT = 2  # rises, less a penalty for each fall
MODE = 3
HINT = 4  # what its name or format suggests
LAST_STAMP = 5
POLL = 6  # the usual time between two readings
RISE = 7  # an EWMA of the increase
STILLNESS = 8  # and of the share of readings with none
FALLEN = 9  # readings since a fall that was no reset
IDLE_AT = 10  # its constant value before it first moved, or NaN
IDLE_FOR = 11  # the readings for which it had that value
AWAKE_FOR = 12  # readings since that move
RISES = 13
REST = 14  # readings in a row without a rise; before its first reading, the rows without one
LONGEST_REST = 15
ROWS = 16

OLD_ROWS = 4, 10
"""The numbers of rows that versions 2 and 3 stored."""

GAUGE, WATCHED, RECOGNISED, GIVEN = range(4)
NONE = ("none",)

_UNHINTED, _LIKELY, _SURE = range(3)
_ENOUGH, _HINTED = 60, 55  # The credit that makes a counter, and that of a suggestive name.
_FALL, _RESET = 20, 10  # The credit that a fall and a reset cost.
_RESTART_RISES = 10  # A counter that has been reset shows at most so many usual increases.
_FALLEN_READINGS = 60  # A fall is passed on for so long. Then the channel is watched again.
_SHORTEST_POLL = 200  # In milliseconds. Closer times are more likely those of a burst of messages.
_POLL_JITTER, _PACE = 0.15, 0.1
_WRAP = 2.0**32
_WRAP_RISES = 4  # A fall is a wrap-around if it then becomes at most so many usual increases.
_LEAST_IDLE = 100  # After so many equal readings, a channel is known to have been constant.
_STALE_SHARE, _STALE_REGULARITY = 0.85, 2.5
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
    table[LAST] = table[IDLE_AT] = np.nan
    if chosen:
        table[MODE, among(chosen if chosen != NONE else (), names)] = GIVEN
        return table
    table[MODE] = WATCHED
    table[MODE, among(sums, names)] = GAUGE
    joined = "[".join(names)
    if rising or _SURE_NAME.search(joined) or _LIKELY_NAME.search(joined):
        table[HINT] = [
            _SURE if is_called_a_counter(n, rising) else _LIKELY * bool(_LIKELY_NAME.search(n))
            for n in names
        ]
        table[CREDIT] = _HINTED * (table[HINT] > 0)
        table[MODE, (table[HINT] == _SURE) & (table[MODE] == WATCHED)] = RECOGNISED
    return table


def is_called_a_counter(name: str, rising: Collection[str]) -> bool:
    """`rising` are the channels that their format calls so."""
    return name in rising or bool(_SURE_NAME.search(name))


def may_be_counters(table: Floats) -> Mask:
    """Those that are read as counters, and those whose names suggest it."""
    return np.asarray((table[MODE] >= RECOGNISED) | ((table[MODE] == WATCHED) & (table[HINT] > 0)))


def from_old_rows(old: Floats, table: Floats, count: int) -> None:
    """Fill a new `table` from one that an earlier version stored, of a key with `count` rows."""
    table[: len(old)] = old
    is_idle = (table[RISE] == 0) & (table[STILLNESS] > 0.99)
    table[IDLE_AT, is_idle], table[IDLE_FOR, is_idle] = table[LAST, is_idle], count
    table[AWAKE_FOR, ~is_idle] = 1
    table[RISES, table[MODE] >= RECOGNISED] = _ENOUGH


def columns_in(modes: Floats) -> list[int]:
    """The columns that are read as counters, by a table's row MODE."""
    return np.flatnonzero(modes >= RECOGNISED).tolist()


def unread(table: Floats) -> Mask:
    """Those that may be counters, and have had no reading yet."""
    return np.asarray(may_be_counters(table) & np.isnan(table[LAST]))


def note_births(table: Floats, columns: Sequence[int], count: int) -> None:
    """These channels have joined after `count` rows. Any counter among them was 0 until now."""
    table[IDLE_FOR, columns], table[REST, columns] = count, 0
    counters = [c for c in columns if table[MODE, c] >= RECOGNISED]
    table[LAST, counters], table[LAST_AT, counters] = 0, np.nan


def constant_before(table: Floats, column: int) -> float | None:
    """The channel's constant value before it first moved, as it is read now: 0 for a counter.

    None if it was not constant for long.
    """
    own = table[:, column]
    if own[IDLE_FOR] < max(_LEAST_IDLE, own[AWAKE_FOR]):
        return None
    constant = 0.0 if own[MODE] >= RECOGNISED else float(own[IDLE_AT])
    return None if np.isnan(constant) else constant


def refresh_periods(table: Floats) -> dict[int, int]:
    """The counters that are read more often than they are refreshed, each with the most readings
    from one rise to the next.

    Unlike a count of rare events, such a one never rests for long, and rises by much at a time.
    """
    readings, rises, periods = table[AWAKE_FOR], table[RISES], table[LONGEST_REST] + 1
    is_stale = (table[MODE] >= RECOGNISED) & (readings > _LEAST_IDLE)
    is_stale &= (rises < _STALE_SHARE * readings) & (periods * rises < _STALE_REGULARITY * readings)
    is_stale &= (table[RISE] * periods > _RESTART_RISES) | (table[LAST] != np.rint(table[LAST]))
    return {c: int(periods[c]) for c in np.flatnonzero(is_stale).tolist()}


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
            if mode == GAUGE:
                continue
            if value != value:
                rows[i, c] = np.nan if mode >= RECOGNISED else rows[i, c]
                table[REST, c] += np.isnan(table[LAST, c])
                continue
            at, own = times[i, c] if len(lasts) else float(first + i), table[:, c]
            polls = at - own[LAST_AT] if len(lasts) else _polls(own, at, stamps[i])
            polls = polls if polls == polls else 1.0  # A new counter has no last reading.
            _unwrap(own, value, polls)
            _count_rests(own, value)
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
def _unwrap(own: Floats, value: float, polls: float) -> None:
    """Undo the wrap-around of a 32-bit counter."""
    has_fallen = 0 <= value < own[LAST] < _WRAP
    if has_fallen and value + _WRAP - own[LAST] <= _WRAP_RISES * own[RISE] * polls:
        own[LAST] -= _WRAP


@kernel
def _count_rests(own: Floats, value: float) -> None:
    last = own[LAST]
    if last != last:
        own[IDLE_AT] = np.nan if own[IDLE_FOR] else value
        own[REST] = 0
    elif value == last and not own[AWAKE_FOR]:
        own[IDLE_FOR] += 1
    else:
        own[AWAKE_FOR] += 1
        own[RISES] += value > last
        own[REST] = 0 if value > last else own[REST] + 1
        own[LONGEST_REST] = max(own[LONGEST_REST], own[REST])


@kernel
def _watch(own: Floats, value: float, polls: float) -> None:
    last = own[LAST]
    if own[HINT] == _SURE and not own[AWAKE_FOR]:  # An earlier version waited for it to rise.
        own[MODE] = RECOGNISED
    elif value < 0 or (value < last and value >= last / 2):
        own[MODE] = GAUGE
    elif value < last:  # One early reset or wrap is forgiven, but not a second.
        own[CREDIT] -= _FALL
        own[MODE] = GAUGE if own[CREDIT] < -_FALL else WATCHED
    elif value > last:
        if own[HINT] == _UNHINTED and _wakes_like_a_count(own, value):
            own[HINT], own[CREDIT] = _LIKELY, _HINTED
        own[CREDIT] += 1
        own[MODE] = RECOGNISED if own[CREDIT] >= _ENOUGH else WATCHED
    elif not own[AWAKE_FOR]:
        pass  # A channel that has never moved could be either.
    elif own[HINT] == _LIKELY:  # Gauges have such names too, and also stay flat between moves.
        own[CREDIT], own[HINT] = max(own[CREDIT] - _HINTED, 0.0), _UNHINTED
    elif value == 0 and own[CREDIT] > 0:  # A gauge that has been 0 may rise a few times in a row.
        own[CREDIT] -= 1
    if value >= last:
        _learn(own, (value - last) / polls)


@kernel
def _wakes_like_a_count(own: Floats, value: float) -> bool:
    """Whether this is its first move after a long rest, from one whole number to another."""
    has_woken = own[AWAKE_FOR] == 1 and own[IDLE_FOR] >= _LEAST_IDLE
    return bool(has_woken and own[IDLE_AT] % 1 == 0 and value % 1 == 0)


@kernel
def _increase(own: Floats, value: float, polls: float) -> float:
    last = own[LAST]
    if not value < last:
        own[CREDIT], own[FALLEN] = own[CREDIT] + 1, 0
        if own[HINT] == _LIKELY and value == last:  # It has stayed flat before it had enough rises.
            own[MODE], own[CREDIT], own[HINT] = WATCHED, max(own[CREDIT] - _HINTED, 0.0), _UNHINTED
        elif own[HINT] != _LIKELY or own[CREDIT] >= _ENOUGH + _HINTED:
            own[CREDIT], own[HINT] = min(own[CREDIT], _ENOUGH), own[HINT] * (own[HINT] == _SURE)
        if value >= last:
            _learn(own, (value - last) / polls)
        return float((value - last) / polls)
    if own[MODE] == GIVEN:
        return np.nan
    # After a real reset, a busy counter rises again, which confirms it. An idle one could not.
    starts_over = value <= _RESTART_RISES * own[RISE] * polls and own[STILLNESS] < 0.5
    is_reset = not own[FALLEN] and 0 <= value < last / 2 and (starts_over or own[HINT] == _SURE)
    if not is_reset and own[RISES] < _ENOUGH - _HINTED:  # Only its name suggested a counter.
        own[MODE] = GAUGE
        return np.nan
    if not own[FALLEN]:
        own[CREDIT] -= _RESET if is_reset else _FALL
    own[FALLEN] = 0 if is_reset else own[FALLEN] + 1
    if own[CREDIT] < 0 or own[FALLEN] > _FALLEN_READINGS:
        own[MODE] = GAUGE if own[CREDIT] < 0 else WATCHED
        own[CREDIT], own[FALLEN] = 0, 0
    # A single low reading may only be out of order.
    return value - last if own[FALLEN] > 1 else np.nan


@kernel
def _learn(own: Floats, rise: float) -> None:
    own[RISE] += (rise - own[RISE]) * (_PACE if own[RISE] else 1.0)
    own[STILLNESS] += _PACE * ((rise == 0) - own[STILLNESS])
