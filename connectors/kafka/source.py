"""Reads a topic: without end for the live job, or between fixed offsets for a replay."""

import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

import numpy as np
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from connectors.errors import UserError, halts_on_error, log
from connectors.kafka.cluster import Cluster, Topic
from connectors.records import ABSENT, Fetched

Bookmark = tuple[str | None, int]
"""What a partition stores: the topic's id, and the next offset to read."""

# Large reads under a backlog give each of many keys several records at once, which is what makes
# a key cheap. The byte limits keep that from costing much memory.
_READ_BYTES = 8 * 2**20
_MOST_RECORDS = 50_000
_SIP = 250  # messages unpacked at a time, while they are still in the processor's cache
_SHORTEST_REST, _LONGEST_REST = 0.001, 0.02
_COMMIT_SECONDS = 2.0
_SILENCE_SECONDS = 60.0

# After any of these, going on would skip records or wait for ever.
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError._FATAL,
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)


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


class _Reader(StatefulSourcePartition[Fetched, Bookmark]):
    def __init__(
        self, cluster: Cluster, topic: Topic, partition: int, offset: int, group: str
    ) -> None:
        self._topic, self._partition, self._offset = topic, partition, offset
        self._consumer = cluster.consumer(group, share=1 / topic.partitions)
        self._consumer.assign([TopicPartition(topic.name, partition, offset)])
        self._rest = 0.0
        self._caught_up = False

    @abstractmethod
    def _offset_is_gone(self) -> None: ...

    def _read(self, end: int | None = None) -> list[Fetched]:
        keys: list[Any] = []
        values: list[Any] = []
        offsets: list[Any] = []
        stamps: list[int] = []
        size = 0
        while size < _READ_BYTES and len(values) < _MOST_RECORDS:
            messages = self._consumer.consume(_SIP, 0)
            if any(map(Message.error, messages)):
                messages = self._without_errors(messages)
            elif messages:
                self._offset = messages[-1].offset() + 1  # type: ignore[operator]
            if end is not None and self._offset > end:
                messages = [m for m in messages if m.offset() < end]  # type: ignore[operator]
            keys += map(Message.key, messages)
            values += map(Message.value, messages)
            offsets += map(Message.offset, messages)
            stamps += [stamp for _, stamp in map(Message.timestamp, messages)]
            size += sum(map(len, messages))
            if len(messages) < _SIP:
                break
        if not values:
            self._rest = min(max(2 * self._rest, _SHORTEST_REST), _LONGEST_REST)
            return []
        self._rest = 0.0
        positions = np.empty((len(values), 3), np.int64)
        positions[:, 0], positions[:, 1], positions[:, 2] = self._partition, offsets, stamps
        positions[positions[:, 2] == -1, 2] = ABSENT
        return [Fetched(keys, values, positions)]

    def _without_errors(self, messages: list[Any]) -> list[Message]:
        records = []
        for message in messages:
            error = message.error()
            if error is None:
                records.append(message)
                self._offset = message.offset() + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                # Transaction markers and compaction leave gaps after the last record.
                self._offset, self._caught_up = max(self._offset, message.offset()), True
            elif error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
                self._offset_is_gone()
            elif error.code() in _REFUSALS:
                raise UserError(
                    f"cannot read {self._place()} ({error.str()}): check the topic's permissions "
                    "and health"
                )
            else:
                log.warning("Kafka: reading %s: %s", self._place(), error.str())
        return records

    def _place(self) -> str:
        return f"partition {self._partition} of {self._topic.name!r}"

    def next_awake(self) -> datetime | None:
        return datetime.now(UTC) + timedelta(seconds=self._rest) if self._rest else None

    def snapshot(self) -> Bookmark:
        return self._topic.id, self._offset

    def close(self) -> None:
        self._consumer.close()


class _LiveReader(_Reader):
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
            self._rest = _LONGEST_REST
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


class _RangeReader(_Reader):
    def __init__(self, source: "RangeSource", partition: int) -> None:
        start, self._end = source.ranges[partition]
        super().__init__(source.cluster, source.topic, partition, start, source.group)
        self._source, self._heard_at = source, time.monotonic()

    @halts_on_error
    def next_batch(self) -> list[Fetched]:
        if self._caught_up or self._offset >= self._end:
            raise StopIteration
        before, fetched = self._offset, self._read(self._end)
        self._source.done += min(self._offset, self._end) - before
        if self._offset > before:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            raise UserError(f"{self._place()} has sent nothing for a minute: check the brokers")
        return fetched

    def _offset_is_gone(self) -> None:
        raise UserError(f"{self._place()} expired while it was replayed: choose a later --from")


@dataclass
class RangeSource(FixedPartitionedSource[Fetched, Bookmark]):
    """Reads each partition's [start, end), and commits nothing."""

    cluster: Cluster
    topic: Topic
    ranges: Mapping[int, tuple[int, int]]
    group: str = "gsr-replay"
    done: int = 0

    @property
    def total(self) -> int:
        return sum(end - start for start, end in self.ranges.values())

    def list_parts(self) -> list[str]:
        return [str(partition) for partition in self.ranges]

    @halts_on_error
    def build_part(
        self, step_id: str, for_part: str, resume_state: Bookmark | None
    ) -> _RangeReader:
        return _RangeReader(self, int(for_part))
