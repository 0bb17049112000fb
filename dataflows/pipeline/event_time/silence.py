"""`--silent-after`: a key that stops while others go on, and its return.

A gap between two rows is a silence if the key's partition went on for that long without it. If the
partition paused too, it is one if most keys of the topic went on meanwhile.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec

from connectors import times
from connectors.events import WHOLE_KEY, Event, Place, stable_id
from connectors.records import ABSENT, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.agenda import AT_ONCE, Wish
from dataflows.pipeline.event_time.frontier import PASSED, PROGRESS, Frontier
from dataflows.pipeline.event_time.sightings import Sighting, sightings_of
from dataflows.pipeline.event_time.timing import Timing
from gsr_core.change import MOST_LISTED

_MOST_GAPS = 10_000  # A clock that keeps leaping into the future leaves gaps that nothing settles.


class Off(NamedTuple):
    """The channels that the key's detector has off."""

    names: tuple[str, ...] = ()
    total: int = 0


NOTHING_OFF = Off()


class Mark(NamedTuple):
    """A row of the key."""

    moment: int
    row: int
    position: Position
    sighting: Sighting | None = None
    """Version 2 has none."""
    off: Off = NOTHING_OFF
    """After this row."""

    @property
    def seen(self) -> Sighting:
        stamp = self.position.timestamp
        return self.sighting or Sighting(self.position.partition, stamp, stamp, 0, ABSENT, stamp)


class Gap(msgspec.Struct):
    before: Mark
    after: Mark | None = None
    """None while it lasts."""
    is_told: bool = False
    is_doubted: bool = False
    """Whether it may be no more than a leap of the key's clock."""


class Scene(NamedTuple):
    key: bytes
    timing: Timing
    topics: list[str]


class Silence(msgspec.Struct):
    """This is a stored format."""

    gaps: list[Gap] = msgspec.field(default_factory=list)
    """Those that wait for the other partitions. The last is the one since the key's last row."""

    @classmethod
    def since(cls, reading: Batch, row: int) -> "Silence":
        """For a key whose last row, number `row`, was made of this reading."""
        return cls([Gap(_mark(reading, 0, sightings_of(reading)[0], row))])

    def watch(
        self, rows: Batch, next_row: Callable[[], int], off: Callable[[], Off], scene: Scene
    ) -> Iterator[Batch | Event]:
        """The rows again, in runs, and the events between. Take each run before the next."""
        seen, limit, start = sightings_of(rows), scene.timing.silent_after, 0
        for end in range(1, len(seen) + 1):
            if end < len(seen) and not _may_be_silence(seen[end - 1], seen[end], limit):
                continue
            if self.gaps:
                yield from self._end_gap(_mark(rows, start, seen[start], next_row()), scene)
            self._settle_doubt(seen[start:end], limit)
            yield rows.part(start, end)
            if seen[end - 1].stamp != ABSENT:
                last = _mark(rows, end - 1, seen[end - 1], max(next_row() - 1, 0))
                self.gaps.append(Gap(last._replace(off=off())))
            start = end

    def sweep(self, frontier: Frontier, is_away: bool, scene: Scene) -> Iterator[Event]:
        """`is_away` says that no reading of the key is on its way to becoming a row."""
        limit, waiting = scene.timing.silent_after, []
        for gap in self.gaps:
            before = gap.before.seen
            if gap.after is None:
                waiting.append(gap)
                if is_away and not (
                    gap.is_told or frontier.wait_for_absence(scene.key, before, limit)
                ):
                    gap.is_told = True
                    yield _stopped(gap.before, scene)
            elif gap.is_doubted or frontier.time < before.stamp + limit:
                waiting.append(gap)
            elif frontier.went_on_without(scene.key, before, gap.after.seen) > limit:
                yield from _both_ends(gap, gap.after, scene)
            elif min(frontier.time, frontier.majority_time) < gap.after.seen.stamp + limit:
                waiting.append(gap)
        self.gaps = waiting[-_MOST_GAPS:]

    def wishes(self, key: bytes, frontier: Frontier, is_away: bool) -> Iterator[Wish]:
        timing = frontier.timing
        for gap in self.gaps:
            if gap.after is None and is_away and not gap.is_told:
                wish = frontier.wait_for_absence(key, gap.before.seen, timing.silent_after)
                yield wish or AT_ONCE
            elif gap.after and not gap.is_doubted:
                due = gap.before.seen.stamp + timing.silent_after
                yield (
                    (PASSED, due)
                    if frontier.time < due
                    else (PROGRESS, frontier.level(PROGRESS) + 1)
                )

    def _end_gap(self, after: Mark, scene: Scene) -> Iterator[Event]:
        gap, limit = self.gaps.pop(), scene.timing.silent_after
        if gap.is_told or gap.before.seen.absence_until(after.seen) > limit:
            yield from _both_ends(gap, after, scene)
        elif gap.before.seen.pause_until(after.seen) > limit:
            self.gaps = [each for each in self.gaps if not each.is_doubted]
            self.gaps.append(Gap(gap.before, after, is_doubted=True))

    def _settle_doubt(self, run: list[Sighting], limit: int) -> None:
        for gap in self.gaps[-1:]:
            if gap.is_doubted and gap.after:
                before, back = gap.before.seen, gap.after.seen
                for each in run:
                    # The key's clock has come back, or the partition has gone on without a leap.
                    if each.stamp < back.stamp or back.absence_until(each) > limit:
                        self.gaps.pop()
                        return
                    if before.shows_a_real_pause(back, each):
                        gap.is_doubted = False
                        return


