"""How far all partitions have been read, and what that shows of a key's absence."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from connectors.records import ABSENT
from dataflows.pipeline.event_time.arrivals import Arrival
from dataflows.pipeline.event_time.key_clock import MOST_INTERVALS_AHEAD
from dataflows.pipeline.event_time.partition_time import (
    ActiveSpan,
    ClockId,
    PartitionProgress,
    clock_id,
)
from dataflows.pipeline.event_time.timing import Timing

Measure = Literal["time", "total_elapsed", "offset", "elapsed", "elapsed_or_overtaken"]
"""A number of the watermark that a timer can wait for. The last three are of one partition."""


class Timer(NamedTuple):
    """It fires once the watermark's `measure` has reached `due`."""

    measure: Measure
    due: int
    partition: ClockId = 0


AT_ONCE = Timer("time", ABSENT)


class _SpanTable(NamedTuple):
    """The active spans of all partitions, as columns."""

    partitions: np.ndarray
    """Each span's, by its position in `Watermark.partitions`."""
    starts: np.ndarray
    ends: np.ndarray
    is_minority: np.ndarray


@dataclass
class Watermark:
    """It is sent to a key after all the readings that it covers, and is never changed."""

    timing: Timing
    time: int = ABSENT
    """Every partition has reached this time, or has been read to its end."""
    partitions: Mapping[ClockId, PartitionProgress] = field(default_factory=dict)
    lags: Mapping[ClockId, int] = field(default_factory=dict)
    """By how much a partition's clock is known to be slow, though the partition is active."""
    _activity_since: dict[int, int] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type["Watermark"], tuple[object, ...]]:
        """Its caches are not sent to other processes."""
        return Watermark, (self.timing, self.time, self.partitions, self.lags)

    def value_of(self, measure: Measure, partition: ClockId) -> int:
        match measure:
            case "time":
                return self.time
            case "total_elapsed":
                return self.total_elapsed
            case "offset":
                return self.offset(partition)
            case "elapsed":
                return self.elapsed(partition)
            case "elapsed_or_overtaken":
                return self.elapsed_or_overtaken(partition)

    @functools.cached_property
    def total_elapsed(self) -> int:
        """It grows whenever any partition advances."""
        return sum(each.now.elapsed for each in self.partitions.values())

    def offset(self, partition: ClockId) -> int:
        return self.partitions[partition].offset if partition in self.partitions else -1

    def elapsed(self, partition: ClockId) -> int:
        return self.partitions[partition].now.elapsed if partition in self.partitions else 0

    def elapsed_or_overtaken(self, partition: ClockId) -> int:
        """`elapsed`, plus the time for which the others have been active since it stopped."""
        if partition not in self.partitions:
            return 0
        progress = self.partitions[partition]
        stopped_at = self._stopping_time(progress) + self.lags.get(partition, 0)
        if stopped_at == ABSENT or stopped_at + self.timing.max_step >= self._latest:
            return self.elapsed(partition)
        if stopped_at not in self._activity_since:
            activity = self._activity(stopped_at, self._latest, with_minorities=False)
            self._activity_since[stopped_at] = activity
        # If clocks have gone back, all partitions have been through these times once before. That
        # first pass does not count.
        first_pass = _overlap(progress.past_spans, stopped_at, self._latest)
        return self.elapsed(partition) + max(self._activity_since[stopped_at] - first_pass, 0)

    def absence_timer(self, key: bytes, last: Arrival, limit: int) -> Timer | None:
        """None if the key is known to have been absent for over `limit` since its `last` reading.
        Otherwise a timer for when that may be so."""
        partition = clock_id(last.partition, key)
        if self.elapsed_or_overtaken(partition) <= last.absent_from + limit:
            return Timer("elapsed_or_overtaken", last.absent_from + limit + 1, partition)
        due = last.clamped_time(limit) + limit
        if self.time < due:  # It may have readings in a partition that is behind.
            return Timer("time", due)
        return None

    def activity_between(self, key: bytes, before: Arrival, after: Arrival) -> int:
        """For how long most keys were active between two readings, across a pause of the key's
        own partition."""
        start, end = before.stamp, after.stamp
        progress = self.partitions.get(clock_id(before.partition, key))
        # If clocks have gone back, all have been through these times twice. Only the pass in which
        # the partition paused counts.
        overlaps = [
            _overlap(spans, start, end)
            for spans in (_passes(progress) if progress else [])
            if spans[0].start <= start <= spans[-1].end
        ]
        return self._activity(start, end) - (sum(overlaps) - min(overlaps, default=0))

    @property
    def majority_time(self) -> int:
        """The time that the partitions of at least half of the keys have reached."""
        times = np.array([each.now.time for each in self.partitions.values()], float)
        return _upper_median(times, self._key_counts)

    def _activity(self, start: int, end: int, with_minorities: bool = True) -> int:
        """For how long, up to `end`, at least half of the keys of `start` stayed active."""
        spans, weights = self._spans, self._key_counts
        overlaps = np.maximum(np.minimum(spans.ends, end) - np.maximum(spans.starts, start), 0)
        overlaps *= with_minorities | ~spans.is_minority
        totals = np.bincount(spans.partitions, overlaps, len(weights))
        covers_start = (spans.starts <= start) & (spans.ends >= start - 2 * self.timing.max_step)
        was_active = np.bincount(spans.partitions, covers_start, len(weights)) > 0
        return _upper_median(totals[was_active], weights[was_active])

    def _stopping_time(self, progress: PartitionProgress) -> int:
        """A last reading that is absurdly far ahead of all partitions must not hide a stop."""
        is_absurd = progress.newest > self._latest + MOST_INTERVALS_AHEAD * self.timing.max_step
        return progress.now.leading_time if is_absurd else progress.newest

    @functools.cached_property
    def _latest(self) -> int:
        return max(each.now.time for each in self.partitions.values())

    @functools.cached_property
    def _key_counts(self) -> np.ndarray:
        return np.array([each.key_count for each in self.partitions.values()])

    @functools.cached_property
    def _spans(self) -> _SpanTable:
        rows = [
            (position, *span)
            for position, progress in enumerate(self.partitions.values())
            for span in progress.spans
        ]
        partitions, starts, ends, is_minority = np.array(rows, float).reshape(-1, 4).T
        return _SpanTable(partitions.astype(int), starts, ends, is_minority > 0)


def _passes(progress: PartitionProgress) -> list[list[ActiveSpan]]:
    """A partition's spans, split wherever its time went back."""
    passes: list[list[ActiveSpan]] = []
    for span in progress.spans:
        if not passes or span.start < passes[-1][-1].end:
            passes.append([])
        passes[-1].append(span)
    return passes


def _overlap(spans: Iterable[ActiveSpan], start: int, end: int) -> int:
    return sum(max(min(span.end, end) - max(span.start, start), 0) for span in spans)


def _upper_median(values: np.ndarray, weights: np.ndarray) -> int:
    """The largest value that at least half of the weight reaches, or 0 if there is none."""
    order = np.argsort(-values)
    reaching = np.flatnonzero(2 * np.cumsum(weights[order]) >= weights.sum())
    return int(values[order[reaching[0]]]) if len(reaching) else 0
