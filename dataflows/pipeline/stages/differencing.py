"""Stage 5: replaces each counter's values by their increases. `rows.counters` has the rules."""

import numpy as np

from connectors import times
from connectors.records import POSITION_BYTES
from dataflows.pipeline.key import channels
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.rows import counters
from dataflows.pipeline.rows.layouts import Fitted
from dataflows.pipeline.stages import detection
from gsr_core.compiled import Floats

_STALE_CHECK_ROW = 400
_REFRESHES_AN_INTERVAL = 3
_ALL_GAUGES = np.empty(0)


def receive(key: LiveKey, fitted: Fitted, positions: bytes, out: list[Output]) -> None:
    """Only the ordinary rows of `fitted` are taken."""
    start, end = 0, fitted.ordinary
    if key.notes.counters:
        count_before = key.detector.count
        while key.notes.counters and start < end:
            start += _convert_a_run(key, fitted, positions, start, out)
        if key.notes.counters and count_before < _STALE_CHECK_ROW <= key.detector.count:
            _warn_of_stale_counters(key)
    if start < end:  # All channels have proved to be gauges.
        positions = positions[start * POSITION_BYTES : end * POSITION_BYTES]
        rows, texts = fitted.rows[start:end], fitted.texts[start:end]
        detection.receive(key, rows, positions, texts, _ALL_GAUGES, out)


def _convert_a_run(
    key: LiveKey, fitted: Fitted, positions: bytes, start: int, out: list[Output]
) -> int:
    """Pass on the rows from `start` until a channel proves to be a counter, or to be none.

    Returns how many rows that were.
    """
    table, rows = key.counter_table, fitted.rows[start : fitted.ordinary]
    if key.notes.roster:  # Only then has any value been missing.
        rows = rows[: _start_unread_counters(key, table, rows)]
    modes = table[counters.MODE].copy()
    lasts, last_times = fitted.lasts[start:], fitted.times[start:]
    stamps = np.frombuffer(positions, "<i8")[2 + 3 * start :: 3].astype(np.float64)
    count = counters.convert(rows, lasts, last_times, stamps, key.detector.count, table)
    rows, end = rows[:count], start + count
    if key.shared.settings.missing == "reject":
        np.nan_to_num(rows, copy=False)  # A counter has no increase at its start, or at a reset.
    positions = positions[start * POSITION_BYTES : end * POSITION_BYTES]
    detection.receive(key, rows, positions, fitted.texts[start:end], modes, out)
    if modes.tobytes() != table[counters.MODE].tobytes():
        key.counter_table = table
        channels.relearn_changed_counters(key, counters.columns_in(modes), table)
    return count


def _start_unread_counters(key: LiveKey, table: Floats, rows: Floats) -> int:
    """A counter whose column has long been empty is a new series, which began at 0.

    Returns how many rows can be taken before that has to be checked again.
    """
    unread = np.flatnonzero(counters.unread(table))
    if not len(unread):
        return len(rows)
    has_value = ~np.isnan(rows[:, unread])
    if not has_value[0].any():
        return int(min(np.flatnonzero(has_value.any(axis=1)), default=len(rows)))
    was_long_empty = table[counters.REST, unread] >= key.detector.settings.warmup
    born = unread[has_value[0] & was_long_empty].tolist()
    if born and channels.knows_its_series(key):
        channels.start_at_zero(key, born)
    return 1


def _warn_of_stale_counters(key: LiveKey) -> None:
    """Their increases swing between nothing and much, which hides a change of their rate."""
    table = key.counter_table
    if not (periods := counters.refresh_periods(table)):
        return
    column = max(periods, key=periods.__getitem__)
    if spacing := key.shared.timing.every or round(table[counters.POLL, column]):
        every = times.rounded_up(_REFRESHES_AN_INTERVAL * periods[column] * spacing)
        key.shared.decoder.recommend(
            f"the counter {key.names[column]!r} is refreshed less often than it is read, so "
            f"its rate is hard to see: give --every {times.duration_text(every)}"
        )
