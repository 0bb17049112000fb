"""Pauses partitions that run far ahead of the watermark, since their intervals cannot close yet."""

from collections import defaultdict, deque

import numpy as np

from connectors.records import ABSENT, Indexes, Readings

MOST_VALUES_AHEAD = 500_000
"""How many values a process's partitions may leave in open intervals, in all."""

_SLICE = 256  # Readings are counted in slices of this many, each at the time of its last.


class Backpressure:
    """Counts, per partition, the values that have been read and are ahead of the watermark."""

    def __init__(self) -> None:
        self._slices: defaultdict[int, deque[tuple[int, int]]] = defaultdict(deque)
        """Each one's time and count of values, the oldest first."""
        self._totals: defaultdict[int, int] = defaultdict(int)

    def note(self, readings: Readings, times: Indexes) -> None:
        """`times` has the time of each reading's partition."""
        partitions = readings.positions[:, 0]
        if partitions[0] == ABSENT:
            return
        indexes = np.arange(len(times))
        slice_ids = partitions * len(times) + indexes // _SLICE
        distinct, slice_of = np.unique(slice_ids, return_inverse=True)
        last_readings = np.zeros(len(distinct), int)
        np.maximum.at(last_readings, slice_of, indexes)
        counts = np.bincount(slice_of, readings.widths()).astype(int)
        table = np.column_stack([partitions[last_readings], times[last_readings], counts])
        for partition, time, count in table.tolist():
            slices = self._slices[partition]
            self._totals[partition] += count
            # No slice may be later than its partition's time. Otherwise, after a clock has gone
            # back, the slowest partition could be paused, and the watermark would never advance.
            while slices and slices[-1][0] >= time:
                count += slices.pop()[1]
            slices.append((time, count))

    def partitions_to_pause(self, watermark_time: int) -> set[int]:
        """The slowest partition is never among them."""
        for partition, slices in self._slices.items():
            while slices and slices[0][0] <= watermark_time:
                self._totals[partition] -= slices.popleft()[1]
        if sum(self._totals.values()) < MOST_VALUES_AHEAD / 2:
            return set()
        share = MOST_VALUES_AHEAD / len(self._totals)
        return {partition for partition, total in self._totals.items() if total > share}
