"""When a key was heard, by its own clock and by its partition's, and how long it was away."""

from typing import NamedTuple

import numpy as np

from connectors.records import ABSENT
from dataflows.pipeline.batches import Batch


class Sighting(NamedTuple):
    """A reading's partition and time, and then the fields of `Pulse`. This is a stored format."""

    partition: int
    stamp: int
    time: int = ABSENT
    elapsed: int = 0
    since: int = ABSENT
    front: int = ABSENT

    @property
    def mark(self) -> int:
        """What its partition's `elapsed` will be once the majority has come as far."""
        return self.elapsed + self.front - self.time

    def moment(self, most_lead: int) -> int:
        """Its time, as far as its partition's bears that out."""
        if self.time == ABSENT:
            return self.stamp
        return min(max(self.stamp, self.time), self.time + most_lead)

    def absence_until(self, later: "Sighting") -> int:
        """For how long its partition went on in between."""
        if later.partition == self.partition:
            return later.elapsed - self.mark
        return later.time - max(self.stamp, self.front, later.since)

    def pause_until(self, later: "Sighting") -> int:
        """How far the key's own clock moved in between."""
        return 0 if ABSENT in (self.stamp, self.time) else later.stamp - self.stamp

    def shows_a_real_pause(self, back: "Sighting", later: "Sighting") -> bool:
        """Whether the partition had followed the key's leap to `back` by the time of `later`.

        If it never does, the key's clock was set forward, and the key has not been away.
        """
        gained = (later.stamp - later.time) - (self.stamp - self.time)
        return later.stamp >= back.stamp and 2 * gained < back.stamp - self.stamp


def sightings_of(batch: Batch) -> list[Sighting]:
    places = np.frombuffer(batch.positions, "<i8").reshape(-1, 3)[:, ::2]
    pulses = np.frombuffer(batch.pulses, "<i8").reshape(len(places), -1)
    return list(map(Sighting._make, np.concatenate([places, pulses], axis=1).tolist()))
