"""Each partition's own time: that of the majority of its keys.

It is worked out record by record from the partition alone, so at a given offset it is the same in
every run. It moves in rounds. A round ends when most keys have brought a new time, so neither a
wrong clock nor one host that flushes a buffer can move it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from connectors.records import ABSENT, Indexes, Readings
from dataflows.pipeline.event_time.backfill import (
    LONGEST_BACKFILL,
    OldRun,
    Pace,
    is_new_interval,
    kafka_timestamps,
)
from dataflows.pipeline.event_time.timing import Timing

Owner = int | bytes
"""Whose clock it is: a partition's or, since files may come in any order, a key's of a file."""

CONFIRMING_ROUNDS = 3
"""A leap is believed in the third round that shows it."""

_MOST_WITNESSES = 255
_MISSED_ROUNDS = 8  # A key that has missed so many has gone.
_REPEATS_PER_KEY = 12  # After so many for each key, those that have not voted have gone too.
_SUCCESSORS = 3  # They also have when so many new keys have carried the time on.
_FLUSH_WEIGHT = 1 / 256  # One key that repeats old times is far more likely to be flushing.
_MOST_STRETCHES = 1024


class Pulse(NamedTuple):
    """A partition's clock, as a reading found it."""

    time: int = ABSENT
    elapsed: int = 0
    """For how long the partition has gone on. It never goes back, and a leap adds one stride."""
    since: int = ABSENT
    """The time after its last leap."""
    front: int = ABSENT
    """The latest time that any of its keys has reached from `time` without a leap."""


class Stretch(NamedTuple):
    """A span of time in which a partition went on."""

    start: int
    end: int
    is_minority: bool = False
    """Whether only a few of its keys did."""


class Course(NamedTuple):
    """What keys need to know of a partition between their own readings."""

    offset: int
    """Of its last reading."""
    readings: int
    pulse: Pulse
    newest: int
    """The time at which it would have stopped, if nothing more came."""
    keys: int
    past: tuple[Stretch, ...]


