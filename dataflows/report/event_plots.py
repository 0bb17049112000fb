"""Chooses what an event's plot shows: the channels, the margins, and any comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connectors.events import Event
from connectors.formats.texts import code_of
from connectors.times import DAY
from dataflows.report import drawing
from dataflows.report.traces import Buckets
from dataflows.report.writing import label
from gsr_core.compiled import Floats

MOST_LINES = 3
LEAST_BEFORE, LEAST_AFTER = 160, 80
"""Rows before a channel went off, and after it came back."""

EARLIER = {"a week earlier": 7 * DAY, "a day earlier": DAY}
"""The first of these that has records is drawn beside an `untimely` level."""

_LEAST_BEFORE_A_DRIFT = 1000  # A drift is well under way when it is said to begin.
_MOST_POINTS = 1500
_FEWEST_TO_CORRELATE = 20
_SHARE_ROWS = 50


def margins(event: Event, rows_off: int) -> tuple[int, int]:
    """The rows to draw before and after a channel was off. A long fault fills 2/5 of its plot."""
    least_before = _LEAST_BEFORE_A_DRIFT if event.pattern == "drift" else LEAST_BEFORE
    return max(least_before, rows_off), max(LEAST_AFTER, rows_off // 2)


def plotted_channels(event: Event, names: Sequence[str], rows: Buckets) -> list[str]:
    """The leading ones. A silence names none, and shows the key's first.

    A channel that left the others is joined by those that it had followed most closely in `rows`.
    """
    own = [channel.name for channel in event.channels if channel.name in names]
    if own and event.pattern == "apart":
        before = rows.between(-np.inf, event.change.index).low
        own += [names[c] for c in _by_correlation(before, names.index(own[0]))]
    return list(dict.fromkeys(own or names))[:MOST_LINES]


def draw_event(
    event: Event, names: Sequence[str], rows: Buckets, most_bytes: int
) -> dict[str, Any]:
    shares = _as_shares(event, names, rows)
    drawn = drawing.draw(shares or rows, most_bytes, _MOST_POINTS)
    drawn |= {"names": [*map(label, names)], "shareRows": _SHARE_ROWS if shares else None}
    if event.pattern == "rhythm":
        began, seen = event.change.index, event.detected.index
        halves = rows.between(began - LEAST_BEFORE, began), rows.between(began, seen + LEAST_AFTER)
        if all((np.diff(half.first) == 1).all() for half in halves):
            drawn["spectra"] = [drawing.spectrum(half.low[:, 0]) for half in halves]
    return drawn


def _as_shares(event: Event, names: Sequence[str], rows: Buckets) -> Buckets | None:
    """For an event about a share: how many of the last few records have its value, or a gap."""
    if not event.channels or event.channels[0].name != names[0]:
        return None
    is_one_record = np.diff(rows.first, append=rows.first[-1] + 1)[:, None] == 1
    if (value := event.channels[0].value) is not None:
        has_trait, counts = rows.low == code_of(value), ~np.isnan(rows.low)
    elif event.pattern == "missing" and is_one_record.all():  # Merged records hide their gaps.
        has_trait, counts = np.isnan(rows.low), np.ones_like(rows.low)
    else:
        return None
    hits, readings = (np.cumsum(each, axis=0, dtype=np.float64) for each in (has_trait, counts))
    for sums in (hits, readings):
        sums[_SHARE_ROWS:] -= sums[:-_SHARE_ROWS].copy()
    shares = np.where(readings >= _SHARE_ROWS / 2, hits / np.maximum(readings, 1), np.nan)
    return rows._replace(low=shares, high=shares)


def draw_earlier(name: str, rows: Buckets, most_bytes: int) -> dict[str, Any]:
    """`rows` are the leading channel's from a day or a week earlier, as `name` says."""
    moved = rows._replace(time=rows.time + EARLIER[name])
    return drawing.draw(moved, most_bytes, _MOST_POINTS) | {"names": [name]}


def _by_correlation(rows: Floats, column: int) -> list[int]:
    """The other columns that vary with this one, the closest first."""
    if len(rows) < _FEWEST_TO_CORRELATE:
        return []
    is_there = ~np.isnan(rows)
    means = np.nansum(rows, axis=0) / np.maximum(is_there.sum(axis=0), 1)
    centred = np.where(is_there, rows - means, 0)
    norms = np.linalg.norm(centred, axis=0)
    closeness = np.abs(centred[:, column] @ centred) / np.where(norms > 0, norms, np.inf)
    return [c for c in np.argsort(-closeness).tolist() if c != column and closeness[c] > 0]
