"""When alarms are severe enough together to open an incident."""

from collections.abc import Callable, Sequence

from dataflows.incidents.alarm import Alarm
from dataflows.incidents.settings import PUBLISH_DELAY


class Severity:
    """The root of the sum of the keys' squared severities. A key counts with its worst alarm."""

    def __init__(self, least: float) -> None:
        self.is_enough = False
        self._missing = least * least
        self._weights: dict[bytes, float] = {}

    def add(self, key: bytes, weight: float) -> None:
        known = self._weights.get(key, 0.0)
        if not self.is_enough and weight >= known:
            self._weights[key] = weight
            self.is_enough = weight - known >= self._missing
            self._missing -= weight - known


def opening_alarms(
    alarms: Sequence[Alarm], least_severity: float, weight: Callable[[Alarm], float] = Alarm.weight
) -> list[Alarm]:
    """The alarms that had been written when the incident was first published. None if they are not
    severe enough.

    Its id and labels depend only on these, so an event that is written later changes neither.
    """
    severity = Severity(least_severity)
    for alarm in sorted(alarms, key=lambda each: each.timed.written):
        severity.add(alarm.key, weight(alarm))
        if severity.is_enough:
            published = alarm.timed.written + PUBLISH_DELAY
            return [each for each in alarms if each.timed.written <= published]
    return []


def publishing_time(openers: Sequence[Alarm]) -> int:
    """The time from which `gsr alert` posts the incident that these alarms have opened."""
    return max(alarm.timed.written for alarm in openers) + PUBLISH_DELAY