class Clock(msgspec.Struct):
    """This is a stored format."""

    time: int = ABSENT
    elapsed: int = 0
    since: int = ABSENT
    front: int = ABSENT
    past: tuple[Stretch, ...] = ()
    offset: int = -1
    readings: int = 0
    votes: dict[bytes, tuple[int, int, int]] = msgspec.field(default_factory=dict)
    """Per key, the longest unheard first: its newest time, that round, and its first time in it."""
    round: int = 0
    voters: int = 0
    repeats: float = 0.0
    """Votes since a key last voted for the first time in this round."""
    successors: int = 0
    """New keys that have moved `front` on in this round."""
    doubted: list[int] = msgspec.field(default_factory=list)
    """The medians of the last rounds, while they are a leap away from `time`."""
    pace: Pace = msgspec.field(default_factory=Pace)
    old_run: OldRun | None = None

    def __post_init__(self) -> None:
        # Version 2 stored no `front`. Measured from none, every key would seem long absent.
        self.front = max(self.front, self.time)

    @property
    def pulse(self) -> Pulse:
        return Pulse(self.time, self.elapsed, self.since, self.front)

    @property
    def course(self) -> Course:
        last = next(reversed(self.votes.values()))[0] if self.votes else ABSENT
        newest = max(self.front, last)
        return Course(self.offset, self.readings, self.pulse, newest, len(self.votes), self.past)

    def hear(
        self, keys: Sequence[bytes], stamps: Sequence[int], written: Sequence[int], timing: Timing
    ) -> Indexes:
        """The pulse after each of these readings, as (readings, 4).

        `written` has Kafka's timestamp of each, or ABSENT.

        >>> stamps = [1, 2, 3, 9999, 5, 6]
        >>> Clock().hear([b"a"] * 6, stamps, stamps, Timing(expiry=100))[2:, 0].tolist()
        [3, 3, 5, 6]
        """
        tick, stride, pulses, starts = timing.tick, timing.stride, [self.pulse], [0]
        for i, (key, stamp) in enumerate(zip(keys, stamps, strict=True)):
            vote = self.votes.get(key)
            if stamp != ABSENT and (vote is None or stamp // tick != vote[0] // tick):
                before = self.round, self.front
                if ended := self._vote(key, stamp, stride):
                    median, longest_step = ended
                    # The timestamp must be of the majority, and more than a copy of the time.
                    is_telling = abs(stamp - median) <= stride and written[i] != stamp
                    self._follow(median, written[i] if is_telling else ABSENT, longest_step, timing)
                if (self.round, self.front) != before:
                    pulses.append(self.pulse)
                    starts.append(i)
        self.readings += len(keys)
        return np.repeat(np.array(pulses, np.int64), np.diff([*starts, len(keys)]), axis=0)

    def _vote(self, key: bytes, stamp: int, stride: int) -> tuple[int, int] | None:
        """If this ends a round: its median, and the longest step to it that is no leap."""
        votes = self.votes
        if self.front < stamp <= self.front + stride:
            self.front, self.successors = stamp, self.successors + (key not in votes)
        is_run = next(reversed(votes), None) == key
        _, last_round, first = votes.pop(key, (stamp, -1, stamp))
        if last_round == self.round:
            self.repeats += _FLUSH_WEIGHT if is_run and stamp <= self.time else 1
        else:
            self.voters, self.repeats, first = self.voters + 1, 0.0, stamp
        votes[key] = stamp, self.round, first
        if len(votes) > _MOST_WITNESSES:
            del votes[next(iter(votes))]
        has_gone_on = self.repeats > _REPEATS_PER_KEY * len(votes) and abs(stamp - first) > stride
        is_replaced = self.successors >= _SUCCESSORS and self.front - self.time > stride
        if 2 * self.voters > len(votes) and not is_replaced:
            return self._end_round(_MISSED_ROUNDS), stride
        if has_gone_on or is_replaced:
            # The others have gone, so the time through which the few went on has really passed.
            median = self._end_round(0)
            return median, max(stride, min(median, self.front) - self.time)
        return None

    def _end_round(self, missed: int) -> int:
        votes = self.votes
        while next(iter(votes.values()))[1] < self.round - missed:
            del votes[next(iter(votes))]
        self.round, self.voters, self.repeats, self.successors = self.round + 1, 0, 0.0, 0
        return sorted(vote[0] for vote in votes.values())[(len(votes) - 1) // 2]

    def _follow(self, median: int, written: int, stride: int, timing: Timing) -> None:
        if self.time != ABSENT and abs(median - self.time) <= stride:
            if is_new_interval(self.time, median, timing.every):
                self.pace.measure(median, written)
            self.elapsed += max(median - self.time, 0)
            self.time, self.front = max(median, self.time), max(median, self.front)
            self.doubted, self.old_run = [], None
            return
        self.doubted = [*self.doubted, median][-CONFIRMING_ROUNDS:]
        if median > self.time:
            self.old_run = None
        elif self._may_be_a_backfill(median, written, timing):
            return
        if len(self.doubted) == CONFIRMING_ROUNDS:
            first, second, _ = self.doubted
            if abs(median - second) <= 2 * abs(second - first) + stride:
                self._leap(median, stride)
                self.pace = Pace(median, written, is_real_time=self.pace.is_real_time)

    def _may_be_a_backfill(self, median: int, written: int, timing: Timing) -> bool:
        """Note a round whose median is far behind `time`."""
        if self.old_run is None or median < self.old_run.newest - timing.stride:
            self.old_run = OldRun(
                median, self._undoes_a_leap(median, timing), pace=Pace(median, written)
            )
        self.old_run.advance(median, written, self.pace, timing.every)
        return not self.old_run.is_a_clock_set_back(self.pace)

    def _undoes_a_leap(self, time: int, timing: Timing) -> bool:
        """Clocks that were far ahead are right again. No backfill would fill so long a gap."""
        if not self.past:
            return False
        skipped = self.since - self.past[-1].end
        is_long = skipped > LONGEST_BACKFILL * (timing.every or timing.stride)
        return is_long and abs(self.time - skipped - time) <= CONFIRMING_ROUNDS * timing.stride

    def _leap(self, time: int, stride: int) -> None:
        if self.time != ABSENT:
            end = self.time + stride * (time > self.time)
            self.elapsed += end - self.time
            ended = [Stretch(self.since, end)]
            if min(self.front, time) > end:
                ended.append(Stretch(end, min(self.front, time), is_minority=True))
            self.past = (*self.past, *ended)[-_MOST_STRETCHES:]
        self.time = self.since = self.front = time
        self.old_run = None


class Clocks:
    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.partitions: dict[int, Clock] = {}
        self._of_files: dict[bytes, Clock] = {}
        self._changed: dict[Owner, Clock] = {}

    def read(self, readings: Readings, messages: Indexes | None) -> Indexes:
        """Each reading's partition's pulse, as (readings, 4). `messages` is as in `Decoded`."""
        pulses = np.empty((len(readings.key_of), len(Pulse._fields)), np.int64)
        timestamps = kafka_timestamps(readings, messages)
        for owner, members in _groups(readings):
            clock = self._changed[owner] = self._clock(owner)
            keys = [readings.keys[code] for code in readings.key_of[members].tolist()]
            stamps, written = readings.positions[members, 2].tolist(), timestamps[members].tolist()
            pulses[members] = clock.hear(keys, stamps, written, self.timing)
            clock.offset = int(readings.positions[members[-1], 1])
        return pulses

    def time_of(self, partition: int) -> int:
        return self.partitions[partition].time if partition in self.partitions else ABSENT

    def take_news(self) -> dict[Owner, Course]:
        """Of the clocks that have heard readings since this was last called."""
        changed, self._changed = self._changed, {}
        return {owner: clock.course for owner, clock in changed.items()}

    def _clock(self, owner: Owner) -> Clock:
        if isinstance(owner, bytes):
            return self._of_files.get(owner) or self._of_files.setdefault(owner, Clock())
        return self.partitions.get(owner) or self.partitions.setdefault(owner, Clock())


def owner_of(partition: int, key: bytes) -> Owner:
    return key if partition == ABSENT else partition


def _groups(readings: Readings) -> Iterator[tuple[Owner, Indexes]]:
    partitions = readings.positions[:, 0]
    owners = readings.key_of if partitions[0] == ABSENT else partitions
    order = np.argsort(owners, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        key = readings.keys[readings.key_of[members[0]]]
        yield owner_of(int(partitions[members[0]]), key), members
