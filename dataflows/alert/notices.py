"""What the receivers should know at a given moment."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from connectors import times
from connectors.records import key_text
from dataflows.incidents.incident import Incident
from dataflows.terminal import printable

SETTLING = 5_000
"""Milliseconds for which a new incident waits for its like from other partitions and processes."""

_REPEATING = 3_600_000  # For so long after its timeout, a receiver that was down is still told.
_LONGEST_LABEL, _LISTED_KEYS = 500, 20


class Notice(NamedTuple):
    incident: dict[str, Any]
    """As `gsr replay --incidents` prints it."""
    labels: dict[str, str]
    began: int
    end: int
    """While it is open: when it will count as the new normal."""
    link: str

    @property
    def is_open(self) -> bool:
        return self.incident["ended"] is None

    def as_alert(self, now: int) -> dict[str, Any]:
        """Its `endsAt` keeps it firing, however long `gsr alert` is down."""
        keys, end = self.incident["keys"], self.end if self.is_open else min(self.end, now)
        more = f" and {len(keys) - _LISTED_KEYS:,} more" * (len(keys) > _LISTED_KEYS)
        return {
            "labels": self.labels,
            "annotations": {
                "summary": printable(self.incident["summary"]),
                "keys": ", ".join(map(_label, keys[:_LISTED_KEYS])) + more,
                "severity": f"{self.incident['severity']:.1f}",
            },
            "startsAt": times.to_text(min(self.began, now, end)),
            "endsAt": times.to_text(end),
        } | ({"generatorURL": self.link} if self.link else {})

    def as_webhook(self) -> dict[str, Any]:
        status = "firing" if self.is_open else "resolved"
        return {"status": status, **self.incident, "labels": self.labels, "url": self.link or None}


def notices_of(incidents: Sequence[Incident], now: int, topic: str, page: str) -> list[Notice]:
    """Of those that are open, or that a receiver could still take for open."""
    found = []
    for incident in incidents:
        timeout = incident.grouping.timeout
        if incident.last_seen + timeout + _REPEATING < now:
            continue
        if max(member.written for member in incident.founders()) + SETTLING > now:
            continue
        described = incident.described(now, settling=SETTLING)
        labels = {"incident": described["id"], "topic": topic, **_labels(incident)}
        link = f"{page}/#incident={described['id']}" if page else ""
        end = min(incident.end, now + timeout)
        found.append(Notice(described, labels, incident.began, end, link))
    return found


def _labels(incident: Incident) -> dict[str, str]:
    founders = incident.founders(SETTLING)
    leaders = Counter((*next(iter(each.moves)), each.event.pattern) for each in founders)
    channel, direction, _, pattern = leaders.most_common(1)[0][0]
    own = {
        "alertname": "GsrIncident",
        "key": key_text(founders[0].event.key),
        "scope": "one" if len({each.event.key for each in founders}) == 1 else "many",
        "channel": channel,
        "pattern": pattern,
        "direction": direction,
    }
    return {name: _label(value) for name, value in {**incident.labels, **own}.items() if value}


def _label(text: str) -> str:
    return printable(text)[:_LONGEST_LABEL]
