"""Makes a live job's watermark from what its processes have read.

This is the one place where the wall clock matters. A partition with a backlog holds the watermark
back at its own time. One that has been read to its end is idle, and holds nothing back: it can only
bring readings that were written later. Producers fill partitions at slightly different moments, so
what has been read counts only `QUIET_SECONDS` afterwards.
"""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from connectors.kafka.reader import Bookmark
from connectors.records import ABSENT
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.event_time.partition_time import ClockId, PartitionProgress
from dataflows.pipeline.event_time.timing import END_OF_TIME
from dataflows.pipeline.event_time.watermark import Watermark

QUIET_SECONDS = 2.0

_Updates = Mapping[ClockId, PartitionProgress]


class EndOffsets(NamedTuple):
    """The partitions' ends, as Kafka gave them."""

    asked_at: float
    """By the monotonic clock."""
    ends: Mapping[int, int]


class ReadReport(NamedTuple):
    """What one process has read since its last report."""

    backlog_time: int = ABSENT
    """The earliest time among its partitions that have a backlog."""
    checked_at: float | None = None
    """When, by its own monotonic clock, its other partitions had nothing more."""
    old: Mapping[ClockId, PartitionProgress] = {}
    """The partitions whose newly read records had been in Kafka for `QUIET_SECONDS` already."""
    fresh: Mapping[ClockId, PartitionProgress] = {}
    """The others that have new records."""

    def after(self, earlier: "ReadReport") -> "ReadReport":
        """One report that stands for both."""
        return self._replace(old={**earlier.old, **self.old}, fresh={**earlier.fresh, **self.fresh})


class ReadReporter:
    """Makes this process's reports."""

    def __init__(self, clocks: PartitionClocks) -> None:
        self._clocks = clocks
        self._checks: deque[EndOffsets] = deque()
        """The recent ones. The first is the newest that is at least `QUIET_SECONDS` old, if any."""

    def report(self, latest: EndOffsets | None, bookmarks: Mapping[int, Bookmark]) -> ReadReport:
        updates, checks = self._clocks.take_updates(), self._checks
        if latest is None:
            return ReadReport(fresh=updates)
        if not checks or latest is not checks[-1]:
            checks.append(latest)
        long_ago = latest.asked_at - QUIET_SECONDS
        while len(checks) > 1 and checks[1].asked_at <= long_ago:
            checks.popleft()

        behind = (
            p for p, mark in bookmarks.items() if mark.offset < latest.ends.get(p, END_OF_TIME)
        )
        backlog_time = min(map(self._clocks.time_of, behind), default=END_OF_TIME)
        old_ends = checks[0].ends if checks[0].asked_at <= long_ago else {}
        old: dict[ClockId, PartitionProgress] = {}
        for partition, end in old_ends.items():
            if partition in updates and updates[partition].offset < end:
                old[partition] = updates.pop(partition)
        return ReadReport(backlog_time, latest.asked_at, old, updates)


class WatermarkTracker:
    """Combines the reports of all processes. Each must arrive after the readings that it covers."""

    def __init__(self, start: Watermark, processes: int) -> None:
        self._watermark = start
        self._reports = [ReadReport()] * processes
        self._ready: dict[ClockId, PartitionProgress] = {}
        """The updates that will go into the next watermark."""
        self._waiting: deque[tuple[list[float | None], _Updates]] = deque()
        """Fresh updates, each with every process's `checked_at` when it came."""

    def receive(self, process: int, report: ReadReport) -> None:
        self._reports[process] = report
        self._make_ready(report.old)
        if report.fresh:
            self._waiting.append(([each.checked_at for each in self._reports], report.fresh))

    def watermark(self) -> Watermark:
        while self._waiting and self._has_waited(self._waiting[0][0]):
            self._make_ready(self._waiting.popleft()[1])
        old, time = self._watermark, min(report.backlog_time for report in self._reports)
        if self._ready or time != old.time:
            lags = dict(old.lags)
            self._watermark = Watermark(old.timing, time, {**old.partitions, **self._ready}, lags)
            if time == END_OF_TIME:  # With a backlog, a partition may only seem to be slow.
                self._learn_lags(old, lags)
            self._ready = {}
        return self._watermark

    def _has_waited(self, checks_then: list[float | None]) -> bool:
        """Whether every process has checked its partitions again, `QUIET_SECONDS` later."""
        for i, report in enumerate(self._reports):
            checks_then[i] = checks_then[i] or report.checked_at
        return all(
            report.checked_at and then and report.checked_at > then + QUIET_SECONDS
            for report, then in zip(self._reports, checks_then, strict=True)
        )

    def _make_ready(self, updates: _Updates) -> None:
        for partition, progress in updates.items():
            known = self._ready.get(partition) or self._watermark.partitions.get(partition)
            # A topic that was made again starts its offsets anew, so they cannot give the order.
            if known is None or progress.reading_count > known.reading_count:
                self._ready[partition] = progress

    def _learn_lags(self, old: Watermark, lags: dict[ClockId, int]) -> None:
        """A partition that seemed to have stopped, and continues from there, has slow clocks."""
        for partition, progress in self._ready.items():
            overtaken_for = old.elapsed_or_overtaken(partition) - old.elapsed(partition)
            was_overtaken = overtaken_for > old.timing.max_step
            if was_overtaken or partition in lags:
                lag = self._watermark.majority_time - progress.newest
                lags[partition] = lag if was_overtaken else min(lag, lags[partition])
                if lags[partition] <= 0:
                    del lags[partition]
