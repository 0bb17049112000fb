"""Reads a topic without end, and notices when records have been lost."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from bytewax.inputs import FixedPartitionedSource
from confluent_kafka import KafkaException, TopicPartition

from connectors.errors import UserError, halts_on_error, log
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.reader import LONGEST_REST, Bookmark, Reader
from connectors.records import Fetched

_COMMIT_SECONDS = 2.0


class Pace(Protocol):
    """How the job steers its source."""

    @property
    def stopping(self) -> bool: ...

    def may_read(self) -> bool: ...


@dataclass
class Progress:
    """What the source shows of itself."""

    lag: dict[int, int] = field(default_factory=dict)
    snapshot_at: float = field(default_factory=time.monotonic)


class _LiveReader(Reader):
    def __init__(self, source: "LiveSource", partition: int, offset: int) -> None:
        super().__init__(source.cluster, source.topic, partition, offset, source.group)
        self._source = source
        self._committed_at = 0.0
        self._snapshot_is_due = False

    @halts_on_error
    def next_batch(self) -> list[Fetched]:
        now = time.monotonic()
        if self._snapshot_is_due:  # Bytewax reads on only once the last epoch is stored
            self._snapshot_is_due, self._source.progress.snapshot_at = False, now
        self._source.check_topic()
        if self._source.pace.stopping:
            self._commit()
            raise StopIteration
        if now - self._committed_at > _COMMIT_SECONDS:
            self._committed_at = now
            self._commit()
        if not self._source.pace.may_read():
            self._rest = LONGEST_REST
            return []
        fetched = self._read()
        here = TopicPartition(self._topic.name, self._partition)
        _, end = self._consumer.get_watermark_offsets(here, cached=True)
        if end >= 0:
            self._source.progress.lag[self._partition] = max(end - self._offset, 0)
        return fetched

    def snapshot(self) -> Bookmark:
        self._snapshot_is_due = True
        return super().snapshot()

    def _commit(self) -> None:
        """Only for tools that show lag. Snapshots decide where the job resumes."""
        here = TopicPartition(self._topic.name, self._partition, self._offset)
        try:
            self._consumer.commit(offsets=[here], asynchronous=True)
        except KafkaException as error:
            log.warning("Kafka: cannot commit group offsets: %s", error.args[0].str())

    def _offset_is_gone(self) -> None:
        self._source.latest_topic = self._source.cluster.topic(self._topic.name)
        self._source.check_topic()
        self._source.accept_loss(f"offset {self._offset} of {self._place()} no longer exists")
        self._offset = self._source.cluster.bounds(self._topic)[self._partition][0]
        self._consumer.assign([TopicPartition(self._topic.name, self._partition, self._offset)])


@dataclass
class LiveSource(FixedPartitionedSource[Fetched, Bookmark]):
    cluster: Cluster
    topic: Topic
    group: str
    skip_lost_records: bool
    pace: Pace
    progress: Progress
    first_bookmarks: Mapping[int, Bookmark] = field(default_factory=dict)
    """Where the job's very first run began. A partition added since is read from its start."""
    latest_topic: Topic | None = None
    """The topic as it was last seen."""
    on_start: Callable[[], None] = lambda: None
    """Called in every process as the dataflow is built, before any state is loaded."""

    @halts_on_error
    def list_parts(self) -> list[str]:
        self.on_start()
        return [str(partition) for partition in range(self.topic.partitions)]

    @halts_on_error
    def build_part(self, step_id: str, for_part: str, resume_state: Bookmark | None) -> _LiveReader:
        partition = int(for_part)
        topic_id, offset = resume_state or self.first_bookmarks.get(partition, (None, -1))
        if None not in (topic_id, self.topic.id) and topic_id != self.topic.id:
            self.accept_loss(f"the topic {self.topic.name!r} was deleted and made again")
            offset = -1
        if offset < 0:
            offset = self.cluster.bounds(self.topic)[partition][0]
        return _LiveReader(self, partition, offset)

    def check_topic(self) -> None:
        """What was read since the topic was replaced is from wrong offsets: never store it."""
        if self.latest_topic and self.latest_topic.id != self.topic.id:
            raise UserError(
                f"the topic {self.topic.name!r} was deleted and made again: to go on from its "
                "earliest record, start again with --on-data-loss earliest"
            )

    def accept_loss(self, cause: str) -> None:
        if not self.skip_lost_records:
            raise UserError(
                f"{cause}, so records may be lost: to go on from the earliest that remain, "
                "start with --on-data-loss earliest"
            )
        log.warning("%s: going on from the earliest record", cause)
