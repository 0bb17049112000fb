"""When a reading arrived, by its own time and by its partition's clock."""

from typing import NamedTuple

import numpy as np

from connectors.records import ABSENT
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.partition_time import PartitionTime


class Arrival(NamedTuple):
    """A reading's partition and time, then its `PartitionTime`. This is a stored format."""

    partition: int
    stamp: int
    time: int = ABSENT
    elapsed: int = 0
    jumped_to: int = ABSENT
    leading_time: int = ABSENT

    @classmethod
    def before_any_clock(cls, partition: int, stamp: int) -> "Arrival":
        """For a reading that no partition's clock has seen: as if that clock had begun with it."""
        return cls(partition, stamp, time=stamp, leading_time=stamp)

    @property
    def partition_time(self) -> PartitionTime:
        return PartitionTime(self.time, self.elapsed, self.jumped_to, self.leading_time)

    @property
    def absent_from(self) -> int:
        """The partition's `elapsed` from which the key counts as absent, if no more comes. That is
        when the median key has caught up with the leading one."""
        return self.elapsed + self.leading_time - self.time

    def clamped_time(self, most_ahead: int) -> int:
        """Its own time, clamped to lie between its partition's and `most_ahead` after that."""
        if self.time == ABSENT:
            return self.stamp
        return min(max(self.stamp, self.time), self.time + most_ahead)

    def absence_until(self, later: "Arrival") -> int:
        """For how long its partition was active between the two readings."""
        if later.partition == self.partition:
            return later.elapsed - self.absent_from
        return later.time - max(self.stamp, self.leading_time, later.jumped_to)

    def pause_until(self, later: "Arrival") -> int:
        """How far the key's own time moved between the two readings."""
        return 0 if ABSENT in (self.stamp, self.time) else later.stamp - self.stamp

    def shows_a_real_pause(self, resumed: "Arrival", later: "Arrival") -> bool:
        """The key's time jumped from this reading to `resumed`. Has its partition's clock jumped
        too, by the reading `later`? Then all keys had paused.

        If it never does, the key's clock was only set forward, and the key has not been absent.
        """
        gained_on_partition = (later.stamp - later.time) - (self.stamp - self.time)
        jump = resumed.stamp - self.stamp
        return later.stamp >= resumed.stamp and 2 * gained_on_partition < jump


def arrivals_of(batch: Batch) -> list[Arrival]:
    partitions_and_stamps = np.frombuffer(batch.positions, "<i8").reshape(-1, 3)[:, ::2]
    times = np.frombuffer(batch.partition_times, "<i8").reshape(batch.length, -1)
    table = np.concatenate([partitions_and_stamps, times], axis=1)
    return list(map(Arrival._make, table.tolist()))
