"""Bounds the memory that partitions take while they wait for a slower one."""

from collections import defaultdict, deque

import numpy as np

from connectors.records import ABSENT, Indexes, Readings

MOST_VALUES_AHEAD = 500_000
"""That a process's partitions may leave in open intervals, before the slower ones catch up."""

_SLICE = 256  # So many readings count as of one time.


class Leads:
    """Per partition, how many values it has sent that the slowest has not passed."""

    def __init__(self) -> None:
        self._waiting: defaultdict[int, deque[tuple[int, int]]] = defaultdict(deque)
        self._totals: defaultdict[int, int] = defaultdict(int)

    def note(self, readings: Readings, times: Indexes) -> None:
        if readings.positions[0, 0] == ABSENT:
            return
        slices = np.arange(len(times)) // _SLICE
        groups, codes = np.unique(
            readings.positions[:, 0] * len(times) + slices, return_inverse=True
        )
        last = np.zeros(len(groups), int)
        np.maximum.at(last, codes, np.arange(len(times)))
        counts = np.bincount(codes, readings.widths()).astype(int)
        for partition, time, count in np.c_[
            readings.positions[last, 0], times[last], counts
        ].tolist():
            waiting = self._waiting[partition]
            self._totals[partition] += count
            # No entry may be later than the partition's time, or the slowest could hold itself.
            while waiting and waiting[-1][0] >= time:
                count += waiting.pop()[1]
            waiting.append((time, count))

    def too_far_ahead(self, slowest: int) -> set[int]:
        """The partitions to leave unread for now. The `slowest` is never among them."""
        for partition, waiting in self._waiting.items():
            while waiting and waiting[0][0] <= slowest:
                self._totals[partition] -= waiting.popleft()[1]
        if sum(self._totals.values()) < MOST_VALUES_AHEAD / 2:
            return set()
        share = MOST_VALUES_AHEAD / len(self._totals)
        return {partition for partition, total in self._totals.items() if total > share}
