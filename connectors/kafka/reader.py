"""Reads a topic's partitions through one client, in large batches, without blocking."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import KafkaError, Message, TopicPartition

from connectors.errors import UserError, log
from connectors.formats.confluent import attach_schema_header
from connectors.kafka import oversized
from connectors.kafka.cluster import Cluster, Topic
from connectors.records import ABSENT, Fetched, Position, Rejection

_MOST_RECORDS = 400_000  # in one read
_SIP = 250  # messages unpacked at a time, while they are still in the processor's cache
_SHORTEST_REST, LONGEST_REST = 0.001, 0.02
_time_of = itemgetter(1)  # A timestamp is a pair of its type and its value.

# After any of these errors, continuing would skip records or wait for ever.
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError._FATAL,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)
_LOSSES = (
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
)


class Bookmark(NamedTuple):
    """How far a partition has been read. This is a stored format."""

    topic_id: str | None
    offset: int
    """The next to read."""
    leader_epoch: int | None = None
    """That of the last record read. With it, the brokers can tell if that record was replaced."""


class Reader(ABC):
    def __init__(
        self,
        cluster: Cluster,
        topic: Topic,
        group: str | None,
        bookmarks: Mapping[int, Bookmark],
        reads_headers: bool,
    ) -> None:
        self.cluster, self.topic, self.bookmarks = cluster, topic, dict(bookmarks)
        self.rest = 0.0
        """Seconds to wait before the next read."""
        self.was_full = False
        """Whether the last read left records waiting."""
        self.record_bytes = 0
        """The mean size of the records that were read last."""
        self._reads_headers, self._assigned = reads_headers, set[int]()
        self._group, self._consumer = group, cluster.consumer(group)
        self.read_only(set(self.bookmarks))

    @abstractmethod
    def _offset_is_gone(self, partition: int, error: KafkaError) -> None: ...

    @abstractmethod
    def _accept_skipping(self, problem: str) -> None:
        """Raises `UserError`, unless several records that cannot be read may be skipped."""

    def _reached_end(self, partition: int, offset: int) -> None:
        """Advance to the partition's end.

        Transaction markers and compaction leave offsets without a record.
        """
        if offset > self.bookmarks[partition].offset:
            # Store no leader epoch. A marker may be from a later leader than the last record, and
            # with that record's epoch the brokers would report the offset as truncated.
            self.bookmarks[partition] = Bookmark(self.bookmarks[partition].topic_id, offset)

    def read(self, most_bytes: int) -> Fetched | None:
        keys: list[Any] = []
        values: list[Any] = []
        partitions, offsets, stamps = array("q"), array("q"), array("q")
        unreadable: list[Rejection] = []
        size, self.was_full = 0, True
        while size < most_bytes and len(values) < _MOST_RECORDS and self.was_full:
            messages = self._consumer.consume(_SIP, 0)
            self.was_full = len(messages) == _SIP
            notices = list(filter(Message.error, messages))
            if notices:
                messages = [message for message in messages if not message.error()]
            places: list[Any] = list(map(Message.partition, messages))
            self._move_past(dict(zip(places, messages, strict=True)))
            for notice in notices:
                unreadable += self._heed(notice)
            keys += map(Message.key, messages)
            values += map(_value_with_header if self._reads_headers else Message.value, messages)
            partitions.fromlist(places)
            offsets.fromlist(list[Any](map(Message.offset, messages)))
            stamps.fromlist(list(map(_time_of, map(Message.timestamp, messages))))
            size += sum(map(len, messages))
        if not (values or unreadable):
            self.rest = min(max(2 * self.rest, _SHORTEST_REST), LONGEST_REST)
            return None
        self.rest, self.record_bytes = 0.0, size // max(len(values), 1)
        positions = np.column_stack([partitions, offsets, stamps])
        positions[positions[:, 2] == -1, 2] = ABSENT
        return Fetched(keys, values, positions, unreadable)

    def hold(self, partitions: set[int]) -> None:
        """Pause these partitions, and resume all others."""
        self.read_only(self.bookmarks.keys() - partitions)

    def read_only(self, partitions: set[int]) -> None:
        if dropped := self._assigned - partitions:
            self._consumer.incremental_unassign(
                [TopicPartition(self.topic.name, p) for p in dropped]
            )
        if added := partitions - self._assigned:
            self._consumer.incremental_assign([self._position(partition) for partition in added])
        self._assigned = set(partitions)

    def close(self) -> None:
        self._consumer.close()

    def _move_past(self, newest: Mapping[Any, Any]) -> None:
        for partition, message in newest.items():
            known_id = self.bookmarks[partition].topic_id
            self.bookmarks[partition] = Bookmark(
                known_id, message.offset() + 1, message.leader_epoch()
            )

    def _restart_at(self, partition: int, offset: int) -> None:
        self.bookmarks[partition] = Bookmark(self.bookmarks[partition].topic_id, offset)
        assigned = self._assigned
        self.read_only(assigned - {partition})
        self.read_only(assigned)

    def _skip_batch(self, partition: int, first: int) -> list[Rejection]:
        """Skip a batch that cannot be decompressed, and return its dead letter."""
        end = oversized.end_of_batch(self.cluster, self.topic, partition, first)
        start = max(first, self.bookmarks[partition].offset)
        if start >= end:  # The client reported the batch a second time before it was skipped.
            return []
        detail = f"it {oversized.CAUSE}, so its key and value cannot be read"
        if end > first + 1:
            batch = f"the batch at offsets {first} to {end - 1}"
            self._accept_skipping(f"{batch} of {self._place(partition)} {oversized.CAUSE}")
            detail = f"{batch} {oversized.CAUSE}, and was skipped"
        self._restart_at(partition, end)
        return [Rejection(None, b"", Position(partition, start, ABSENT), "too_large", detail)]

    def _heed(self, notice: Any) -> list[Rejection]:
        """Handle an error or an end-of-partition event.

        Returns dead letters for unreadable batches.
        """
        error, partition = notice.error(), notice.partition()
        if error.code() == KafkaError._BAD_COMPRESSION:
            return self._skip_batch(partition, notice.offset())
        if error.code() == KafkaError._PARTITION_EOF:
            self._reached_end(partition, notice.offset())
        elif error.code() in _LOSSES:
            self._offset_is_gone(partition, error)
        elif error.code() in _REFUSALS:
            raise UserError(
                f"cannot read {self._place(partition)} ({error.str()}): check the topic's "
                "permissions and health"
            )
        elif self._group or error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            log.warning("Kafka: reading %s: %s", self._place(partition), error.str())
        return []

    def _position(self, partition: int) -> TopicPartition:
        _, offset, epoch = self.bookmarks[partition]
        return TopicPartition(
            self.topic.name, partition, offset, leader_epoch=-1 if epoch is None else epoch
        )

    def _place(self, partition: int | None) -> str:
        whole = partition is None or partition < 0
        return ("" if whole else f"partition {partition} of ") + repr(self.topic.name)


def _value_with_header(message: Any) -> bytes | None:
    return attach_schema_header(message.value(), message.headers())
