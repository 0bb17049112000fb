"""`--every`: when each interval of a key's own clock opens and closes."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from connectors import times
from connectors.errors import log
from connectors.names import counted
from connectors.records import ABSENT, Position, key_text, width
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.agenda import AT_ONCE, Wish
from dataflows.pipeline.event_time.cells import Interval, skip
from dataflows.pipeline.event_time.clocks import Pulse
from dataflows.pipeline.event_time.frontier import PASSED, Frontier
from dataflows.pipeline.event_time.lanes import MOST_INTERVALS_AHEAD, Lane, Verdict
from dataflows.pipeline.event_time.row_maker import RowMaker
from dataflows.pipeline.event_time.sightings import Sighting, sightings_of
from dataflows.pipeline.event_time.timing import END_OF_TIME, Timing

_MOST_RISING = 5_000


class Refusal(NamedTuple):
    reading: int
    reason: str


class SetBack(NamedTuple):
    """The key's clock has gone back by this much, and is followed."""

    by: int


class Filled(NamedTuple):
    """Rows of intervals without a reading. They do not show that their key is still there."""

    rows: Batch


Rows = Batch | Filled


class Intervals(RowMaker):
    """This is a stored format. Intervals are numbered from 1970."""

    open: dict[int, Interval] = msgspec.field(default_factory=dict)
    closed: int = ABSENT
    lanes: dict[int, Lane] = msgspec.field(default_factory=dict)
    """By partition."""
    ahead: set[int] = msgspec.field(default_factory=set)
    """The intervals that were opened far ahead of the key's clock."""
    last_read: tuple[int, int, int] | None = None
    """The number, partition and offset of the last closed interval that had a reading."""
    has_heartbeat: bool = False
    """Whether any series is sent by the clock. If such a key stops, it may only be cut off, and
    send all later. So its empty intervals wait for its next reading."""

    @property
    def is_waiting(self) -> bool:
        """Whether it has readings that are still to become rows, apart from strays."""
        lanes = self.lanes.values()
        return not all(lane.is_away for lane in lanes) or self._first_end <= self._clock

    def follow(self, sums: tuple[str, ...], holds: tuple[str, ...]) -> None:
        """Take up another --sum or --hold than the key was stored under."""
        if sums != self.sums:
            self.sums, self.summed, self.has_heartbeat = sums, {}, False
        if holds != self.holds:
            self.holds, self.held, self.has_heartbeat = holds, {}, False

    def add(self, batch: Batch, timing: Timing) -> Iterator[Refusal | SetBack | Rows]:
        """The rows are those that need no frontier: of a file, or from before a new beginning."""
        numbers, last, pulses = iter(batch.floats), None, np.frombuffer(batch.pulses, "<i8")
        places = np.frombuffer(batch.positions, "<i8").reshape(-1, 3)
        table = np.concatenate([places, pulses.reshape(len(places), -1)], axis=1).tolist()
        for i, shape in enumerate(batch.each_shape()):
            partition, offset, *moments = table[i]
            if last != (partition, moments):  # The series of one collection share a verdict.
                last, seen = (partition, moments), Sighting(partition, *moments)
                yield from self._begin_anew_if_expired(batch.key, seen, timing)
                lane = self.lanes.get(partition) or self.lanes.setdefault(partition, Lane(seen))
                self._pass_idle_time(lane, functools.partial(_was_away, lane.last, seen), timing)
                if (verdict := lane.hear(seen, timing)) is Verdict.SET_BACK:
                    yield SetBack(lane.clock - seen.stamp)
                    yield from self.close_all(batch.key, timing)
                    self.lanes[partition] = Lane(seen, seen.stamp)
                if not (refusal := self._refusal(seen.stamp // self.every, verdict)):
                    interval = self._interval(seen, offset, timing)
            if refusal:
                yield Refusal(i, refusal)
                skip(numbers, width(shape.layout))
                continue
            self.has_heartbeat = self.has_heartbeat or self.comes_unprompted(shape)
            if shape.rising:
                self.rising.update(shape.rising)
            interval.add(shape, seen.stamp, numbers)
        if partition == ABSENT:
            yield from self.close_until(batch.key, self._clock - timing.lateness, timing)
        else:
            for partition, offset in dict(places[:, :2].tolist()).items():
                if partition in self.lanes:
                    self.lanes[partition].note_offset(offset)

    def note_repeat(self, reading: Batch, timing: Timing) -> None:
        """Take the place and time, but not the values, of a reading that the history also held."""
        [seen], offset = sightings_of(reading), Position.at(reading.positions, 0).offset
        if seen.stamp // self.every in self.open:
            lane = self.lanes.setdefault(seen.partition, Lane(seen))
            lane.hear(seen, timing)
            lane.note_offset(offset)
            self._interval(seen, offset, timing)

    def sweep(self, key: bytes, frontier: Frontier) -> Iterator[Rows]:
        """The rows to which no partition can add any more."""
        timing = frontier.timing
        for partition, lane in self.lanes.items():
            lane.settle(frontier.offset(partition))
            if not lane.is_away and not self._wait_for_absence(key, lane.last, frontier):
                lane.give_up_waiting(timing)
                lane.settled, lane.unsettled = lane.clock, []
            if lane.is_away and self._pass_idle_time(
                lane, self._is_away_for(key, lane, frontier), timing
            ):
                lane.settled, lane.unsettled = lane.clock, []
        before = max((lane.settled for lane in self.lanes.values()), default=ABSENT)
        before -= timing.lateness
        for number, interval in self.open.items():
            if frontier.time < self._due(number, interval, timing):
                before = min(before, number * self.every)
        yield from self.close_until(key, before, timing)

    def wishes(self, key: bytes, frontier: Frontier) -> Iterator[Wish]:
        ripe = self._first_end + frontier.timing.lateness
        for partition, lane in self.lanes.items():
            if self.open and lane.settled >= ripe:
                number = min(self.open)
                yield PASSED, self._due(number, self.open[number], frontier.timing)
            elif lane.unsettled and lane.clock >= ripe:
                yield ("offset", partition), next(o for o, c in lane.unsettled if c >= ripe)
            if not lane.is_away:
                yield from self._wait_for_absence(key, lane.last, frontier) or [AT_ONCE]
            elif needed := self._absence_for_next_empty(lane, frontier.timing):
                yield frontier.wait_for_absence(key, lane.last, needed) or AT_ONCE

    def finish(self, key: bytes, frontier: Frontier) -> Iterator[Rows]:
        """At the key's expiry or a replay's end, when others may long have gone on without it."""
        timing, has_expired = frontier.timing, bool(frontier.timing.expiry)
        for lane in self.lanes.values():
            is_away_for = self._is_away_for(key, lane, frontier)
            has_expired = has_expired and is_away_for(timing.expiry)
            if self._pass_idle_time(lane, is_away_for, timing):
                yield from self.close_until(key, lane.clock - timing.lateness, timing)
        yield from self.close_all(key, timing, has_expired)

    def close_all(self, key: bytes, timing: Timing, has_expired: bool = False) -> Iterator[Rows]:
        """Close every open interval, and forget the key's clocks, so that any time may follow.

        A key that has expired was idle meanwhile, so the empty intervals after those close too.
        """
        last_times = (lane.last_time(self.every) for lane in self.lanes.values())
        self.drop_strays(key, after=max(last_times, default=END_OF_TIME))
        last_end = (max(self.open, default=self.closed) + 1) * self.every
        yield from self.close_until(key, END_OF_TIME if has_expired else last_end, timing)
        self.closed, self.lanes, self.ahead, self.last_read = ABSENT, {}, set(), None
        if has_expired:
            self.summed, self.deltas, self.held, self.running = {}, {}, {}, {}
            self.totals, self.has_heartbeat = {}, False

    def drop_strays(self, key: bytes, after: int) -> None:
        """Intervals that the key's clock never reached make no rows, as in a job that runs on."""
        strays = sorted(number for number in self.open if number * self.every > after)
        for number in strays:
            del self.open[number]
        if strays:
            log.warning(
                "the key %r had readings in %s that its clock never reached, from %s on: they are "
                "left out",
                key_text(key),
                counted(len(strays), "interval"),
                times.to_text(strays[0] * self.every),
            )

    def close_until(self, key: bytes, before: int, timing: Timing) -> Iterator[Rows]:
        """The rows of the intervals that end by the time `before`, if there are any."""
        due = sorted(number for number in self.open if (number + 1) * self.every <= before)
        for run in _consecutive(due) if self._may_fill else [due] * bool(due):
            yield from self._fill(key, run[0], timing)
            intervals = [(number, self.open.pop(number)) for number in run]
            self.closed, self.last_read = run[-1], (run[-1], *intervals[-1][1].first[1:])
            if rows := self.rows(key, intervals):
                yield rows
        yield from self._fill(key, min([before // self.every, *self.open]), timing)
        if due and len(self.rising) > _MOST_RISING:
            self.rising.intersection_update(n for i in self.open.values() for n in i.cells)

    @property
    def _may_fill(self) -> bool:
        has_deltas = self.deltas or any(interval.spans for interval in self.open.values())
        return bool(self.sums or self.holds or has_deltas)

    def _fill(self, key: bytes, end: int, timing: Timing) -> Iterator[Filled]:
        """Close the empty intervals before the number `end`. They take the last reading's place."""
        if not (self.last_read and self.fills_gaps):
            return
        last, partition, offset = self.last_read
        if numbers := range(self.closed + 1, min(end, last + 1 + timing.most_filled)):
            self.closed = numbers[-1]
            empty = [(n, Interval((n * self.every, partition, offset))) for n in numbers]
            if rows := self.rows(key, empty):
                yield Filled(rows)

    @property
    def _is_idle_when_away(self) -> bool:
        return not self.has_heartbeat and self._may_fill

    def _pass_idle_time(
        self, lane: Lane, is_away_for: Callable[[int], bool], timing: Timing
    ) -> bool:
        """Move the clock of an idle key on, by as many intervals as others have gone without it.

        A sweep and the key's next reading both do this, so it does not matter which comes first.
        Returns whether the clock has moved.
        """
        clock = lane.clock
        while (needed := self._absence_for_next_empty(lane, timing)) and is_away_for(needed):
            lane.clock = lane.last.stamp + needed - timing.patience + timing.lateness
        return lane.clock > clock

    def _absence_for_next_empty(self, lane: Lane, timing: Timing) -> int | None:
        """For how long the key must have been away for its next empty interval to close."""
        if self.has_heartbeat or lane.clock == ABSENT or lane.leap != ABSENT or not self._may_fill:
            return None
        stamp = lane.last.stamp
        number = max((lane.clock - timing.lateness) // self.every, stamp // self.every + 1)
        is_newest = all(other.last.stamp <= stamp for other in self.lanes.values())
        if not is_newest or number > stamp // self.every + timing.most_filled:
            return None
        return (number + 1) * self.every - stamp + timing.patience

    @staticmethod
    def _is_away_for(key: bytes, lane: Lane, frontier: Frontier) -> Callable[[int], bool]:
        return lambda length: frontier.wait_for_absence(key, lane.last, length) is None

    @property
    def _clock(self) -> int:
        return max((lane.clock for lane in self.lanes.values()), default=ABSENT)

    @property
    def _first_end(self) -> int:
        return (min(self.open) + 1) * self.every if self.open else END_OF_TIME

    def _due(self, number: int, interval: Interval, timing: Timing) -> int:
        """The time by which partitions with a backlog have brought all that they have of it."""
        number = number if interval.moment == ABSENT else interval.moment // self.every
        return number * self.every + timing.span

    def _wait_for_absence(self, key: bytes, last: Sighting, frontier: Frontier) -> list[Wish]:
        """Any one of these would show that the key has left a lane. There are none if it has."""
        timing = frontier.timing
        if frontier.elapsed(last.partition) > last.mark + timing.patience:
            return []
        wishes: list[Wish] = [(("elapsed", last.partition), last.mark + timing.patience + 1)]
        # A partition that has stopped may yet flush, so it is given up only when it has to be.
        # Where a pause means zeros, that is at once.
        limit = timing.silent_after or timing.expiry
        if limit := timing.patience if self._is_idle_when_away else limit:
            wish = frontier.wait_for_absence(key, last, max(limit, timing.patience))
            return [*wishes, wish] if wish else []
        return wishes

    def _begin_anew_if_expired(self, key: bytes, seen: Sighting, timing: Timing) -> Iterator[Rows]:
        """Such a key may have been freed meanwhile, which must make no difference."""
        lanes = self.lanes.values()
        if (
            lanes
            and timing.expiry
            and all(e.last.absence_until(seen) > timing.expiry for e in lanes)
        ):
            yield from self.close_all(key, timing, has_expired=True)

    def _refusal(self, number: int, verdict: Verdict) -> str:
        if verdict is Verdict.LATE or number <= self.closed:
            return "late"
        if verdict is Verdict.AHEAD and number not in self.ahead:
            if len(self.ahead) >= MOST_INTERVALS_AHEAD:
                present = self._clock // self.every
                self.ahead = {each for each in self.ahead if each > present}
            if len(self.ahead) >= MOST_INTERVALS_AHEAD:
                return "early"
            self.ahead.add(number)
        return ""

    def _interval(self, seen: Sighting, offset: int, timing: Timing) -> Interval:
        number, place = seen.stamp // self.every, (seen.stamp, seen.partition, offset)
        interval = self.open.get(number) or self.open.setdefault(number, Interval(place))
        if place <= interval.first:
            interval.first, interval.pulse = place, Pulse(*seen[2:])
        elif self._was_opened_out_of_turn(number, seen, timing):
            interval.first, interval.pulse = place, Pulse(*seen[2:])
            interval.moment = ABSENT
        interval.moment = max(interval.moment, seen.moment(MOST_INTERVALS_AHEAD * self.every))
        return interval

    def _was_opened_out_of_turn(self, number: int, seen: Sighting, timing: Timing) -> bool:
        """Whether the history opened it, or a reading that was stamped far ahead when it came.

        Neither shows when the key was present in the partition, so `seen` must take its place.
        """
        interval = self.open[number]
        stamp, partition, _ = interval.first
        if partition == ABSENT and seen.partition != ABSENT:
            return True
        if number not in self.ahead:
            return False
        return Sighting(partition, stamp, *interval.pulse).absence_until(seen) > timing.patience


def _was_away(last: Sighting, seen: Sighting, length: int) -> bool:
    return last.absence_until(seen) > length


def _consecutive(numbers: list[int]) -> list[list[int]]:
    """
    >>> _consecutive([1, 2, 5, 6, 9])
    [[1, 2], [5, 6], [9]]
    """
    runs: list[list[int]] = []
    for number in numbers:
        if not runs or number > runs[-1][-1] + 1:
            runs.append([])
        runs[-1].append(number)
    return runs
