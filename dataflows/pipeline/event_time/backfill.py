"""Tells a backfill from a clock that was set back, when most of a partition's keys go back in time.

Both go over old times in order. But a clock advances at the pace of Kafka's timestamps, while a
backfill comes in a burst. Where those timestamps show nothing, only the run's length is left to
go by: a backfill soon ends.
"""

import msgspec
import numpy as np

from connectors.records import ABSENT, Indexes, Readings

LONGEST_BACKFILL = 128
"""In intervals. It applies only where Kafka's timestamps do not show the pace."""

# Producers send in bursts, Telegraf every ten seconds, so a pace is measured over at least this.
_WINDOW_STEPS = 5
_WINDOW_MILLISECONDS = 20_000


class Pace(msgspec.Struct):
    """Event time against Kafka's timestamps, over tumbling windows. This is a stored format."""

    time: int = ABSENT
    written: int = ABSENT
    """The event time and Kafka's timestamp at the window's start."""
    steps: int = 0
    is_real_time: bool = False
    """Whether, in the last window, event time advanced at most twice as fast as the timestamps."""

    def measure(self, time: int, written: int) -> None:
        """Call it when event time has reached a new interval."""
        if written == ABSENT:
            return
        if self.written == ABSENT:
            self.time, self.written, self.steps = time, written, 0
            return
        self.steps += 1
        advance = time - self.time
        if self.steps >= _WINDOW_STEPS and advance >= _WINDOW_MILLISECONDS:
            self.is_real_time = advance <= 2 * (written - self.written)
            self.time, self.written, self.steps = time, written, 0


class OldRun(msgspec.Struct):
    """Rounds in a row whose median time is far behind the partition's. This is a stored format."""

    newest: int
    undoes_a_jump: bool = msgspec.field(default=False, name="undoes_a_leap")
    """Whether it began where the partition would be without its last, long jump forward."""
    intervals: int = 0
    pace: Pace = msgspec.field(default_factory=Pace)
    has_timestamps: bool = True
    """False once Kafka's timestamps have gone back too: the same wrong clock then sets both."""

    def advance(self, time: int, written: int, usual: Pace, every: int) -> None:
        """`usual` is the partition's pace before the run."""
        if ABSENT < written < usual.written:
            self.has_timestamps = False
        if is_new_interval(self.newest, time, every):
            self.newest = time
            self.intervals += 1
            self.pace.measure(time, written)

    def is_a_clock_set_back(self, usual: Pace) -> bool:
        if self.has_timestamps and self.pace.is_real_time:
            return True
        shows_a_burst = self.has_timestamps and usual.is_real_time and self.pace.written != ABSENT
        return not shows_a_burst and (self.undoes_a_jump or self.intervals >= LONGEST_BACKFILL)


def is_new_interval(before: int, after: int, every: int) -> bool:
    """Without intervals, when `every` is 0, each later time counts."""
    return after // every > before // every if every else after > before


def kafka_timestamps(readings: Readings, messages: Indexes | None) -> Indexes:
    """For each reading, that of its message, or ABSENT. `messages` is as in `Decoded`."""
    if messages is None or messages[0, 0] == ABSENT or not readings.has_own_times:
        return np.full(len(readings.positions), ABSENT)
    # One number for each partition and offset. Ranks stand for the offsets, which may be huge.
    offsets = np.unique(messages[:, 1])
    of_messages, of_readings = (
        positions[:, 0] * len(offsets) + np.searchsorted(offsets, positions[:, 1])
        for positions in (messages, readings.positions)
    )
    order = np.argsort(of_messages, kind="stable")
    timestamps: Indexes = messages[order[np.searchsorted(of_messages[order], of_readings)], 2]
    return timestamps
