"""What the receivers should know at a given moment."""

from typing import Any, NamedTuple

from dataflows.alert.channel_alerts import ChannelAlert, alerts_of
from dataflows.incidents.fold import Fold
from dataflows.incidents.incident import End, Incident
from dataflows.terminal import printable

_LONGEST_SUMMARY = 2_000
# An incident is kept for so long after its timeout, for a receiver that was down.
_REPEATING = 3_600_000


class AlertState(NamedTuple):
    labels: dict[str, str]
    end: End | None
    """None while it fires."""


class Notice(NamedTuple):
    incident: dict[str, Any]
    """As `gsr replay --incidents` prints it."""
    alerts: list[AlertState]
    """The leading one first."""
    began: int
    deadline: int
    link: str

    @property
    def id(self) -> str:
        return str(self.incident["id"])

    @property
    def summary(self) -> str:
        """Safe to show, and short enough for any receiver."""
        return printable(self.incident["summary"])[:_LONGEST_SUMMARY]

    @property
    def is_open(self) -> bool:
        return self.incident["outcome"] is None


class NoticeBoard:
    """Caches each incident's alerts, which are slow to compute for an incident of many keys."""

    def __init__(self, topic: str, page_url: str = "") -> None:
        self._topic, self.page_url = topic, page_url
        self._alerts: dict[Incident, list[ChannelAlert]] = {}

    def notices(self, fold: Fold, now: int) -> list[Notice]:
        """A notice for each incident that is open, or that a receiver may think is open."""
        self._alerts = {
            incident: self._alerts.get(incident) or alerts_of(incident, self._topic)
            for incident in fold.with_deadline_from(now - _REPEATING)
            if incident.published <= now
        }
        return [
            Notice(
                fold.describe(incident, now),
                _states(incident, alerts, now),
                incident.began,
                incident.deadline,
                f"{self.page_url}/#incident={incident.id}" if self.page_url else "",
            )
            for incident, alerts in self._alerts.items()
        ]


def _states(incident: Incident, alerts: list[ChannelAlert], now: int) -> list[AlertState]:
    leading, *others = alerts
    # Until a later alert is published, the leading one still covers that alert's conditions.
    is_standing_in = any(each.published > now and each.end is None for each in others)
    published = [leading._replace(end=None) if is_standing_in else leading]
    published += [each for each in others if each.published <= now]
    return [AlertState(each.labels, incident.or_timeout(each.end, now)) for each in published]
