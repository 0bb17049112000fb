"""A process's only input: it reads its share of the partitions, and does the housekeeping.

Bytewax times the epochs of every input partition separately, and blocks those that are ahead for
ever longer. So each process has exactly one such partition, whatever its Kafka partitions are.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from connectors.errors import halts_on_error
from connectors.kafka.cluster import Topic
from connectors.kafka.live_reader import LiveReader, Subscription
from connectors.kafka.reader import LONGEST_REST
from connectors.kafka.readers import Readers
from connectors.records import PARTITIONS_PER_TOPIC
from dataflows.engine.epochs import Epochs
from dataflows.live.cluster.control import Control
from dataflows.live.reading.progress import Progress
from dataflows.live.reading.watermarks import (
    QUIET_SECONDS,
    ReadReport,
    ReadReporter,
    WatermarkTracker,
)
from dataflows.live.state.places import Places
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.key.logic import Addressed
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.routing import Router

# A stop waits until the watermark covers what has been read, so that its events are written too.
_LINGERING_SECONDS = QUIET_SECONDS + 1.5


@dataclass
class Intake(FixedPartitionedSource[Addressed, bytes]):
    subscriptions: Mapping[int, Subscription]
    """By the topic's number."""
    start: Places
    keys: Keys
    control: Control
    progress: Progress
    watermarks: WatermarkTracker
    snapshot_interval: float
    on_joined: Callable[[], None]
    """Called once all processes are connected."""
    on_epoch_ended: Callable[[bool], None]
    """It is called with whether that epoch was this process's last."""
    on_epoch_stored: Callable[[], None]
    latest_topics: Mapping[int, Topic] = field(default_factory=dict)
    """As they were last seen."""

    @halts_on_error
    def list_parts(self) -> list[str]:
        self.on_joined()
        return [f"process-{self.control.process_id}"]

    @halts_on_error
    def build_part(self, step_id: str, for_part: str, resume_state: bytes | None) -> "_Part":
        """`resume_state` is not used.

        The last run may have had other processes, so `start` has the states of all.
        """
        return _Part(self)


class _Part(StatefulSourcePartition[Addressed, bytes]):
    def __init__(self, intake: Intake) -> None:
        control, keys, start, each = intake.control, intake.keys, intake.start, {}
        for number, wanted in intake.subscriptions.items():
            first = (control.process_id - number) % control.processes
            share = range(first, wanted.topic.partitions, control.processes)
            marks = {p: start.bookmarks.get(number * PARTITIONS_PER_TOPIC + p) for p in share}
            each[number] = LiveReader(wanted, marks)
        self._intake, self._readers = intake, Readers(each, bool(keys.timing.every))
        clocks = PartitionClocks(keys.timing)
        self._router = Router(keys.decoder.format, keys.tally, clocks, keys.rulebook)
        own = intake.progress.bookmarks = self._readers.bookmarks
        if keys.timing.needs_clocks:
            clocks.partitions = {p: c for p, c in start.clocks.items() if p in own}
        self._epochs = Epochs(intake.snapshot_interval)
        self._reporter = ReadReporter(clocks)
        self._rest, self._stops_at = 0.0, float("inf")

    @halts_on_error
    def next_batch(self) -> list[Addressed]:
        intake, readers, items = self._intake, self._readers, list[Addressed]()
        progress, control, is_new_epoch = intake.progress, intake.control, self._epochs.is_ending
        self._epochs.wake(time.monotonic(), self._rest)
        if is_new_epoch:
            progress.note_snapshot(self._epochs.last_wait.seconds)
            intake.on_epoch_stored()
        is_stopping = self._is_time_to_stop()
        for number, reader in readers.each.items():
            if number in intake.latest_topics:
                reader.check_topic(intake.latest_topics[number])
            reader.commit(at_once=is_stopping)
        if is_stopping and control.has_sent_its_request:
            raise StopIteration
        progress.polls += 1
        may_read = control.may_read() and not is_stopping
        for fetched in readers.read(len(intake.keys.live)) if may_read else ():
            progress.was_busy |= readers.was_full
            items += self._router.route(intake.keys.adviser.decode(fetched))
        progress.bookmarks = readers.bookmarks
        report = self._follow_time(items) if intake.keys.timing.needs_clocks else ReadReport()
        items += control.mail(self._epochs.last_wait, report)
        wanted, waits = readers.rest if may_read else LONGEST_REST, control.others.values()
        self._rest = self._epochs.rest(wanted, (each.wait for each in waits), time.monotonic())
        return items

    def next_awake(self) -> datetime | None:
        return datetime.now(UTC) + timedelta(seconds=self._rest) if self._rest else None

    @halts_on_error
    def snapshot(self) -> bytes:
        self._epochs.end()
        self._intake.on_epoch_ended(False)
        lags = {p: lag for p, lag in self._intake.keys.watermark.lags.items() if isinstance(p, int)}
        return Places(self._readers.bookmarks, self._router.clocks.partitions, lags).to_bytes()

    @halts_on_error
    def close(self) -> None:
        self._intake.on_epoch_ended(True)
        self._readers.close()

    def _is_time_to_stop(self) -> bool:
        if self._intake.control.request:
            timing = self._intake.keys.timing
            lingers = _LINGERING_SECONDS * bool(timing.every or timing.silent_after)
            self._stops_at = min(self._stops_at, time.monotonic() + lingers)
        return time.monotonic() >= self._stops_at

    def _follow_time(self, items: list[Addressed]) -> ReadReport:
        """Fire the timers that are due, and pause the partitions that have run far ahead."""
        intake, keys = self._intake, self._intake.keys
        report = self._reporter.report(intake.progress.last_look, intake.progress.bookmarks)
        intake.watermarks.receive(intake.control.process_id, report)
        keys.watermark = intake.watermarks.watermark()
        items += keys.timers.fire(keys.watermark)
        self._readers.hold(self._router.backpressure.partitions_to_pause(keys.watermark.time))
        return report
