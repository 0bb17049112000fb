"""The plots that the page asks for, drawn from records that are read back for each."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from connectors.events import Event, Place
from connectors.records import key_text
from dataflows.alert.records import Records
from dataflows.incidents.incident import End, Incident
from dataflows.incidents.timed_event import moment
from dataflows.report import content, drawing
from dataflows.report.event_plots import draw_event, plotted_channels
from dataflows.report.off_periods import OffPeriod
from dataflows.report.projection import project
from dataflows.report.writing import label

_MOST_STRUCK, _MOST_SPARED = 60, 40
_PLOT_BYTES, _BYTES_A_KEY, _POINTS_A_KEY = 2**20, 2**14, 400


def event_plots(event: Event, records: Records) -> dict[str, Any]:
    """`closeup` has the event's leading channels, and `course` all of its key's."""
    names = records.channels()
    rows, unread = records.of_event(names)
    leading = plotted_channels(event, names, rows)
    closeup = draw_event(
        event, leading, rows.of_channels([*map(names.index, leading)]), _PLOT_BYTES
    )
    counts = np.count_nonzero(~np.isnan(rows.low), axis=0)
    numbers = set(records.without_categories(names)) or set(leading)
    shown = [
        c for c, name in enumerate(names) if name in numbers and (counts[c] or name in leading)
    ]
    if event.examples:
        all_rows, _ = records.of_event(records.without_categories(records.channels(most=None)))
        closeup["projection"] = project(event, all_rows)
    course = drawing.draw(rows.of_channels(shown), _PLOT_BYTES)
    return {
        "closeup": closeup | {"unread": unread, "until": records.newest_time},
        "course": course | {"names": [label(names[c]) for c in shown], "unread": unread},
        "notice": " ".join(records.notices()),
    }


def key_chooser(incident: Incident, watches: Callable[[bytes], bool]) -> Callable[[bytes], bool]:
    """Chooses the keys to plot: the incident's worst, and the first few that it did not affect."""
    struck = [each.key for each in content.struck_keys(incident)]
    all_struck, worst, spared = set(struck), set(struck[:_MOST_STRUCK]), set[bytes]()

    def is_chosen(key: bytes) -> bool:
        if key not in all_struck and len(spared) < _MOST_SPARED and watches(key):
            spared.add(key)
        return key in worst or key in spared

    return is_chosen


def keys_plot(incident: Incident, channel: str, records: Records) -> dict[str, Any]:
    """One channel of many keys, by time."""
    struck, lines = set(incident.keys), []
    for key in records.keys if records.without_categories([channel]) else ():
        rows = records.of_other_key(key, channel)
        if rows is not None and rows.is_dated and not np.isnan(rows.low).all():
            drawn = drawing.draw(rows, _BYTES_A_KEY, _POINTS_A_KEY)
            name = key_text(key)
            lines.append(drawn | {"names": [label(name)], "isStruck": name in struck})
    _, unread = records.of_event([channel])
    return {
        "lines": lines,
        "channel": label(channel),
        "unread": unread,
        "notice": " ".join(records.notices()),
    }


def until_the_end(period: OffPeriod, end: End | None) -> OffPeriod:
    """Extend one key's period to the `end` of its incident, or to the present if that is open."""
    if end is None or period.ended is None or period.ended.timestamp is None:
        return dataclasses.replace(period, ended=period.ended if end else None)
    began = moment(period.began)
    own_length, own_rows = moment(period.ended) - began, period.ended.index - period.began.index
    if end.at <= began + own_length or own_length <= 0 or own_rows <= 1:
        return period
    rows = round(own_rows * (end.at - began) / own_length)
    return dataclasses.replace(period, ended=Place(period.began.index + rows, None, None, None))
