"""A partition's clock: the median time of its keys.

It is computed record by record from that partition alone, so at a given offset it is the same in
every run. It advances in rounds. Each key votes with its newest time, and a round ends when most
keys have voted. So neither one wrong clock nor one host that flushes a buffer can move it.
"""

import itertools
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
from dataflows.pipeline.event_time.partition_time import (
    ActiveSpan,
    ClockId,
    PartitionProgress,
    PartitionTime,
    clock_id,
)
from dataflows.pipeline.event_time.timing import Timing

CONFIRMING_ROUNDS = 3
"""The clock jumps only after so many rounds in a row have shown the new time."""

_MOST_VOTERS = 255
_MOST_SPANS = 1024
# A round must end even if most keys have stopped. They count as gone ...
_MISSED_ROUNDS = 8  # ... when they have missed so many rounds,
_REPEATS_PER_KEY = 12  # ... when the others have voted again so many times for each known key,
_SUCCESSORS = 3  # ... or when so many new keys have advanced the leading time.
# One key that repeats old times is most likely flushing a buffer, so those votes count for little.
_FLUSH_WEIGHT = 1 / 256


class _EndedRound(NamedTuple):
    median: int
    max_step: int
    """The longest step to that median which is no jump."""


class PartitionClock(msgspec.Struct):
    """This is a stored format. The first four fields are those of `PartitionTime`."""

    time: int = ABSENT
    elapsed: int = 0
    jumped_to: int = msgspec.field(default=ABSENT, name="since")
    leading_time: int = msgspec.field(default=ABSENT, name="front")
    past_spans: tuple[ActiveSpan, ...] = msgspec.field(default=(), name="past")
    offset: int = -1
    reading_count: int = msgspec.field(default=0, name="readings")
    votes: dict[bytes, tuple[int, int, int]] = msgspec.field(default_factory=dict)
    """Per key, least recent first: its newest time, that time's round, and its first in it."""
    round: int = 0
    voters: int = 0
    """Keys that have voted in this round."""
    repeats: float = 0.0
    """Repeated votes since the last key that voted for the first time in this round."""
    successors: int = 0
    """New keys that have advanced `leading_time` in this round."""
    unconfirmed: list[int] = msgspec.field(default_factory=list, name="doubted")
    """The medians of the last rounds, while they are a jump away from `time`."""
    pace: Pace = msgspec.field(default_factory=Pace)
    old_run: OldRun | None = None

    def __post_init__(self) -> None:
        # Version 2 stored no leading time. Without one, every key would seem long absent.
        self.leading_time = max(self.leading_time, self.time)

    @property
    def now(self) -> PartitionTime:
        return PartitionTime(self.time, self.elapsed, self.jumped_to, self.leading_time)

    @property
    def progress(self) -> PartitionProgress:
        last_vote = next(reversed(self.votes.values()))[0] if self.votes else ABSENT
        newest = max(self.leading_time, last_vote)
        return PartitionProgress(
            self.offset, self.reading_count, self.now, newest, len(self.votes), self.past_spans
        )

    def observe(
        self, keys: Sequence[bytes], stamps: Sequence[int], written: Sequence[int], timing: Timing
    ) -> Indexes:
        """Take these readings, and return the `PartitionTime` after each, as (readings, 4).

        `stamps` are their event times, and `written` their Kafka timestamps or ABSENT.

        >>> stamps = [1, 2, 3, 9999, 5, 6]
        >>> times = PartitionClock().observe([b"a"] * 6, stamps, stamps, Timing(expiry=100))
        >>> times[2:, 0].tolist()
        [3, 3, 5, 6]
        """
        resolution, max_step = timing.resolution, timing.max_step
        times, starts = [self.now], [0]
        for i, (key, stamp) in enumerate(zip(keys, stamps, strict=True)):
            vote = self.votes.get(key)
            if stamp == ABSENT or (vote and stamp // resolution == vote[0] // resolution):
                continue
            before = self.round, self.leading_time
            if ended := self._vote(key, stamp, max_step):
                # The timestamp shows a pace only if it is a majority key's, and no copy of `stamp`.
                shows_pace = abs(stamp - ended.median) <= max_step and written[i] != stamp
                self._advance(ended, written[i] if shows_pace else ABSENT, timing)
            if (self.round, self.leading_time) != before:
                times.append(self.now)
                starts.append(i)
        self.reading_count += len(keys)
        return np.repeat(np.array(times, np.int64), np.diff([*starts, len(keys)]), axis=0)

    def _vote(self, key: bytes, stamp: int, max_step: int) -> _EndedRound | None:
        votes = self.votes
        if self.leading_time < stamp <= self.leading_time + max_step:
            self.leading_time = stamp
            self.successors += key not in votes

        voted_last = next(reversed(votes), None) == key
        _, last_round, first = votes.pop(key, (stamp, -1, stamp))
        if last_round == self.round:
            self.repeats += _FLUSH_WEIGHT if voted_last and stamp <= self.time else 1
        else:
            self.voters += 1
            self.repeats = 0.0
            first = stamp
        votes[key] = stamp, self.round, first
        if len(votes) > _MOST_VOTERS:
            del votes[next(iter(votes))]

        is_left_alone = (
            self.repeats > _REPEATS_PER_KEY * len(votes) and abs(stamp - first) > max_step
        )
        has_new_keys = self.successors >= _SUCCESSORS and self.leading_time - self.time > max_step
        if 2 * self.voters > len(votes) and not has_new_keys:
            return _EndedRound(self._end_round(_MISSED_ROUNDS), max_step)
        if is_left_alone or has_new_keys:
            # The other keys have gone, so the time that these few have covered has really passed.
            median = self._end_round(missed_rounds=0)
            return _EndedRound(median, max(max_step, min(median, self.leading_time) - self.time))
        return None

    def _end_round(self, missed_rounds: int) -> int:
        """Forget the keys that have missed more rounds than that, and return the median time."""
        votes = self.votes
        while next(iter(votes.values()))[1] < self.round - missed_rounds:
            del votes[next(iter(votes))]
        self.round += 1
        self.voters, self.repeats, self.successors = 0, 0.0, 0
        return sorted(vote[0] for vote in votes.values())[(len(votes) - 1) // 2]

    def _advance(self, ended: _EndedRound, written: int, timing: Timing) -> None:
        """Step to the round's median at once, or jump to it once that is confirmed."""
        median, max_step = ended
        if self.time != ABSENT and abs(median - self.time) <= max_step:
            if is_new_interval(self.time, median, timing.every):
                self.pace.measure(median, written)
            self.elapsed += max(median - self.time, 0)
            self.time = max(median, self.time)
            self.leading_time = max(median, self.leading_time)
            self.unconfirmed, self.old_run = [], None
            return

        self.unconfirmed = [*self.unconfirmed, median][-CONFIRMING_ROUNDS:]
        if median > self.time:
            self.old_run = None
        elif self._may_be_a_backfill(median, written, timing):
            return
        if len(self.unconfirmed) == CONFIRMING_ROUNDS:
            steps = [abs(new - old) for old, new in itertools.pairwise(self.unconfirmed)]
            is_steady = steps[-1] <= 2 * steps[0] + max_step
            if is_steady:
                self._jump(median, max_step)
                self.pace = Pace(median, written, is_real_time=self.pace.is_real_time)

    def _may_be_a_backfill(self, median: int, written: int, timing: Timing) -> bool:
        """Add a round whose median is far behind `time` to the run of such rounds."""
        if self.old_run is None or median < self.old_run.newest - timing.max_step:
            undoes_a_jump = self._undoes_a_jump(median, timing)
            self.old_run = OldRun(median, undoes_a_jump, pace=Pace(median, written))
        self.old_run.advance(median, written, self.pace, timing.every)
        return not self.old_run.is_a_clock_set_back(self.pace)

    def _undoes_a_jump(self, time: int, timing: Timing) -> bool:
        """Whether clocks that had jumped far ahead are right again: `time` is where the partition
        would be without that jump. No backfill would fill so long a gap."""
        if not self.past_spans:
            return False
        skipped = self.jumped_to - self.past_spans[-1].end
        is_long = skipped > LONGEST_BACKFILL * (timing.every or timing.max_step)
        return is_long and abs(self.time - skipped - time) <= CONFIRMING_ROUNDS * timing.max_step

    def _jump(self, time: int, max_step: int) -> None:
        if self.time != ABSENT:
            end = self.time + max_step if time > self.time else self.time
            self.elapsed += end - self.time
            ended = [ActiveSpan(self.jumped_to, end)]
            if (minority_end := min(self.leading_time, time)) > end:
                ended.append(ActiveSpan(end, minority_end, is_minority=True))
            self.past_spans = (*self.past_spans, *ended)[-_MOST_SPANS:]
        self.time = self.jumped_to = self.leading_time = time
        self.old_run = None


class PartitionClocks:
    """The clocks of all partitions that one process reads."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.partitions: dict[int, PartitionClock] = {}
        self._of_files: dict[bytes, PartitionClock] = {}
        self._updated: dict[ClockId, PartitionClock] = {}

    def observe(self, readings: Readings, messages: Indexes | None) -> Indexes:
        """Each reading's `PartitionTime`, as (readings, 4). `messages` is as in `Decoded`."""
        times = np.empty((len(readings.key_of), len(PartitionTime._fields)), np.int64)
        timestamps = kafka_timestamps(readings, messages)
        for owner, members in _by_clock(readings):
            clock = self._updated[owner] = self._clock(owner)
            keys = [readings.keys[code] for code in readings.key_of[members].tolist()]
            stamps, written = readings.positions[members, 2].tolist(), timestamps[members].tolist()
            times[members] = clock.observe(keys, stamps, written, self.timing)
            clock.offset = int(readings.positions[members[-1], 1])
        return times

    def time_of(self, partition: int) -> int:
        return self.partitions[partition].time if partition in self.partitions else ABSENT

    def take_updates(self) -> dict[ClockId, PartitionProgress]:
        """The progress of the clocks that have had readings since this was last called."""
        updated, self._updated = self._updated, {}
        return {owner: clock.progress for owner, clock in updated.items()}

    def _clock(self, owner: ClockId) -> PartitionClock:
        if isinstance(owner, bytes):
            return self._of_files.get(owner) or self._of_files.setdefault(owner, PartitionClock())
        return self.partitions.get(owner) or self.partitions.setdefault(owner, PartitionClock())


def _by_clock(readings: Readings) -> Iterator[tuple[ClockId, Indexes]]:
    """Each clock, with the indexes of its readings."""
    partitions = readings.positions[:, 0]
    owners = readings.key_of if partitions[0] == ABSENT else partitions
    order = np.argsort(owners, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        key = readings.keys[readings.key_of[members[0]]]
        yield clock_id(int(partitions[members[0]]), key), members
