"""Cuts the plot of an event from what was recorded of its key."""

from typing import Any

import numpy as np

from connectors.events import Event
from connectors.records import names_of
from dataflows.incidents.timed_event import moment
from dataflows.report.closeups import Closeup
from dataflows.report.event_plots import (
    EARLIER,
    draw_earlier,
    draw_event,
    margins,
    plotted_channels,
)
from dataflows.report.off_periods import OffPeriod
from dataflows.report.traces import Buckets, Trace


def span_of(event: Event, period: OffPeriod, trace: Trace, last_time: int) -> tuple[int, int]:
    """The [start, end) of the rows to draw. `last_time` is that of the replay's last record."""
    whole = trace.whole()
    began, ended = period.began.index, period.ended.index if period.ended else trace.end
    rows_off = ended - began
    if event.kind == "silent" and whole.is_dated:
        # It has no rows, so count those that would have come.
        length = (moment(period.ended) if period.ended else last_time) - moment(period.began)
        spacing = float(np.median(np.diff(whole.time) / np.diff(whole.first)))
        rows_off = round(length / max(spacing, 1))
    before, after = margins(event, rows_off)
    return max(began - before, 0), max(ended, event.detected.index) + after


def plot_of(
    event: Event, span: tuple[int, int], trace: Trace, closeup: Closeup | None, most_bytes: int
) -> dict[str, Any] | None:
    """From the close-up as far as that goes, and beyond it from the key's coarser trace."""
    all_names, whole = names_of(trace.layout), trace.whole()
    start, end = span
    coarse = whole.between(start - trace.width + 1, end)
    names = closeup.names if closeup else plotted_channels(event, all_names, coarse)
    parts = [closeup.rows.between(start, end)] if closeup else []
    has_channels = all(name in all_names for name in names)  # The key may have lost some since.
    if has_channels:
        coarse = coarse.of_channels([all_names.index(name) for name in names])
        parts = _around(parts[0], coarse, trace.width) if parts else [coarse]
    if not any(len(part.first) for part in parts):
        return None

    rows = Buckets.joined(parts)
    plot = draw_event(event, names, rows, most_bytes)
    if event.pattern == "untimely" and has_channels and rows.is_dated and whole.is_dated:
        plot["earlier"] = _earlier(whole, all_names.index(names[0]), rows, most_bytes // 2)
    return plot


def _around(fine: Buckets, coarse: Buckets, width: int) -> list[Buckets]:
    """`fine`, with the buckets of `coarse` that lie wholly before or after it."""
    before = coarse.between(-np.inf, fine.first[0] - width + 1)
    return [before, fine, coarse.between(fine.first[-1] + 1, np.inf)]


def _earlier(whole: Buckets, column: int, rows: Buckets, most_bytes: int) -> dict[str, Any] | None:
    for name, lag in EARLIER.items():
        start, end = np.searchsorted(whole.time, rows.time[[0, -1]] - lag, "right")
        if start > 0 and end - start > 1:
            part = whole.part(slice(start, end)).of_channels([column])
            return draw_earlier(name, part, most_bytes)
    return None
