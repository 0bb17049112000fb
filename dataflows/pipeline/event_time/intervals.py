"""`--every`: one key's tumbling windows, which are called intervals.

An interval closes when the key's clock is `lateness` past its end, and no partition with a backlog
can still add to it. The clock of an absent key is advanced by a timer.
"""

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
from dataflows.pipeline.event_time.aggregates import Interval, skip
from dataflows.pipeline.event_time.arrivals import Arrival, arrivals_of
from dataflows.pipeline.event_time.key_clock import MOST_INTERVALS_AHEAD, KeyClock, Timeliness
from dataflows.pipeline.event_time.row_maker import RowMaker
from dataflows.pipeline.event_time.timing import END_OF_TIME, Timing
from dataflows.pipeline.event_time.watermark import AT_ONCE, Timer, Watermark

_MOST_RISING = 5_000  # With more names of counters than this, those out of use are forgotten.

_AbsenceTest = Callable[[int], bool]
"""Says whether the key has been absent for longer than the given time."""


class Refusal(NamedTuple):
    reading: int
    """Its index in the batch."""
    reason: str


class SetBack(NamedTuple):
    """The key's clock has gone back by this much, and its intervals go on from there."""

    by: int


class Filled(NamedTuple):
    """Rows of intervals without a reading. They do not show that their key is still sending."""

    rows: Batch


Rows = Batch | Filled


