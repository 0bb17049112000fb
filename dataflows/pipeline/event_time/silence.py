"""`--silent-after`: reports a key that stops while others keep sending, and its return.

A gap between two rows is a silence if the key's partition was active for that long without it. If
the partition paused too, it is a silence if most keys of the topic were active meanwhile.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec

from connectors import times
from connectors.events import WHOLE_KEY, Event, Place, stable_id
from connectors.records import ABSENT, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.arrivals import Arrival, arrivals_of
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.event_time.watermark import AT_ONCE, Timer, Watermark
from gsr_core.change import MOST_LISTED

_MOST_GAPS = 10_000  # A clock that keeps jumping into the future leaves gaps that stay undecided.


class Off(NamedTuple):
    """The channels that the key's detector has off."""

    names: tuple[str, ...] = ()
    total: int = 0


NOTHING_OFF = Off()


class GapEdge(NamedTuple):
    """The row before a gap, or the one after it. This is a stored format."""

    stamp: int
    row: int
    position: Position
    stored_arrival: Arrival | None = None
    """Version 2 has none."""
    off: Off = NOTHING_OFF
    """After this row."""

    @property
    def arrival(self) -> Arrival:
        partition, _, stamp = self.position
        return self.stored_arrival or Arrival.before_any_clock(partition, stamp)


class Gap(msgspec.Struct):
    before: GapEdge
    after: GapEdge | None = None
    """None while the gap lasts."""
    is_emitted: bool = msgspec.field(default=False, name="is_told")
    """Whether its `silent` event has been."""
    may_be_a_jump: bool = msgspec.field(default=False, name="is_doubted")
    """Whether the key's clock may only have been set forward."""


class EventContext(NamedTuple):
    """What an event needs beside its gap."""

    key: bytes
    timing: Timing
    topics: list[str]


class Silence(msgspec.Struct):
    """This is a stored format."""

    gaps: list[Gap] = msgspec.field(default_factory=list)
    """Those that wait for the watermark. The last is the open one, since the key's last row."""

    @classmethod
    def since(cls, reading: Batch, row: int) -> "Silence":
        """For a key whose last row, number `row`, was made of this reading."""
        return cls([Gap(_edge(reading, 0, arrivals_of(reading)[0], row))])

    def watch(
        self,
        rows: Batch,
        next_row: Callable[[], int],
        off: Callable[[], Off],
        context: EventContext,
    ) -> Iterator[Batch | Event]:
        """Pass the rows on in runs, with the events of the gaps between them.

        The caller must process each run before it asks for more: `next_row` and `off` depend on it.
        """
        arrivals, limit, start = arrivals_of(rows), context.timing.silent_after, 0
        for end in range(1, len(arrivals) + 1):
            if end < len(arrivals) and not _may_be_silence(arrivals[end - 1], arrivals[end], limit):
                continue
            if self.gaps:
                yield from self._end_gap(_edge(rows, start, arrivals[start], next_row()), context)
            self._decide_on_jump(arrivals[start:end], limit)
            yield rows.part(start, end)
            if arrivals[end - 1].stamp != ABSENT:
                last = _edge(rows, end - 1, arrivals[end - 1], max(next_row() - 1, 0))
                self.gaps.append(Gap(last._replace(off=off())))
            start = end

    def on_watermark(
        self, watermark: Watermark, is_absent: bool, context: EventContext
    ) -> Iterator[Event]:
        """`is_absent` says that the key has no reading in an open interval."""
        key, limit, undecided = context.key, context.timing.silent_after, []
        for gap in self.gaps:
            before = gap.before.arrival
            if gap.after is None:
                undecided.append(gap)
                is_waiting = is_absent and not gap.is_emitted
                if is_waiting and watermark.absence_timer(key, before, limit) is None:
                    gap.is_emitted = True
                    yield _silent_event(gap.before, context)
            elif gap.may_be_a_jump or watermark.time < before.stamp + limit:
                undecided.append(gap)
            elif watermark.activity_between(key, before, gap.after.arrival) > limit:
                yield from _events_of_ended_gap(gap, gap.after, context)
            elif min(watermark.time, watermark.majority_time) < gap.after.arrival.stamp + limit:
                undecided.append(gap)
        self.gaps = undecided[-_MOST_GAPS:]

    def timers(self, key: bytes, watermark: Watermark, is_absent: bool) -> Iterator[Timer]:
        """When `on_watermark` will next have something to do."""
        limit = watermark.timing.silent_after
        for gap in self.gaps:
            if gap.after is None and is_absent and not gap.is_emitted:
                yield watermark.absence_timer(key, gap.before.arrival, limit) or AT_ONCE
            elif gap.after and not gap.may_be_a_jump:
                due = gap.before.arrival.stamp + limit
                if watermark.time < due:
                    yield Timer("time", due)
                else:
                    yield Timer("total_elapsed", watermark.total_elapsed + 1)

    def _end_gap(self, after: GapEdge, context: EventContext) -> Iterator[Event]:
        gap, limit = self.gaps.pop(), context.timing.silent_after
        if gap.is_emitted or gap.before.arrival.absence_until(after.arrival) > limit:
            yield from _events_of_ended_gap(gap, after, context)
        elif gap.before.arrival.pause_until(after.arrival) > limit:
            self.gaps = [each for each in self.gaps if not each.may_be_a_jump]
            self.gaps.append(Gap(gap.before, after, may_be_a_jump=True))

    def _decide_on_jump(self, arrivals: list[Arrival], limit: int) -> None:
        """Drop the last gap if these readings show that it was only a jump of the key's clock."""
        gap = self.gaps[-1] if self.gaps else None
        if not (gap and gap.may_be_a_jump and gap.after):
            return
        before, resumed = gap.before.arrival, gap.after.arrival
        for arrival in arrivals:
            # The key's clock has come back, or the partition has gone on without a jump.
            if arrival.stamp < resumed.stamp or resumed.absence_until(arrival) > limit:
                self.gaps.pop()
                return
            if before.shows_a_real_pause(resumed, arrival):
                gap.may_be_a_jump = False
                return


