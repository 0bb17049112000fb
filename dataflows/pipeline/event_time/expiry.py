"""`--key-expiry`: where one life of a key ends and the next begins.

A life ends when the key's partition has gone on for that long without it, or when the key and its
partition have both paused for that long. A partition's time follows a pause only after a few
rounds, so the rows after a leap of the key's clock wait until that shows which it was.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.clocks import CONFIRMING_ROUNDS
from dataflows.pipeline.event_time.sightings import Sighting, sightings_of


class Rebirth(NamedTuple):
    """The rows that follow are of a new life, which begins at this time."""

    stamp: int


class Life(msgspec.Struct, gc=False):
    """This is a stored format."""

    last: Sighting | None = None
    before_leap: Sighting | None = None
    doubted: list[Batch] = msgspec.field(default_factory=list)
    """The rows since that leap."""

    def follow(self, rows: Batch, limit: int) -> Iterator[Batch | Rebirth]:
        """The rows again, in order, with a `Rebirth` wherever a life ends."""
        if not limit:
            yield from self.release()
            self.last = sightings_of(rows.part(rows.length - 1, rows.length))[0]
            yield rows
            return
        start = 0
        for i, seen in enumerate(sightings_of(rows)):
            last, self.last = self.last or seen, seen
            was_away = last.absence_until(seen) > limit
            if not (was_away or self.doubted or last.pause_until(seen) > limit):
                continue
            if start < i:
                yield rows.part(start, i)
            start = i
            if was_away:
                yield from self.release()
                yield Rebirth(seen.stamp)
            else:
                start += 1
                yield from self._doubt(rows.part(i, i + 1), last, seen)
        if start < rows.length:
            yield rows.part(start, rows.length)

    def release(self) -> Iterator[Batch]:
        waiting, self.doubted, self.before_leap = self.doubted, [], None
        yield from waiting

    def _doubt(self, row: Batch, last: Sighting, seen: Sighting) -> Iterator[Batch | Rebirth]:
        before = self.before_leap = self.before_leap or last
        self.doubted.append(row.bare())
        back = Sighting(seen.partition, int(self.doubted[0].stamps[0]))
        if before.shows_a_real_pause(back, seen):
            yield Rebirth(back.stamp)
        elif len(self.doubted) <= CONFIRMING_ROUNDS:
            return
        yield from self.release()