def _may_be_silence(before: Sighting, after: Sighting, limit: int) -> bool:
    return before.absence_until(after) > limit or before.pause_until(after) > limit


def _mark(rows: Batch, i: int, seen: Sighting, row: int) -> Mark:
    return Mark(seen.stamp, row, Position.at(rows.positions, i), seen)


def _both_ends(gap: Gap, after: Mark, scene: Scene) -> Iterator[Event]:
    stopped, before, timing = _stopped(gap.before, scene), gap.before.seen, scene.timing
    if not gap.is_told:
        yield stopped
    pause, absence = before.pause_until(after.seen), before.absence_until(after.seen)
    # The key's own clock tells the length best, unless it has flushed what it had kept.
    length = pause if pause > timing.silent_after else max(absence, timing.silent_after)
    if not 0 < timing.expiry < max(length, absence):
        place = Place.of(after.row, after.position, scene.topics)
        summary = f"is sending again after {times.duration_text(length)}"
        event = _event("recovered", gap.before, length, place, place, summary, scene)
        yield msgspec.structs.replace(event, closes=stopped.id)


def _stopped(last: Mark, scene: Scene) -> Event:
    change, limit = Place.of(last.row, last.position, scene.topics), scene.timing.silent_after
    detected = Place(last.row, None, None, times.to_text(last.position.timestamp + limit))
    summary = f"stopped sending after {change.timestamp}, while other keys went on"
    return _event("silent", last, limit, detected, change, summary, scene)


def _event(
    pattern: str, last: Mark, length: int, found: Place, change: Place, summary: str, scene: Scene
) -> Event:
    seconds, limit = length / 1000, scene.timing.silent_after / 1000
    off, off_count = last.off
    if pattern == "silent" and WHOLE_KEY not in off:
        off, off_count = (WHOLE_KEY, *off)[:MOST_LISTED], off_count + 1
    return Event(
        id=stable_id(scene.key, last.position.timestamp, last.row, "silent", pattern),
        key=scene.key,
        kind="silent",
        detected=found,
        change=change,
        window=0,
        statistic=seconds,
        threshold=limit,
        channels=[],
        pattern=pattern,
        severity=seconds / limit,
        summary=summary,
        raised_by="silence",
        off=list(off),
        off_count=off_count,
    )
