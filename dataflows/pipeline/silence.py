"""`--silent-after`: a key that stops while its topic goes on, and its return.

Both are judged from times alone, and only once all partitions have passed them, so a backlog or a
crash changes neither.
"""

from typing import NamedTuple

import msgspec

from connectors import times
from connectors.events import Event, Place, stable_id
from connectors.records import ABSENT, Position
from dataflows.pipeline.timing import END_OF_TIME, Timing
from dataflows.pipeline.watermark import Activity


class Mark(NamedTuple):
    """A row of the key."""

    moment: int
    """Its time, or its partition's then if that is later."""
    row: int
    position: Position


class Gap(msgspec.Struct):
    before: Mark
    after: Mark | None = None
    """None while it lasts."""
    is_told: bool = False


class Scene(NamedTuple):
    key: bytes
    timing: Timing
    activity: Activity
    topics: list[str]


class Silence(msgspec.Struct):
    """This is a stored format."""

    gaps: list[Gap] = msgspec.field(default_factory=list)
    """Those not judged yet. The last is the one since the key's last row."""

    @property
    def moment(self) -> int:
        return self.gaps[-1].before.moment if self.gaps else ABSENT

    @property
    def is_settled(self) -> bool:
        return all(gap.is_told and not gap.after for gap in self.gaps)

    def hear(self, first: Mark, last: Mark, limit: int) -> None:
        """A run of rows whose moments are no further than `limit` apart."""
        if self.gaps:
            gap = self.gaps.pop()
            if gap.is_told or first.moment - gap.before.moment > limit:
                gap.after = first
                self.gaps.append(gap)
        for gap in self.gaps:
            if gap.after and gap.after.moment - first.moment > limit:
                gap.after = first  # what seemed to end it had a wrong time
        self.gaps.append(Gap(last))

    def judge(self, passed: int, scene: Scene) -> list[Event]:
        """The events that are certain once all rows before the time `passed` have been heard."""
        events, waiting = [], []
        for gap in self.gaps:
            end = gap.after.moment if gap.after else END_OF_TIME
            if not gap.is_told and (when := _silent_at(gap.before, scene)) < min(end, passed):
                gap.is_told = True
                events.append(_stopped(gap.before, when, scene))
            if end >= passed:
                waiting.append(gap)
            elif gap.is_told and gap.after:
                has_expired = 0 < scene.timing.expiry < end - gap.before.moment
                events += [] if has_expired else [_returned(gap.before, gap.after, scene)]
        self.gaps = waiting
        return events

    def due(self, passed: int, timing: Timing) -> int:
        """When it is next worth judging."""
        moments = [gap.after.moment + 1 for gap in self.gaps if gap.after]
        moments += [g.before.moment + timing.silent_after for g in self.gaps if not g.is_told]
        return max(min(moments, default=END_OF_TIME), (passed // timing.slot + 1) * timing.slot)


def _silent_at(last: Mark, scene: Scene) -> int:
    """The topic must be active twice, half the limit apart. A pause of all keys then tells nothing:
    when it ends, each key has that long to come back."""
    limit, slot = scene.timing.silent_after, scene.timing.slot
    first = scene.activity.first_from(-((-last.moment - limit // 2) // slot))
    if first is None:
        return END_OF_TIME
    earliest = max(first * slot + limit // 2, last.moment + limit)
    second = scene.activity.first_from(-(-earliest // slot))
    return END_OF_TIME if second is None else second * slot


def _stopped(last: Mark, when: int, scene: Scene) -> Event:
    change = Place.of(last.row, last.position, scene.topics)
    detected = Place(last.row, None, None, times.to_text(when))
    summary = f"stopped sending after {change.timestamp}, while other keys went on"
    return _event("silent", last, when, detected, change, summary, scene)


def _returned(last: Mark, first: Mark, scene: Scene) -> Event:
    place = Place.of(first.row, first.position, scene.topics)
    summary = f"is sending again after {times.duration_text(first.moment - last.moment)}"
    return _event("recovered", last, first.moment, place, place, summary, scene)


def _event(
    pattern: str, last: Mark, when: int, detected: Place, change: Place, summary: str, scene: Scene
) -> Event:
    seconds, limit = (when - last.moment) / 1000, scene.timing.silent_after / 1000
    return Event(
        id=stable_id(scene.key, last.position.timestamp, last.row, "silent", pattern),
        key=scene.key,
        kind="silent",
        detected=detected,
        change=change,
        window=0,
        statistic=seconds,
        threshold=limit,
        channels=[],
        pattern=pattern,
        severity=seconds / limit,
        summary=summary,
        raised_by="silence",
    )
