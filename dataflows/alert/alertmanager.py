"""Posts incidents to one Alertmanager.

An alert's labels are its identity, so posting it again is safe. It has to be repeated, since an
Alertmanager forgets its alerts when it restarts.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from connectors import times
from connectors.errors import log
from connectors.names import abridge
from dataflows.alert.channel_alerts import as_label
from dataflows.alert.notices import Notice
from dataflows.alert.posting import Address, PostError
from dataflows.alert.receiver import Receiver

# Times are in milliseconds.
REPEAT = 15_000
RESOLVED_FOR = 300_000
"""A resolved alert is repeated for so long, so that its end survives a restart of Alertmanager."""

# Alertmanager keeps the later of two ends, unless the new one has passed by its own clock.
_CLEARLY_PAST = 60_000
_TIMEOUT_SLACK = 5_000  # So that our post with the outcome arrives before the alert expires.
_ABANDONED_AFTER = 4 * REPEAT
_ALERTS_PER_POST, _LISTED_KEYS = 64, 20

_Identity = frozenset[tuple[str, str]]


class _Alert(NamedTuple):
    labels: dict[str, str]
    annotations: dict[str, str]
    link: str
    is_firing: bool
    began: int
    end: int
    """While it fires, this is its timeout. So it keeps firing even if `gsr alert` is down."""

    def as_json(self, now: int) -> dict[str, Any]:
        if self.is_firing:
            # An older start would bypass `group_wait`. Of two starts, Alertmanager keeps the first.
            start, end = now, max(self.end, now) + _TIMEOUT_SLACK
        else:
            end = max(min(self.end, now - _CLEARLY_PAST), 0)
            start = max(min(self.began, end), 0)
        return {
            "labels": self.labels,
            "annotations": self.annotations,
            "startsAt": times.to_nearest_text(start),
            "endsAt": times.to_nearest_text(end),
            "generatorURL": self.link,
        }


class _Listed(msgspec.Struct, rename="camel"):
    """An alert as Alertmanager lists it."""

    labels: dict[str, str]
    annotations: dict[str, str]
    updated_at: str


class Alertmanager(Receiver):
    kind = "Alertmanager"

    def __init__(self, address: Address, topic: str, watches: Callable[[bytes], bool]) -> None:
        super().__init__(address)
        self._topic, self._watches = topic, watches
        self._told: dict[_Identity, _Alert] = {}
        self._resolved_at: dict[_Identity, int] = {}
        """When Alertmanager first accepted each alert as resolved."""
        self._repeated_at = -REPEAT
        self._has_warned = False

    def tell(self, notices: Sequence[Notice], now: int) -> None:
        is_due = not 0 <= now - self._repeated_at < REPEAT
        wanted = {_identity(each.labels): each for notice in notices for each in alerts_in(notice)}
        # An alert that fires there, and is no longer one of ours, must be resolved, whoever posted
        # it.
        known = (self._abandoned(now) if is_due else {}) | self._told
        for identity, alert in known.items():
            if identity not in wanted and (alert.is_firing or self._is_repeated(identity, now)):
                wanted[identity] = alert._replace(is_firing=False)

        news = [
            alert
            for identity, alert in wanted.items()
            if alert != self._told.get(identity)
            or (is_due and (alert.is_firing or self._is_repeated(identity, now)))
        ]
        # Post firing alerts first. A resolved one has an old start, which would flush its group
        # early.
        news.sort(key=lambda alert: not alert.is_firing)
        self._post_all([alert.as_json(now) for alert in news], even_none=is_due)

        self._told = wanted
        self._resolved_at = {
            identity: self._resolved_at.get(identity, now)
            for identity, alert in wanted.items()
            if not alert.is_firing
        }
        if is_due:
            self._repeated_at = now

    def _is_repeated(self, identity: _Identity, now: int) -> bool:
        return now - self._resolved_at.get(identity, now) < RESOLVED_FOR

    def _post_all(self, alerts: list[dict[str, Any]], even_none: bool) -> None:
        """An empty list is posted too, now and then, so that a wrong address is noticed early."""
        refusal = None
        for start in range(0, max(len(alerts), even_none), _ALERTS_PER_POST):
            try:
                self._post(alerts[start : start + _ALERTS_PER_POST])
            except PostError as error:
                if error.concerns_all:
                    raise
                refusal = error  # The other alerts may still be accepted.
        if refusal:
            raise PostError(str(refusal), concerns_all=True)

    def _abandoned(self, now: int) -> dict[_Identity, _Alert]:
        """Alerts of our topic and keys that an earlier release or other settings have left firing.

        One that is still being repeated belongs to another `gsr alert` that is running.
        """
        matchers = ["alertname=GsrIncident", f"topic={json.dumps(self._topic)}"]
        try:
            answer = self.address.get([("filter", matcher) for matcher in matchers])
            listed = msgspec.json.decode(answer, type=list[_Listed])
            updates = [times.to_milliseconds(each.updated_at) for each in listed]
        except (PostError, msgspec.DecodeError, ValueError) as error:
            # The post that follows will report that.
            is_down = isinstance(error, PostError) and error.concerns_all
            if not is_down and not self._has_warned:
                self._has_warned = True
                message = "cannot list the alerts at %s (%s), so any under old labels stay firing"
                log.warning(message, self.address.name, error)
            return {}

        found = {}
        for alert, updated in zip(listed, updates, strict=True):
            is_of_earlier_release = "began" not in alert.annotations
            is_abandoned = is_of_earlier_release or updated < now - _ABANDONED_AFTER
            if is_abandoned and self._watches(alert.labels.get("key", "").encode()):
                firing = _Alert(alert.labels, alert.annotations, "", True, updated, updated)
                found[_identity(alert.labels)] = firing
        return found


def alerts_in(notice: Notice) -> Iterator[_Alert]:
    incident = notice.incident
    annotations = {
        "summary": notice.summary,
        "keys": _listed_keys(incident["keys"]),
        "off": _listed_keys(incident["off"]),
        "severity": f"{incident['severity']:.1f}",
        "began": str(incident["began"]),
        "follows": incident["follows"],
    }
    for labels, end in notice.alerts:
        own = annotations | {"outcome": end.outcome if end else None}
        given = {name: value for name, value in own.items() if value}
        until = end.at if end else notice.deadline
        yield _Alert(labels, given, notice.link, end is None, notice.began, until)


def _listed_keys(keys: Sequence[str]) -> str:
    listed = [as_label(key) for key in keys[:_LISTED_KEYS]]
    return abridge([*listed, *keys[_LISTED_KEYS:]], _LISTED_KEYS)


def _identity(labels: dict[str, str]) -> _Identity:
    return frozenset(labels.items())
