"""Reads one partition in large batches, without blocking."""

from abc import abstractmethod
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from bytewax.inputs import StatefulSourcePartition
from confluent_kafka import KafkaError, Message, TopicPartition

from connectors.errors import UserError, log
from connectors.kafka.cluster import Cluster, Topic
from connectors.records import ABSENT, Fetched

Bookmark = tuple[str | None, int]
"""What a partition stores: the topic's id, and the next offset to read."""

# Large reads under a backlog give each of many keys several records at once, which is what makes
# a key cheap. The byte limits keep that from costing much memory.
_READ_BYTES = 8 * 2**20
_MOST_RECORDS = 50_000
_SIP = 250  # messages unpacked at a time, while they are still in the processor's cache
_SHORTEST_REST, LONGEST_REST = 0.001, 0.02

# After any of these, going on would skip records or wait for ever.
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError._FATAL,
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)


class Reader(StatefulSourcePartition[Fetched, Bookmark]):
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
            self._rest = min(max(2 * self._rest, _SHORTEST_REST), LONGEST_REST)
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
