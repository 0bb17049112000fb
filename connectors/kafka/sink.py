"""Writes each event and dead letter exactly once, however often the job crashes.

After a crash, Bytewax processes again all that followed the last snapshot, and the same records
give the same ids. So on resuming, the sink reads back what it wrote since then and skips those ids.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from connectors import times
from connectors.errors import halts_on_error, log
from connectors.events import Event, stable_id
from connectors.formats.confluent import SCHEMA_HEADER, detach_schema_header
from connectors.kafka.cluster import END, Cluster
from connectors.kafka.read_back import ReadBack
from connectors.kafka.writer import Outgoing, Writer
from connectors.records import PARTITIONS_PER_TOPIC, Rejection

Ends = dict[str, tuple[str | None, dict[int, int]]]
"""Per topic: its id, and for each partition the offset at which the last snapshot was taken."""

Stored = tuple[Ends, list[str]]
"""The ends, and the ids that were written before a crash and have not been produced again yet."""

DEAD_LETTER_CONFIGS = [{"max.message.bytes": str(mebibytes * 2**20)} for mebibytes in (64, 8, 2)]
"""Tried in order. They allow any record's size, but managed brokers refuse the larger limits."""

_BAREST_HEADERS = ("gsr.id", "gsr.job", "gsr.partition", "gsr.offset", "gsr.truncated")


def present_ends(cluster: Cluster, names: list[str]) -> Ends:
    topics = [cluster.topic(name) for name in names]
    return {t.name: (t.id, cluster.offsets_at(t, END, uncommitted=True)) for t in topics}


def event_message(event: Event, job: str) -> Outgoing:
    return Outgoing(event.key, event.to_json(), {"gsr.id": event.id, "gsr.job": job})


def dead_letter(rejection: Rejection, topics: Sequence[str], job: str) -> Outgoing:
    """The record as it came, or as much of it as the dead-letter topic will take."""
    position, (schema, value) = rejection.position, detach_schema_header(rejection.value)
    number, partition = divmod(position.partition, PARTITIONS_PER_TOPIC)
    topic = topics[number]
    # A message with several readings may be refused for several keys or reasons.
    name = stable_id(topic, partition, *position[1:], value, rejection.key, rejection.reason)
    headers: dict[str, Any] = {
        "gsr.id": name,
        "gsr.job": job,
        "gsr.reason": rejection.reason,
        "gsr.detail": rejection.detail,
        "gsr.topic": topic,
        "gsr.partition": str(partition),
        "gsr.offset": str(position.offset),
        "gsr.timestamp": times.to_text(position.timestamp) or "",
    }
    pointer = Outgoing(None, b"", {**headers, "gsr.truncated": "true"}, spare_key=name.encode())
    barest = pointer._replace(headers={n: pointer.headers[n] for n in _BAREST_HEADERS})
    return Outgoing(
        rejection.key,
        value,
        headers | ({SCHEMA_HEADER: schema} if schema else {}),
        spare_key=name.encode(),
        smaller=pointer._replace(smaller=barest),
    )


@dataclass
class KafkaSink(FixedPartitionedSink[Event | Rejection, Stored]):
    """It has one part, so the number of workers does not matter to what it stores."""

    cluster: Cluster
    input_topics: Sequence[str]
    output_topic: str
    dead_letter_topic: str
    job: str
    """An id that tells this job's messages from those of other jobs in the same topics."""
    first_ends: Ends
    """The ends when the job first began."""
    on_letters_written: Callable[[int], None]
    """It is called with the total size of the dead letters that have been written."""

    def list_parts(self) -> list[str]:
        return ["all"]

    def part_fn(self, item_key: str) -> int:
        return 0

    @halts_on_error
    def build_part(self, step_id: str, for_part: str, resume_state: Stored | None) -> "_Part":
        return _Part(self, *(resume_state or (self.first_ends, [])))


class _Part(StatefulSinkPartition[Event | Rejection, Stored]):
    def __init__(self, sink: KafkaSink, ends: Ends, written: list[str]) -> None:
        self._sink, self._written = sink, set(written)
        self._writers: dict[str, Writer] = {}
        self._topic_ids: dict[str, str | None] = {}
        for name in (sink.output_topic, sink.dead_letter_topic):
            topic, (known_id, starts) = sink.cluster.topic(name), ends.get(name, (None, {}))
            starts = {} if topic.differs_from(known_id) else starts
            bounds = sink.cluster.bounds(topic, uncommitted=True)
            starts = {p: min(max(starts.get(p, 0), a), b) for p, (a, b) in bounds.items()}
            self._written |= ReadBack(sink.cluster, topic, sink.job).ids_since(starts)
            self._topic_ids[name] = topic.id or known_id
            self._writers[name] = Writer(sink.cluster, name)
            self._writers[name].ends = {partition: end for partition, (_, end) in bounds.items()}
        if self._written:
            log.info(
                "%d messages written before the last stop will not be repeated", len(self._written)
            )

    @halts_on_error
    def write_batch(self, values: list[Event | Rejection]) -> None:
        sink = self._sink
        events = (event_message(item, sink.job) for item in values if isinstance(item, Event))
        rejections = [item for item in values if isinstance(item, Rejection)]
        letters = (dead_letter(item, sink.input_topics, sink.job) for item in rejections)
        self._writers[sink.output_topic].write(filter(self._is_new, events))
        self._writers[sink.dead_letter_topic].write(filter(self._is_new, letters))
        sink.on_letters_written(sum(rejection.size for rejection in rejections))

    def _is_new(self, message: Outgoing) -> bool:
        is_new = message.headers["gsr.id"] not in self._written
        self._written.discard(message.headers["gsr.id"])
        return is_new

    def snapshot(self) -> Stored:
        ends = {name: (self._topic_ids[name], dict(w.ends)) for name, w in self._writers.items()}
        return ends, sorted(self._written)
