"""A key's own clock in one partition: the per-key watermark that closes its intervals."""

import enum

import msgspec

from connectors.records import ABSENT
from dataflows.pipeline.event_time.arrivals import Arrival
from dataflows.pipeline.event_time.timing import Timing

CONFIRMING_INTERVALS = 8
"""A clock counts as set back once its readings have been late for so many intervals in a row."""

MOST_INTERVALS_AHEAD = 512
"""How many intervals a key may have open far ahead of its clock."""


class Timeliness(enum.Enum):
    ON_TIME = enum.auto()
    AHEAD = enum.auto()
    LATE = enum.auto()
    SET_BACK = enum.auto()


class KeyClock(msgspec.Struct, gc=False):
    """This is a stored format."""

    last: Arrival
    time: int = msgspec.field(default=ABSENT, name="clock")
    """The key's newest time, apart from an unconfirmed jump."""
    jump: int = msgspec.field(default=ABSENT, name="leap")
    """A time far ahead of that, which waits for a second reading to confirm it."""
    late: list[Arrival] = msgspec.field(default_factory=list, name="behind")
    """The first late reading of each of the last intervals, since one was on time."""
    is_absent: bool = msgspec.field(default=False, name="is_away")
    """Whether `idle_timeout` has passed since its last reading."""
    pending: list[tuple[int, int]] = msgspec.field(default_factory=list, name="unsettled")
    """The offsets that the watermark has not passed yet, each with `time` as it was there."""
    safe_time: int = msgspec.field(default=ABSENT, name="settled")
    """`time` at the last offset that the watermark has passed. Intervals close by this, since the
    key's other partitions may not have been read any further."""

    def observe(self, arrival: Arrival, timing: Timing) -> Timeliness:
        if self.last.absence_until(arrival) > timing.idle_timeout:
            self.time_out(timing)
        self.last, self.is_absent = arrival, False
        stamp, every = arrival.stamp, timing.every
        if stamp + timing.lateness < self.time:
            return self._observe_late(arrival, every)
        self.late = []

        confirms_jump = self.jump != ABSENT and stamp // every != self.jump // every
        if confirms_jump:
            self.time = max(self.time, min(self.jump, stamp))
        is_far_ahead = stamp > self.time + timing.open_for
        if is_far_ahead and abs(stamp - arrival.leading_time) > timing.open_for:
            self.jump = stamp
            return Timeliness.AHEAD
        self.time, self.jump = max(self.time, stamp), ABSENT
        return Timeliness.ON_TIME

    def time_out(self, timing: Timing) -> None:
        """The key is absent, so advance the clock far enough to close its last interval."""
        if not self.is_absent and (newest := self.final_time(timing.every)) != ABSENT:
            end = (newest // timing.every + 1) * timing.every
            self.time = end + timing.lateness
            if self.jump <= newest:
                self.jump = ABSENT
        self.is_absent = True

    def final_time(self, every: int) -> int:
        """The key's time if no more comes. An unconfirmed jump counts, unless it is absurd."""
        known = max(self.time, self.last.leading_time)
        is_absurd = self.time != ABSENT and self.jump > known + MOST_INTERVALS_AHEAD * every
        return self.time if is_absurd else max(self.time, self.jump)

    def note_offset(self, offset: int) -> None:
        """The key has been given its partition's readings up to this offset."""
        if self.time > (self.pending[-1][1] if self.pending else self.safe_time):
            self.pending.append((offset, self.time))

    def make_safe_until(self, offset: int) -> None:
        """The watermark has passed this offset."""
        while self.pending and self.pending[0][0] <= offset:
            self.safe_time = self.pending.pop(0)[1]

    def make_all_safe(self) -> None:
        self.safe_time, self.pending = self.time, []

    def _observe_late(self, arrival: Arrival, every: int) -> Timeliness:
        """Old readings that are sent again come in a burst. Those of a clock that was set back
        advance at the pace of their partition."""
        step = arrival.stamp // every - self.late[-1].stamp // every if self.late else 1
        if step == 0:
            return Timeliness.LATE
        self.late = [*self.late, arrival][-CONFIRMING_INTERVALS - 1 :] if step > 0 else [arrival]
        first = self.late[0]
        keeps_pace = 2 * (arrival.time - first.time) >= arrival.stamp - first.stamp
        partition_went_back = arrival.time < first.time
        if len(self.late) > CONFIRMING_INTERVALS and (keeps_pace or partition_went_back):
            return Timeliness.SET_BACK
        return Timeliness.LATE
