"""Splits a group of alarms into incidents, so that an incident that has ended never opens again.

An alarm begins a new incident if the last one had ended before it. That is judged both by event
time, and by the time of writing to the topic, since the end may already have been published.

Only events that had been written by then count, so a late event never changes a split. The topic
keeps the times of writing, so a restart makes the same splits. In a backtest, all events count as
written at once.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dataflows.incidents.alarm import Alarm
from dataflows.incidents.opening import Severity
from dataflows.incidents.settings import PUBLISH_DELAY, FoldSettings


def split(alarms: Sequence[Alarm], settings: FoldSettings) -> list[list[Alarm]]:
    """The alarms of each incident, in order. Some of these parts may be too slight to open one."""
    parts: list[_Part] = []
    for batch_end, batch in _batches(alarms):
        for alarm in batch:
            # A late alarm belongs to the part of its own time, or else to the one after that.
            own = max(bisect.bisect(parts, alarm.timed.seen, key=lambda part: part.start) - 1, 0)
            candidates = parts[own : own + 2]
            part = next((each for each in candidates if each.may_take(alarm, batch_end)), None)
            if part is None:
                start = max(alarm.timed.seen, parts[own].start) if parts else alarm.timed.seen
                part = _Part(start, settings)
                parts.insert(own + 1, part)
            part.add(alarm)
    return [sorted(part.alarms, key=lambda alarm: alarm.timed.order) for part in parts]


def _batches(alarms: Sequence[Alarm]) -> Iterator[tuple[int, list[Alarm]]]:
    """Batches of the alarms written within one publishing delay, each with that delay's end."""
    waiting = sorted(alarms, key=lambda alarm: alarm.timed.written)
    first = 0
    while first < len(waiting):
        end = waiting[first].timed.written + PUBLISH_DELAY
        after = bisect.bisect(waiting, end, first, key=lambda alarm: alarm.timed.written)
        yield end, sorted(waiting[first:after], key=lambda alarm: alarm.timed.order)
        first = after


class _Bounds(NamedTuple):
    """The times at which some alarms can end.

    An ending's time is infinite while a condition is open.
    """

    ending_seen: float = -math.inf
    ending_written: float = -math.inf
    timeout_in_event_time: float = -math.inf
    timeout_by_our_clock: float = -math.inf

    @classmethod
    def of(cls, alarm: Alarm, timeout: int) -> "_Bounds":
        timed = alarm.timed
        endings = [timed, *(condition.ending for condition in alarm.conditions)]
        return cls(
            max(ending.seen if ending else math.inf for ending in endings),
            max(ending.written if ending else math.inf for ending in endings),
            timed.seen + timeout,
            timed.seen_by_our_clock + timeout,
        )

    def joined(self, other: "_Bounds") -> "_Bounds":
        return _Bounds(*map(max, self, other))

    def end_in_event_time(self, written_by: int) -> float:
        is_known = self.ending_written <= written_by
        return min(self.ending_seen if is_known else math.inf, self.timeout_in_event_time)

    @property
    def end_by_our_clock(self) -> float:
        return min(self.ending_written, self.timeout_by_our_clock)


class _Part:
    def __init__(self, start: int, settings: FoldSettings) -> None:
        self.start = start
        self.alarms: list[Alarm] = []
        self._timeout = settings.timeout
        self._severity = Severity(settings.least_severity)
        self._published = math.inf
        self._bounds = _Bounds()

    def add(self, alarm: Alarm) -> None:
        self.alarms.append(alarm)
        self._bounds = self._bounds.joined(_Bounds.of(alarm, self._timeout))
        self._severity.add(alarm.key, alarm.weight())
        if self._severity.is_enough:
            self._published = min(self._published, alarm.timed.written + PUBLISH_DELAY)

    def may_take(self, alarm: Alarm, batch_end: int) -> bool:
        """False if the alarm would reopen an ended incident.

        An alarm that is already over does not.
        """
        if not self._severity.is_enough:
            return True
        seen, written = alarm.timed.seen, alarm.timed.written
        now, then = self._bounds, self._bounds.joined(_Bounds.of(alarm, self._timeout))
        if now.end_in_event_time(batch_end) < seen < then.end_in_event_time(batch_end):
            return False
        may_be_told_as_ended = max(now.end_by_our_clock, self._published) < written
        return not (may_be_told_as_ended and then.end_by_our_clock > written + PUBLISH_DELAY)
