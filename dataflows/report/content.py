"""Events and incidents as the page's script wants them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from connectors.events import Event
from connectors.records import names_of
from dataflows.incidents.timed_event import moment
from dataflows.report.traces import Trace
from dataflows.report.writing import label

MOST_CHANNELS = 200


def event_entry(event: Event, key: int, incident: str | None) -> dict[str, Any]:
    return {
        "id": event.id,
        "key": key,
        "incident": incident,
        "summary": label(event.summary, 400),
        "kind": event.kind,
        "pattern": event.pattern,
        "severity": event.severity,
        "began": [event.change.index, event.change.timestamp],
        "seen": [event.detected.index, event.detected.timestamp],
        "channels": [
            [label(c.name), round(c.share, 2), c.before, c.after, c.expected]
            for c in event.channels
        ],
    }


def incident_entries(
    incidents: Iterable[dict[str, Any]],
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """The entries, and for each of their events the id of its incident."""
    entries, homes = [], dict[str, str]()
    for described in incidents:
        homes |= dict.fromkeys(described["events"], described["id"])
        counts = {name: len(described[name]) for name in ("keys", "off", "events")}
        entries.append(described | counts | {"summary": label(described["summary"], 400)})
    return entries, homes


def dots_of(
    events: Sequence[Event], places: Mapping[bytes, int], has_times: bool
) -> list[list[Any]]:
    """The events as dots for the timeline. An id is cut to what tells it from the others."""
    return [
        [
            moment(event.change) if has_times else event.change.index,
            places[event.key],
            None if event.kind == "silent" else float(f"{event.severity:.6g}"),
            event.id[:12],
        ]
        for event in events
    ]


def most_involved(trace: Trace, events: Iterable[Event], count: int) -> list[int]:
    shares: defaultdict[str, float] = defaultdict(float)
    for channel in (channel for event in events for channel in event.channels):
        shares[channel.name] += channel.share
    weights = [shares[name] for name in names_of(trace.layout)]
    return sorted(np.argsort(np.negative(weights), kind="stable")[:count].tolist())


def names_shown(trace: Trace, shown: Iterable[int]) -> tuple[str, ...]:
    names = names_of(trace.layout)
    return tuple(label(names[c]) for c in shown)
