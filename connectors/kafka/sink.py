"""Writes events and dead letters once each, however often the job crashes.

After a crash Bytewax runs again all that followed the last snapshot, and the same records give the
same ids. So on resuming, the sink reads back what it wrote since then and skips those ids.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition
from confluent_kafka import KafkaError, TopicPartition

from connectors import times
from connectors.errors import UserError, halts_on_error, log
from connectors.events import Event, stable_id
from connectors.kafka.cluster import TIMEOUT, Cluster
from connectors.kafka.writer import Outgoing, Writer
from connectors.records import Rejection

Ends = dict[str, tuple[str | None, dict[int, int]]]
"""Per topic: its id, and per partition the offset from which unsnapshotted messages may lie."""

Stored = tuple[Ends, list[str]]
"""The ends, and the ids that were written before a crash and have not come round again yet."""

DEAD_LETTER_CONFIG = {"max.message.bytes": str(64 * 2**20)}


def present_ends(cluster: Cluster, names: list[str]) -> Ends:
    topics = [cluster.topic(name) for name in names]
    return {t.name: (t.id, cluster.offsets_at(t, -1)) for t in topics}


def event_message(event: Event, topic: str, job: str) -> Outgoing:
    return Outgoing(topic, event.key, event.to_json(), {"gsr.id": event.id, "gsr.job": job})


@dataclass
class KafkaSink(FixedPartitionedSink[Event | Rejection, Stored]):
    """It has one part, so the number of workers does not matter to what it stores."""

    cluster: Cluster
    input_topic: str
    output_topic: str
    dead_letter_topic: str
    job: str = ""
    """Tells this job's messages from others' in the same topics."""
    first_ends: Ends = field(default_factory=dict)
    """The ends when the job first began."""

    def list_parts(self) -> list[str]:
        return ["all"]

    def part_fn(self, item_key: str) -> int:
        return 0

    @halts_on_error
    def build_part(self, step_id: str, for_part: str, resume_state: Stored | None) -> "_Part":
        return _Part(self, *(resume_state or (self.first_ends, [])))

    def message(self, item: Event | Rejection) -> Outgoing:
        if isinstance(item, Event):
            return event_message(item, self.output_topic, self.job)
        headers = {
            "gsr.id": stable_id(self.input_topic, *item.position, item.value),
            "gsr.job": self.job,
            "gsr.reason": item.reason,
            "gsr.detail": item.detail,
            "gsr.topic": self.input_topic,
            "gsr.partition": str(item.position.partition),
            "gsr.offset": str(item.position.offset),
            "gsr.timestamp": times.to_text(item.position.timestamp) or "",
        }
        pointer = Outgoing(self.dead_letter_topic, None, b"", {**headers, "gsr.truncated": "true"})
        return Outgoing(self.dead_letter_topic, item.key, item.value, headers, smaller=pointer)


class _Part(StatefulSinkPartition[Event | Rejection, Stored]):
    def __init__(self, sink: KafkaSink, ends: Ends, written: list[str]) -> None:
        self._sink, self._writer = sink, Writer(sink.cluster)
        self._written = set(written)
        self._topic_ids = {}
        for name in (sink.output_topic, sink.dead_letter_topic):
            topic = sink.cluster.topic(name)
            bounds = sink.cluster.bounds(topic)
            self._topic_ids[name] = topic.id
            self._writer.ends[name] = {partition: end for partition, (_, end) in bounds.items()}
            known_id, starts = ends.get(name, (None, {}))
            for partition, (first, end) in bounds.items():
                start = max(starts.get(partition, 0) if known_id == topic.id else 0, first)
                if start < end:
                    self._read_back(name, partition, start)
        if self._written:
            log.info(
                "%d messages written before the last stop will not be repeated", len(self._written)
            )

    def _read_back(self, name: str, partition: int, start: int) -> None:
        consumer, job = self._sink.cluster.consumer("gsr-read-back"), self._sink.job.encode()
        consumer.assign([TopicPartition(name, partition, start)])
        try:
            deadline = time.monotonic() + 2 * TIMEOUT
            while time.monotonic() < deadline:
                message = consumer.poll(0.1)
                if message is None:
                    continue
                if error := message.error():
                    if error.code() == KafkaError._PARTITION_EOF:
                        return
                    continue
                deadline = time.monotonic() + 2 * TIMEOUT
                headers: Mapping[str, bytes] = dict(message.headers() or ())  # type: ignore[arg-type]
                if headers.get("gsr.job") == job:
                    self._written.add(headers["gsr.id"].decode())
        finally:
            consumer.close()
        raise UserError(
            f"cannot read back partition {partition} of {name!r}, which keeps events from being "
            "repeated: check the brokers, and allow the job to read that topic"
        )

    @halts_on_error
    def write_batch(self, values: list[Event | Rejection]) -> None:
        new = []
        for message in map(self._sink.message, values):
            if message.headers["gsr.id"] in self._written:
                self._written.remove(message.headers["gsr.id"])
            else:
                new.append(message)
        self._writer.write(new)

    def snapshot(self) -> Stored:
        ends = {
            name: (known, dict(self._writer.ends[name])) for name, known in self._topic_ids.items()
        }
        return ends, sorted(self._written)
