"""What the page shows of the recent incidents at one moment, in the form of a backtest's report.

Only the incident that the page's address names lists many keys, and only the key that it names
lists events. So the answer stays small however large an incident is.
"""

from typing import Any, NamedTuple

from connectors.events import Event
from connectors.records import key_text
from dataflows.incidents.fold import Fold
from dataflows.incidents.incident import Incident
from dataflows.incidents.quieting import quieting_rules
from dataflows.incidents.timed_event import moment
from dataflows.report import content
from dataflows.report.content import StruckKey
from dataflows.report.off_periods import off_periods
from dataflows.report.writing import label

_MOST_INCIDENTS, _MOST_EVENTS = 200, 200
_NAMED_KEYS, _MOST_KEYS = 3, 100
_DOTS_AN_INCIDENT = 50


class Address(NamedTuple):
    """What the page asks for. Each is empty if it is not given."""

    incident: str
    event: str
    key: str
    find: str
    """A part of a key's name."""


def state_of(fold: Fold, address: Address, now: int) -> dict[str, Any]:
    recent = sorted(fold.incidents, key=lambda each: (bool(each.end(now)), -each.began))
    found = [each for each in recent if any(_is_found(key, address) for key in each.keys)]
    listed = found[:_MOST_INCIDENTS]
    chosen = _chosen(recent, listed, address)
    if chosen and chosen not in listed:
        listed.append(chosen)

    struck = {incident: _alerts_key_first(incident) for incident in listed}
    chosen_key = _chosen_key(chosen, struck[chosen], address) if chosen else None
    named = {
        incident: _named_keys(keys, address, chosen_key if incident is chosen else None)
        for incident, keys in struck.items()
    }
    dotted = [event for incident in listed for event in _worst_events(incident)]
    keys = {event.key for event in dotted}.union(*named.values())
    key_places = {key: place for place, key in enumerate(sorted(keys))}

    events = _events_of(chosen, chosen_key, address) if chosen and chosen_key is not None else []
    periods_of = off_periods(fold.events_of(chosen_key or b""))
    event_places = {event.id: place for place, event in enumerate(events)}
    entries = []
    for incident in listed:
        own_keys = {key: key_places[key] for key in named[incident]}
        own_events = event_places if incident is chosen else {}
        described = fold.describe(incident, now)
        entry = content.incident_entry(incident, described, struck[incident], own_keys, own_events)
        entries.append(entry | {"rules": quieting_rules(incident) if incident is chosen else None})

    level = {
        "total": {},
        "remarks": _remarks(found, listed),
        "incidentCount": len(recent),
        "openCount": sum(not incident.end(now) for incident in recent),
        "incidents": list(range(len(entries))),
        "loose": [],
    }
    return {
        "isLive": True,
        "keys": [{"name": label(key_text(key))} for key in key_places],
        "incidents": entries,
        "chosen": chosen.id if chosen else None,
        "events": [
            content.event_entry(e, key_places[e.key], periods_of[e.id]) | {"reach": 1}
            for e in events
        ],
        "levels": [level],
        "ownLevel": 0,
        "hasTimes": True,
        "span": [min((moment(event.change) for event in dotted), default=now), now],
        "dots": [[*content.dot_of(e, key_places[e.key], True, e.id), 1] for e in dotted],
    }


def _is_found(key: str, address: Address) -> bool:
    return address.find.lower() in key.lower()


def _chosen(recent: list[Incident], listed: list[Incident], address: Address) -> Incident | None:
    """The incident to show. If the linked event has moved to another incident, it is that one."""
    by_event = (each for each in recent if address.event in each.events)
    by_id = (each for each in recent if each.id == address.incident)
    is_asked_for = bool(address.incident or address.event)
    first = None if is_asked_for else next(iter(listed), None)
    return next(by_event, None) or next(by_id, first)


def _alerts_key_first(incident: Incident) -> list[StruckKey]:
    """Order the keys: the alert's own, then those still off, then the rest, each by severity."""
    alerts_key = incident.openers[0].key
    struck = content.struck_keys(incident)
    return sorted(struck, key=lambda each: (each.key != alerts_key, not each.is_off))


def _chosen_key(incident: Incident, struck: list[StruckKey], address: Address) -> bytes:
    if event := incident.events.get(address.event):
        return event.key
    keys = [each.key for each in struck]
    by_name = (key for key in keys if label(key_text(key)) == address.key)
    by_search = (key for key in keys if _is_found(key_text(key), address))
    return next(by_name if address.key else by_search, keys[0])


def _named_keys(struck: list[StruckKey], address: Address, chosen: bytes | None) -> set[bytes]:
    found = [each.key for each in struck if _is_found(key_text(each.key), address)]
    return set(found[:_NAMED_KEYS]) if chosen is None else {*found[:_MOST_KEYS], chosen}


def _events_of(incident: Incident, key: bytes, address: Address) -> list[Event]:
    """The first and the newest, and the one that the address names."""
    own = [event for event in incident.events.values() if event.key == key]
    half = _MOST_EVENTS // 2
    return [
        event
        for place, event in enumerate(own)
        if not half <= place < len(own) - half or event.id == address.event
    ]


def _worst_events(incident: Incident) -> list[Event]:
    ranked = sorted(incident.alarms, key=lambda alarm: -alarm.severity)
    return [alarm.timed.event for alarm in ranked[:_DOTS_AN_INCIDENT]]


def _remarks(found: list[Incident], listed: list[Incident]) -> list[str]:
    remarks = []
    if len(found) > _MOST_INCIDENTS:
        remarks.append(f"Only the first {_MOST_INCIDENTS} are listed. Find a key to see others.")
    if any(len(incident.alarms) > _DOTS_AN_INCIDENT for incident in listed):
        remarks.append(f"The timeline has each incident's {_DOTS_AN_INCIDENT} most severe alarms.")
    return remarks