class Intervals(RowMaker):
    """This is a stored format. Intervals are numbered from 1970."""

    open: dict[int, Interval] = msgspec.field(default_factory=dict)
    closed: int = ABSENT
    """The number of the last that was closed."""
    clocks: dict[int, KeyClock] = msgspec.field(default_factory=dict, name="lanes")
    """The key's clock in each partition that it has come in."""
    ahead: set[int] = msgspec.field(default_factory=set)
    """The intervals that were opened far ahead of the key's clock."""
    last_read: tuple[int, int, int] | None = None
    """The number, partition and offset of the last closed interval that had a reading."""
    has_heartbeat: bool = False
    """Whether any series is sent periodically. If such a key stops, it may only be cut off, and
    send everything later. So its empty intervals wait for its next reading."""

    @property
    def has_pending_readings(self) -> bool:
        """Whether it has readings that are still to become rows, apart from those far ahead."""
        is_absent = all(clock.is_absent for clock in self.clocks.values())
        return not is_absent or self._first_end <= self._key_time

    def follow_settings(self, sums: tuple[str, ...], holds: tuple[str, ...]) -> None:
        """Adapt to another --sum or --hold than the key was stored under."""
        if sums != self.sums:
            self.sums, self.summed, self.has_heartbeat = sums, {}, False
        if holds != self.holds:
            self.holds, self.held, self.has_heartbeat = holds, {}, False

    def add(self, batch: Batch, timing: Timing) -> Iterator[Refusal | SetBack | Rows]:
        """Put each reading into its interval.

        Rows come only where no watermark is needed: from files, and when all intervals close since
        the key has expired or its clock was set back.
        """
        numbers, previous = iter(batch.floats), None
        positions = np.frombuffer(batch.positions, "<i8").reshape(-1, 3)
        partition_times = np.frombuffer(batch.partition_times, "<i8").reshape(len(positions), -1)
        table = np.concatenate([positions, partition_times], axis=1).tolist()
        for i, shape in enumerate(batch.each_shape()):
            partition, offset, *all_times = table[i]
            if previous != (partition, all_times):  # The series of one scrape are judged once.
                previous, arrival = (partition, all_times), Arrival(partition, *all_times)
                yield from self._close_all_if_expired(batch.key, arrival, timing)
                clock = self.clocks.get(partition) or self._new_clock(arrival)
                was_absent_for = functools.partial(_was_absent, clock.last, arrival)
                self._advance_idle_clock(clock, was_absent_for, timing)
                timeliness = clock.observe(arrival, timing)
                if timeliness is Timeliness.SET_BACK:
                    yield SetBack(clock.time - arrival.stamp)
                    yield from self.close_all(batch.key, timing)
                    self.clocks[partition] = KeyClock(arrival, arrival.stamp)
                refusal = self._reason_to_refuse(arrival.stamp // self.every, timeliness)
                if not refusal:
                    interval = self._interval_for(arrival, offset, timing)
            if refusal:
                yield Refusal(i, refusal)
                skip(numbers, width(shape.layout))
                continue
            self.has_heartbeat = self.has_heartbeat or self.is_periodic(shape)
            if shape.rising:
                self.rising.update(shape.rising)
            interval.add(shape, arrival.stamp, numbers)

        is_from_a_file = partition == ABSENT
        if is_from_a_file:
            yield from self.close_until(batch.key, self._key_time - timing.lateness, timing)
            return
        last_offsets = dict(positions[:, :2].tolist())
        for partition, offset in last_offsets.items():
            if partition in self.clocks:
                self.clocks[partition].note_offset(offset)

    def note_repeat(self, reading: Batch, timing: Timing) -> None:
        """Take the position and time, but not the values, of a reading that the history held."""
        [arrival], offset = arrivals_of(reading), Position.at(reading.positions, 0).offset
        if arrival.stamp // self.every in self.open:
            clock = self.clocks.get(arrival.partition) or self._new_clock(arrival)
            clock.observe(arrival, timing)
            clock.note_offset(offset)
            self._interval_for(arrival, offset, timing)

    def on_watermark(self, key: bytes, watermark: Watermark) -> Iterator[Rows]:
        """Close the intervals to which no partition can add any more."""
        timing = watermark.timing
        for partition, clock in self.clocks.items():
            clock.make_safe_until(watermark.offset(partition))
            if not clock.is_absent and not self._idle_timers(key, clock.last, watermark):
                clock.time_out(timing)
                clock.make_all_safe()
            if clock.is_absent:
                is_absent_for = _absence_test(key, clock, watermark)
                if self._advance_idle_clock(clock, is_absent_for, timing):
                    clock.make_all_safe()
        safe_time = max((clock.safe_time for clock in self.clocks.values()), default=ABSENT)
        end = safe_time - timing.lateness
        for number, interval in self.open.items():
            if watermark.time < self._complete_at(number, interval, timing):
                end = min(end, number * self.every)
        yield from self.close_until(key, end, timing)

    def timers(self, key: bytes, watermark: Watermark) -> Iterator[Timer]:
        """When `on_watermark` will next have something to do."""
        timing = watermark.timing
        closing_time = self._first_end + timing.lateness
        for partition, clock in self.clocks.items():
            if self.open and clock.safe_time >= closing_time:
                number = min(self.open)
                yield Timer("time", self._complete_at(number, self.open[number], timing))
            elif clock.pending and clock.time >= closing_time:
                offset = next(offset for offset, time in clock.pending if time >= closing_time)
                yield Timer("offset", offset, partition)
            if not clock.is_absent:
                yield from self._idle_timers(key, clock.last, watermark) or [AT_ONCE]
            elif needed := self._absence_for_next_empty(clock, timing):
                yield watermark.absence_timer(key, clock.last, needed) or AT_ONCE

    def finish(self, key: bytes, watermark: Watermark) -> Iterator[Rows]:
        """At the key's expiry or a replay's end. The key may have been absent for long."""
        timing, has_expired = watermark.timing, bool(watermark.timing.expiry)
        for clock in self.clocks.values():
            is_absent_for = _absence_test(key, clock, watermark)
            has_expired = has_expired and is_absent_for(timing.expiry)
            if self._advance_idle_clock(clock, is_absent_for, timing):
                yield from self.close_until(key, clock.time - timing.lateness, timing)
        yield from self.close_all(key, timing, has_expired)

    def close_all(self, key: bytes, timing: Timing, has_expired: bool = False) -> Iterator[Rows]:
        """Close every open interval, and forget the key's clocks, so that any time may follow.

        A key that has expired was idle meanwhile, so the empty intervals after those close too.
        """
        final_times = (clock.final_time(self.every) for clock in self.clocks.values())
        self.drop_unreached(key, after=max(final_times, default=END_OF_TIME))
        last_end = (max(self.open, default=self.closed) + 1) * self.every
        yield from self.close_until(key, END_OF_TIME if has_expired else last_end, timing)
        self.closed, self.clocks, self.ahead, self.last_read = ABSENT, {}, set(), None
        if has_expired:
            self.summed, self.deltas, self.held, self.running = {}, {}, {}, {}
            self.totals, self.has_heartbeat = {}, False

    def drop_unreached(self, key: bytes, after: int) -> None:
        """Intervals that the key's clock never reached make no rows, as in a job that runs on."""
        unreached = sorted(number for number in self.open if number * self.every > after)
        for number in unreached:
            del self.open[number]
        if unreached:
            log.warning(
                "the key %r had readings in %s that its clock never reached, from %s on: they are "
                "left out",
                key_text(key),
                counted(len(unreached), "interval"),
                times.to_text(unreached[0] * self.every),
            )

    def close_until(self, key: bytes, end: int, timing: Timing) -> Iterator[Rows]:
        """Close the intervals that are over by the time `end`, and yield their rows."""
        due = sorted(number for number in self.open if (number + 1) * self.every <= end)
        if due:
            # Empty intervals that get rows must come between the runs of those with readings.
            for run in _consecutive(due) if self._may_fill else [due]:
                yield from self._close_empty(key, run[0], timing)
                intervals = [(number, self.open.pop(number)) for number in run]
                _, partition, offset = intervals[-1][1].first
                self.closed, self.last_read = run[-1], (run[-1], partition, offset)
                if rows := self.rows(key, intervals):
                    yield rows
        yield from self._close_empty(key, min([end // self.every, *self.open]), timing)
        if due and len(self.rising) > _MOST_RISING:
            in_use = (name for interval in self.open.values() for name in interval.cells)
            self.rising.intersection_update(in_use)

    @property
    def _key_time(self) -> int:
        return max((clock.time for clock in self.clocks.values()), default=ABSENT)

    @property
    def _first_end(self) -> int:
        """Of the earliest open interval."""
        return (min(self.open) + 1) * self.every if self.open else END_OF_TIME

    @property
    def _may_fill(self) -> bool:
        """Whether an empty interval may get a row, of zeros or held values."""
        has_deltas = self.deltas or any(interval.spans for interval in self.open.values())
        return bool(self.sums or self.holds or has_deltas)

    def _new_clock(self, arrival: Arrival) -> KeyClock:
        clock = self.clocks[arrival.partition] = KeyClock(arrival)
        return clock

    def _close_empty(self, key: bytes, end: int, timing: Timing) -> Iterator[Filled]:
        """Those before the number `end`. Their rows get the last reading's partition and offset."""
        if not (self.last_read and self.fills_gaps):
            return
        last, partition, offset = self.last_read
        if numbers := range(self.closed + 1, min(end, last + 1 + timing.most_empty_intervals)):
            self.closed = numbers[-1]
            empty = [(n, Interval((n * self.every, partition, offset))) for n in numbers]
            if rows := self.rows(key, empty):
                yield Filled(rows)

    def _advance_idle_clock(
        self, clock: KeyClock, is_absent_for: _AbsenceTest, timing: Timing
    ) -> bool:
        """Advance it by as many intervals as the key has been absent for. True if it has moved.

        A timer and the key's next reading both do this, so it does not matter which comes first.
        """
        before = clock.time
        while (needed := self._absence_for_next_empty(clock, timing)) and is_absent_for(needed):
            clock.time = clock.last.stamp + needed - timing.idle_timeout + timing.lateness
        return clock.time > before

    def _absence_for_next_empty(self, clock: KeyClock, timing: Timing) -> int | None:
        """For how long the key must have been absent for its next empty interval to close."""
        if self.has_heartbeat or clock.time == ABSENT or clock.jump != ABSENT or not self._may_fill:
            return None
        stamp = clock.last.stamp
        number = max((clock.time - timing.lateness) // self.every, stamp // self.every + 1)
        is_newest = all(other.last.stamp <= stamp for other in self.clocks.values())
        if not is_newest or number > stamp // self.every + timing.most_empty_intervals:
            return None
        return (number + 1) * self.every - stamp + timing.idle_timeout

    def _complete_at(self, number: int, interval: Interval, timing: Timing) -> int:
        """The watermark from which no partition with a backlog can add to this interval."""
        if interval.latest_partition_time != ABSENT:  # The key's own clock may be off.
            number = interval.latest_partition_time // self.every
        return number * self.every + timing.open_for

    def _idle_timers(self, key: bytes, last: Arrival, watermark: Watermark) -> list[Timer]:
        """Any one of these would show that the key is absent from the partition of `last`.

        There are none if that is known already.
        """
        timing = watermark.timing
        due = last.absent_from + timing.idle_timeout + 1
        if watermark.elapsed(last.partition) >= due:
            return []
        timers = [Timer("elapsed", due, last.partition)]
        # A partition that has stopped altogether may yet flush a buffer. So the other partitions
        # close its intervals only where that is needed: for zeros, a silence or an expiry.
        absence_means_zeros = not self.has_heartbeat and self._may_fill
        limit = timing.idle_timeout if absence_means_zeros else timing.silent_after or timing.expiry
        if not limit:
            return timers
        timer = watermark.absence_timer(key, last, max(limit, timing.idle_timeout))
        return [*timers, timer] if timer else []

    def _close_all_if_expired(self, key: bytes, arrival: Arrival, timing: Timing) -> Iterator[Rows]:
        """A timer may or may not have expired the key meanwhile, and the rows must be the same."""
        if not (self.clocks and timing.expiry):
            return
        if all(_was_absent(clock.last, arrival, timing.expiry) for clock in self.clocks.values()):
            yield from self.close_all(key, timing, has_expired=True)

    def _reason_to_refuse(self, number: int, timeliness: Timeliness) -> str:
        """Empty if the reading is accepted. One far ahead then counts towards the limit."""
        if timeliness is Timeliness.LATE or number <= self.closed:
            return "late"
        if timeliness is Timeliness.AHEAD and number not in self.ahead:
            if len(self.ahead) >= MOST_INTERVALS_AHEAD:
                present = self._key_time // self.every
                self.ahead = {each for each in self.ahead if each > present}
            if len(self.ahead) >= MOST_INTERVALS_AHEAD:
                return "early"
            self.ahead.add(number)
        return ""

    def _interval_for(self, arrival: Arrival, offset: int, timing: Timing) -> Interval:
        """Open the reading's interval if need be, and note the reading's position in it."""
        number, position = arrival.stamp // self.every, (arrival.stamp, arrival.partition, offset)
        interval = self.open.get(number) or self.open.setdefault(number, Interval(position))
        if position <= interval.first:
            interval.first, interval.partition_time = position, arrival.partition_time
        elif self._was_opened_out_of_turn(number, arrival, timing):
            interval.first, interval.partition_time = position, arrival.partition_time
            interval.latest_partition_time = ABSENT
        time = arrival.clamped_time(MOST_INTERVALS_AHEAD * self.every)
        interval.latest_partition_time = max(interval.latest_partition_time, time)
        return interval

    def _was_opened_out_of_turn(self, number: int, arrival: Arrival, timing: Timing) -> bool:
        """Whether the history opened it, or a reading that was stamped far ahead when it came.

        Neither shows when the key was present in the partition, so `arrival` must replace it.
        """
        interval = self.open[number]
        stamp, partition, _ = interval.first
        if partition == ABSENT and arrival.partition != ABSENT:
            return True
        if number not in self.ahead:
            return False
        opener = Arrival(partition, stamp, *interval.partition_time)
        return _was_absent(opener, arrival, timing.idle_timeout)


def _was_absent(last: Arrival, arrival: Arrival, length: int) -> bool:
    return last.absence_until(arrival) > length


def _absence_test(key: bytes, clock: KeyClock, watermark: Watermark) -> _AbsenceTest:
    return lambda length: watermark.absence_timer(key, clock.last, length) is None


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
