"""Finds the messages that a job wrote after its last snapshot, so that none is written twice."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from confluent_kafka import KafkaError, TopicPartition

from connectors.errors import UserError, log
from connectors.kafka.cluster import TIMEOUT, UNCOMMITTED, Cluster, Topic

# Brokers drop a replica after 30 s of lag, and check for one every 15 s.
_LONGEST_REPLICATION = 50.0
_PATIENCE = _LONGEST_REPLICATION + 2 * TIMEOUT
_OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


class ReadBack:
    """Reads partitions to their true end, which is further than a consumer sees by default.

    Another producer's open transaction hides all that follows it, so uncommitted records are read.

    A write that only the leader has is hidden until it is replicated. To detect one, this fetches
    one offset past the visible end. The leader refuses that fetch only if the offset is beyond its
    own log, so a refusal proves that nothing is hidden.
    """

    def __init__(self, cluster: Cluster, topic: Topic, job: str) -> None:
        self._cluster, self._topic, self._job = cluster, topic, job.encode()
        self._ids: set[str] = set()

    def ids_since(self, starts: Mapping[int, int]) -> set[str]:
        began, reached = time.monotonic(), dict(starts)
        while reached:
            self._read_to_ends(reached)
            if self._topic.replicas == 1 or time.monotonic() - began > _LONGEST_REPLICATION:
                break  # Others may keep writing to the topic, so newer writes never run out.
            reached = {p: reached[p] for p in self._with_hidden_writes(reached)}
        return self._ids

    def _read_to_ends(self, reached: dict[int, int]) -> None:
        waiting = set(reached)
        for message in self._messages(reached):
            if not (error := message.error()):
                headers = dict(message.headers() or ())
                if headers.get("gsr.job") == self._job:
                    self._ids.add(headers["gsr.id"].decode())
            elif error.code() == KafkaError._PARTITION_EOF:
                reached[message.partition()] = message.offset()
                waiting.discard(message.partition())
                if not waiting:
                    return

    def _with_hidden_writes(self, ends: Mapping[int, int]) -> set[int]:
        """Waits until each partition either refuses the fetch or shows that its end has moved."""
        waiting, moved = set(ends), set()
        for message in self._messages({p: end + 1 for p, end in ends.items()}):
            error, partition = message.error(), message.partition()
            if not error or error.code() == KafkaError._PARTITION_EOF:
                moved.add(partition)
            elif error.code() not in _OUT_OF_RANGE:
                continue
            waiting.discard(partition)
            if not waiting:
                break
        return moved

    def _messages(self, starts: Mapping[int, int]) -> Iterator[Any]:
        name = self._topic.name
        consumer = self._cluster.consumer(None, UNCOMMITTED | {"fetch.wait.max.ms": 20})
        consumer.assign([TopicPartition(name, p, offset) for p, offset in starts.items()])
        try:
            heard_at, has_told = time.monotonic(), False
            while (silence := time.monotonic() - heard_at) < _PATIENCE:
                if (message := consumer.poll(0.1)) is not None:
                    heard_at = heard_at if message.error() else time.monotonic()
                    yield message
                elif silence > 3 and not has_told:
                    has_told = True
                    log.info("waiting for the replicas of %r to show its last writes", name)
        finally:
            consumer.close()
        raise UserError(
            f"cannot read back the end of {name!r}, which keeps events from being repeated: "
            "check the brokers and their replicas, and allow the job to read that topic"
        )