def _may_be_silence(before: Arrival, after: Arrival, limit: int) -> bool:
    return before.absence_until(after) > limit or before.pause_until(after) > limit


def _edge(rows: Batch, i: int, arrival: Arrival, row: int) -> GapEdge:
    return GapEdge(arrival.stamp, row, Position.at(rows.positions, i), arrival)


def _events_of_ended_gap(gap: Gap, after: GapEdge, context: EventContext) -> Iterator[Event]:
    """`silent`, unless that has been emitted, and `recovered`, unless the key has expired."""
    silent, before, timing = _silent_event(gap.before, context), gap.before.arrival, context.timing
    if not gap.is_emitted:
        yield silent
    pause, absence = before.pause_until(after.arrival), before.absence_until(after.arrival)
    # The key's own time gives the length best, unless the key has flushed a buffer.
    length = pause if pause > timing.silent_after else max(absence, timing.silent_after)
    has_expired = 0 < timing.expiry < max(length, absence)
    if not has_expired:
        place = Place.of(after.row, after.position, context.topics)
        summary = f"is sending again after {times.duration_text(length)}"
        event = _event("recovered", gap.before, length, place, place, summary, context)
        yield msgspec.structs.replace(event, closes=silent.id)


def _silent_event(last: GapEdge, context: EventContext) -> Event:
    change, limit = Place.of(last.row, last.position, context.topics), context.timing.silent_after
    detected = Place(last.row, None, None, times.to_text(last.position.timestamp + limit))
    summary = f"stopped sending after {change.timestamp}, while other keys went on"
    return _event("silent", last, limit, detected, change, summary, context)


def _event(
    pattern: str,
    last: GapEdge,
    length: int,
    detected: Place,
    change: Place,
    summary: str,
    context: EventContext,
) -> Event:
    seconds, limit = length / 1000, context.timing.silent_after / 1000
    off, off_count = last.off
    if pattern == "silent" and WHOLE_KEY not in off:
        off, off_count = (WHOLE_KEY, *off)[:MOST_LISTED], off_count + 1
    return Event(
        id=stable_id(context.key, last.position.timestamp, last.row, "silent", pattern),
        key=context.key,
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
        off=list(off),
        off_count=off_count,
    )
