"""Events and incidents in the form that the page's scripts read."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from connectors.events import Event, MovedChannel, Place, spoken_name
from dataflows.incidents.incident import Incident
from dataflows.incidents.judging import usual_value
from dataflows.incidents.timed_event import moment
from dataflows.report.event_plots import MOST_LINES
from dataflows.report.off_periods import OffPeriod, Periods, leading_period
from dataflows.report.writing import label

MOST_CHANNELS = 200
_LONGEST_SUMMARY, _LONGEST_QUOTE = 400, 800
_AGAINST_EXPECTED = ("apart", "untimely")  # These moves are measured from the expected value.


class StruckKey(NamedTuple):
    """One key's part in an incident."""

    key: bytes
    before: float | None
    after: float | None
    """These are of the incident's leading channel, in this key's most severe move.

    None without one.
    """
    is_off: bool


def event_entry(event: Event, key: int, periods: Periods) -> dict[str, Any]:
    """`key` is the index of its key in the page's list."""
    drawn = [channel.name for channel in event.channels[:MOST_LINES]]
    return {
        "id": event.id,
        "key": key,
        "summary": label(event.summary, _LONGEST_SUMMARY),
        "kind": event.kind,
        "pattern": event.pattern,
        "severity": event.severity,
        "began": _place(event.change),
        "seen": _place(event.detected),
        "channels": [
            [label(c.name), round(c.share, 2), c.before, c.after, c.expected]
            for c in event.channels
        ],
        "measure": _measure_of(event, periods),
        "examples": [
            [*_place(each), each.quote and label(each.quote, _LONGEST_QUOTE)]
            for each in event.examples
        ],
        "period": _period(leading_period(event, periods)),
        "periods": {label(name): _period(periods[name]) for name in drawn if name in periods},
    }


def incident_entry(
    incident: Incident,
    described: Mapping[str, Any],
    struck: list[StruckKey],
    key_places: Mapping[bytes, int],
    event_places: Mapping[str, int],
) -> dict[str, Any]:
    """It lists the keys and events that the page includes, and counts all."""
    move, pattern = incident.lead
    is_open = described["outcome"] is None
    moved = [each for each in struck if each.before is not None]
    return {
        **{name: described[name] for name in ("id", "began", "ended", "outcome", "follows")},
        "summary": label(described["summary"], _LONGEST_SUMMARY),
        "severity": incident.severity,
        "keyCount": len(incident.keys),
        "offCount": len(described["off"]),
        "eventCount": len(incident.events),
        "channel": label(move.channel),
        "measure": _measure(move.channel, move.kind, pattern),
        "isAgainstExpected": pattern in _AGAINST_EXPECTED and move.kind == "mean",
        "before": _range(each.before for each in moved),
        "after": _range(each.after for each in moved),
        "keys": [
            [key_places[each.key], _short(each.before), _short(each.after), each.is_off and is_open]
            for each in struck
            if each.key in key_places
        ],
        "events": [event_places[id_] for id_ in incident.events if id_ in event_places],
    }


def struck_keys(incident: Incident) -> list[StruckKey]:
    """The most severe first."""
    name, kind = incident.lead[0].channel, incident.lead[0].kind
    still_off = {alarm.key for alarm in incident.alarms if alarm.is_off}
    found: dict[bytes, StruckKey] = {}
    for alarm in sorted(incident.alarms, key=lambda each: -each.severity):
        event = alarm.timed.event
        if event.key in found and found[event.key].before is not None:
            continue
        channel = _channel_named(event, name) if event.kind == kind else None
        before, after = (usual_value(event, channel), channel.after) if channel else (None, None)
        found[event.key] = StruckKey(event.key, before, after, event.key in still_off)
    return list(found.values())


def dot_of(event: Event, key: int, has_times: bool, id_: str) -> list[Any]:
    """An event on the timeline."""
    at = moment(event.change) if has_times else event.change.index
    return [at, key, None if event.kind == "silent" else _short(event.severity), id_]


def _channel_named(event: Event, name: str) -> MovedChannel | None:
    return next((channel for channel in event.channels if channel.name == name), None)


def _measure_of(event: Event, periods: Periods) -> str:
    """What the `before` and `after` of its channels are."""
    if event.channels and event.channels[0].value is not None:
        return f"share of {label(event.channels[0].value, 40)}"
    pattern = event.pattern if event.is_alarm else leading_period(event, periods).pattern
    if pattern == "missing":
        return "share missing"
    return "mean" if event.kind == "mean" else "standard deviation"


def _measure(channel: str, kind: str, pattern: str) -> str:
    name = spoken_name(label(channel))
    if pattern in ("missing", "share"):
        return f"The share of {'gaps' if pattern == 'missing' else 'one value'} in {name}"
    return f"The standard deviation of {name}" if kind == "variance" else name


def _range(values: Iterable[float | None]) -> list[float] | None:
    known = [value for value in values if value is not None]
    return [min(known), max(known)] if known else None


def _period(period: OffPeriod) -> dict[str, Any]:
    return {
        "began": _place(period.began),
        "ended": period.ended and _place(period.ended),
        "baseline": period.baseline,
        "band": period.band,
    }


def _place(place: Place) -> list[Any]:
    return [place.index, place.timestamp]


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
