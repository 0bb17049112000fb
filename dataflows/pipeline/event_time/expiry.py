"""`--key-expiry`: when a key is forgotten, so that its next reading starts a new life.

A key expires when its partition has been active for that long without it, or when the key and its
partition have both paused for that long. A partition's clock shows a pause only after a few rounds.
So the rows after a jump of the key's time are held back until it is clear which it was.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.arrivals import Arrival, arrivals_of
from dataflows.pipeline.event_time.partition_clock import CONFIRMING_ROUNDS


class NewLife(NamedTuple):
    """The key has expired. The rows that follow are of a new life, which begins at this time."""

    stamp: int


class Life(msgspec.Struct, gc=False):
    """This is a stored format."""

    last: Arrival | None = None
    before_jump: Arrival | None = msgspec.field(default=None, name="before_leap")
    held_back: list[Batch] = msgspec.field(default_factory=list, name="doubted")
    """The rows since that jump."""

    def follow(self, rows: Batch, limit: int) -> Iterator[Batch | NewLife]:
        """Pass the rows on in order, with a `NewLife` wherever the key has expired."""
        if not limit:
            yield from self.release()
            self.last = arrivals_of(rows.part(rows.length - 1, rows.length))[0]
            yield rows
            return
        start = 0  # The first row that is neither passed on nor held back.
        for i, arrival in enumerate(arrivals_of(rows)):
            last, self.last = self.last or arrival, arrival
            was_absent = last.absence_until(arrival) > limit
            if not (was_absent or self.held_back or last.pause_until(arrival) > limit):
                continue
            if start < i:
                yield rows.part(start, i)
            if was_absent:
                start = i
                yield from self.release()
                yield NewLife(arrival.stamp)
            else:
                start = i + 1
                yield from self._hold_back(rows.part(i, i + 1), last, arrival)
        if start < rows.length:
            yield rows.part(start, rows.length)

    def release(self) -> Iterator[Batch]:
        rows, self.held_back = self.held_back, []
        self.before_jump = None
        yield from rows

    def _hold_back(self, row: Batch, last: Arrival, arrival: Arrival) -> Iterator[Batch | NewLife]:
        """Hold one more row, and release all once the partition has jumped too, or will not."""
        before = self.before_jump = self.before_jump or last
        self.held_back.append(row.bare())
        resumed = Arrival(arrival.partition, int(self.held_back[0].stamps[0]))
        if before.shows_a_real_pause(resumed, arrival):
            yield NewLife(resumed.stamp)
            yield from self.release()
        elif len(self.held_back) > CONFIRMING_ROUNDS:
            yield from self.release()
