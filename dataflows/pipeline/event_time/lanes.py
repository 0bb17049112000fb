"""A key's own clock in one partition, by which its readings are in step, ahead or late."""

import enum

import msgspec

from connectors.records import ABSENT
from dataflows.pipeline.event_time.sightings import Sighting
from dataflows.pipeline.event_time.timing import Timing

CONFIRMING_INTERVALS = 8
"""A clock has been set back once it has been late for so many intervals in a row."""

MOST_INTERVALS_AHEAD = 512
"""That a key may open far ahead of its own clock, or keep open because that clock is fast."""


class Verdict(enum.Enum):
    IN_STEP = enum.auto()
    AHEAD = enum.auto()
    LATE = enum.auto()
    SET_BACK = enum.auto()


class Lane(msgspec.Struct, gc=False):
    """This is a stored format."""

    last: Sighting
    clock: int = ABSENT
    """The key's newest time that is believed."""
    leap: int = ABSENT
    """A newer one, far ahead, that waits for a second like it."""
    behind: list[Sighting] = msgspec.field(default_factory=list)
    """The first late reading of each of the last intervals, since one was in step."""
    is_away: bool = False
    unsettled: list[tuple[int, int]] = msgspec.field(default_factory=list)
    """Offsets, each with the clock there, that other partitions may not have kept up with."""
    settled: int = ABSENT

    def hear(self, seen: Sighting, timing: Timing) -> Verdict:
        if self.last.absence_until(seen) > timing.patience:
            self.give_up_waiting(timing)
        self.last, self.is_away, stamp, every = seen, False, seen.stamp, timing.every
        if stamp + timing.lateness < self.clock:
            return self._hear_late(seen, every)
        self.behind = []
        if self.leap != ABSENT and stamp // every != self.leap // every:
            self.clock = max(self.clock, min(self.leap, stamp))
        if stamp > self.clock + timing.span and abs(stamp - seen.front) > timing.span:
            self.leap = stamp
            return Verdict.AHEAD
        self.clock, self.leap = max(self.clock, stamp), ABSENT
        return Verdict.IN_STEP

    def give_up_waiting(self, timing: Timing) -> None:
        """The key has been away, so its last interval here is over."""
        if not self.is_away and (newest := self.last_time(timing.every)) != ABSENT:
            end = (newest // timing.every + 1) * timing.every
            self.clock = end + timing.lateness
            if self.leap <= newest:
                self.leap = ABSENT
        self.is_away = True

    def last_time(self, every: int) -> int:
        """The key's time if no more comes. An unconfirmed leap counts, unless it is absurd."""
        known = max(self.clock, self.last.front)
        is_absurd = self.clock != ABSENT and self.leap > known + MOST_INTERVALS_AHEAD * every
        return self.clock if is_absurd else max(self.clock, self.leap)

    def note_offset(self, offset: int) -> None:
        if self.clock > (self.unsettled[-1][1] if self.unsettled else self.settled):
            self.unsettled.append((offset, self.clock))

    def settle(self, offset: int) -> None:
        while self.unsettled and self.unsettled[0][0] <= offset:
            self.settled = self.unsettled.pop(0)[1]

    def _hear_late(self, seen: Sighting, every: int) -> Verdict:
        """Old readings that are sent again come in a burst. A clock keeps its partition's pace."""
        step = seen.stamp // every - self.behind[-1].stamp // every if self.behind else 1
        if not step:
            return Verdict.LATE
        self.behind = [*self.behind, seen][-CONFIRMING_INTERVALS - 1 :] if step > 0 else [seen]
        first = self.behind[0]
        keeps_pace = 2 * (seen.time - first.time) >= seen.stamp - first.stamp
        is_followed = seen.time < first.time  # The partition's time has gone back too.
        is_long = len(self.behind) > CONFIRMING_INTERVALS
        return Verdict.SET_BACK if is_long and (keeps_pace or is_followed) else Verdict.LATE
