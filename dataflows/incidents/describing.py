"""An incident as it is printed and posted. docs/alerting.md describes the fields."""

from typing import Any

from connectors import times
from connectors.events import spoken_name
from connectors.names import abridge, counted
from connectors.records import key_text
from dataflows.incidents.alarm import Move
from dataflows.incidents.incident import Incident
from dataflows.incidents.timed_event import UNDATED_ROW

_NAMED_SHARE, _MOST_NAMED = 0.15, 3
_VERBS = {
    "silent": "stopped sending",
    "stuck": "stopped moving",
    "woke": "began to move",
    "apart": "left the other channels",
    "rhythm": "changed rhythm",
    "missing": "went missing",
    "share": "changed the shares of its values",
}
_VERBS_UP_AND_DOWN = {
    "spread": ("became noisier", "became steadier"),
    "drift": ("drifted up", "drifted down"),
    "untimely": ("ran high for the time", "ran low for the time"),
}


def describe(
    incident: Incident, follows: Incident | None, now: int, fleet: int = 0
) -> dict[str, Any]:
    """`fleet` is the number of all keys, if that is known."""
    end = incident.end(now)
    still_off = [] if end else incident.keys_still_off
    summary = _what_happened(incident, fleet)
    if 0 < len(still_off) < len(incident.keys):
        summary += f"; still off: {abridge(still_off, _MOST_NAMED)}"
    if follows:
        lead = _duration(incident, incident.began - follows.began)
        summary += f"; it began {lead} after {headline(follows, fleet)}"
    return {
        "id": incident.id,
        "began": _time(incident, incident.began),
        "ended": _time(incident, end.at) if end else None,
        "outcome": end.outcome if end else None,
        "follows": follows.id if follows else None,
        "keys": incident.keys,
        "off": still_off,
        "events": incident.event_ids,
        "severity": incident.severity,
        "summary": summary,
        "labels": dict(incident.lead[0].labels),
    }


def headline(incident: Incident, fleet: int = 0) -> str:
    """Such as "errors and p99_ms rose on 38 of 40 keys"."""
    count = len(incident.keys)
    where = f"{count:,} of {fleet:,} keys" if fleet >= count else f"{count:,} keys"
    if count == 1:
        where = incident.keys[0]
    if incident.pattern == "silent":
        return f"{where} {_VERBS['silent']}"

    if incident.pattern == "novel":
        return f"records of a new kind came on {where}"

    names_by_verb: dict[str, list[str]] = {}
    least = _NAMED_SHARE * sum(share for _, share in incident.ranked_moves)
    for rank, (move, share) in enumerate(incident.ranked_moves[:_MOST_NAMED]):
        if rank == 0 or share >= least:
            names_by_verb.setdefault(_verb(move, incident.pattern), []).append(move.channel)
    phrases = [
        f"{_listed([spoken_name(name) for name in names])} {verb}"
        for verb, names in names_by_verb.items()
    ]
    return f"{_listed(phrases)} on {where}"


def _what_happened(incident: Incident, fleet: int) -> str:
    if len(incident.keys) > 1:
        return headline(incident, fleet)
    worst = max(incident.alarms, key=lambda alarm: alarm.severity)
    event = worst.timed.event
    # The event's own sentence has the figures, but describes only its leading channel.
    if event.channels and event.channels[0].name != worst.leading_move.channel:
        return headline(incident, fleet)
    return f"{key_text(event.key)}: {event.summary}"


def _verb(move: Move, pattern: str) -> str:
    up, down = _VERBS_UP_AND_DOWN.get(pattern, ("rose", "fell"))
    return _VERBS.get(pattern) or {"up": up, "down": down}.get(move.direction, "changed")


def _is_dated(incident: Incident) -> bool:
    return bool(incident.alarms[0].timed.event.change.timestamp)


def _time(incident: Incident, moment: int) -> str | int:
    return times.to_nearest_text(moment) if _is_dated(incident) else moment // UNDATED_ROW


def _duration(incident: Incident, length: int) -> str:
    if _is_dated(incident):
        return times.duration_text(length)
    return counted(length // UNDATED_ROW, "record")


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
