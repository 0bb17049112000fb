"""Reads a topic without end, and notices when records have been lost."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from connectors.errors import UserError, log
from connectors.kafka.cluster import START, Cluster, Topic
from connectors.kafka.reader import Bookmark, Reader

# A group's offsets expire unless they are committed now and then, even if they stand still.
_COMMIT_SECONDS, _IDLE_COMMIT_SECONDS = 2.0, 60.0

# After a log truncation, only librdkafka's error text says at which offset the logs diverge.
_PARTING = re.compile(r"truncation detected.*broker end offset is (\d+)")


@dataclass(frozen=True)
class Subscription:
    cluster: Cluster
    topic: Topic
    group: str | None
    skips_lost_records: bool
    reads_headers: bool

    def accept_loss(self, cause: str, remedy: str = "from the earliest record") -> None:
        if not self.skips_lost_records:
            raise UserError(
                f"{cause}, so records may be lost: to go on {remedy}, "
                "start with --on-data-loss earliest"
            )
        log.warning("%s: going on %s", cause, remedy)

    def resume(self, bookmarks: Mapping[int, Bookmark | None]) -> dict[int, Bookmark]:
        """Where to begin. A partition with no bookmark is new, and is read from its start."""
        topic = self.topic
        kept = {p: b for p, b in bookmarks.items() if b and not topic.differs_from(b.topic_id)}
        if len(kept) < sum(bookmark is not None for bookmark in bookmarks.values()):
            self.accept_loss(f"the topic {topic.name!r} was deleted and made again")
        firsts = self.cluster.offsets_at(topic, START) if len(kept) < len(bookmarks) else {}
        return {
            p: kept[p]._replace(topic_id=topic.id or kept[p].topic_id)
            if p in kept
            else Bookmark(topic.id, firsts[p])
            for p in bookmarks
        }


class LiveReader(Reader):
    def __init__(self, wanted: Subscription, bookmarks: Mapping[int, Bookmark | None]) -> None:
        starts = wanted.resume(bookmarks)
        super().__init__(wanted.cluster, wanted.topic, wanted.group, starts, wanted.reads_headers)
        self._subscription = wanted
        self._known_id = next((mark.topic_id for mark in starts.values()), None)
        self._committed: dict[int, Bookmark] = {}
        self._committed_at = -_COMMIT_SECONDS

    def check_topic(self, latest: Topic) -> None:
        """Stop if the topic was recreated.

        What was read since then is from wrong offsets, and must not be stored.
        """
        if latest.differs_from(self._known_id):
            raise UserError(
                f"the topic {self.topic.name!r} was deleted and made again: to go on from its "
                "earliest record, start again with --on-data-loss earliest"
            )
        self._known_id = self._known_id or latest.id

    def commit(self, at_once: bool = False) -> None:
        """Offsets are committed only for tools that show lag. The job resumes from snapshots."""
        waited = time.monotonic() - self._committed_at
        if not self.bookmarks or (waited < _COMMIT_SECONDS and not at_once):
            return
        if self.bookmarks == self._committed and waited < _IDLE_COMMIT_SECONDS:
            return
        self._committed, self._committed_at = dict(self.bookmarks), time.monotonic()
        name = self.topic.name
        offsets = [TopicPartition(name, p, mark.offset) for p, mark in self.bookmarks.items()]
        try:
            self._consumer.commit(offsets=offsets, asynchronous=True)
        except KafkaException as error:
            log.warning("Kafka: cannot commit group offsets: %s", error.args[0].str())

    def _offset_is_gone(self, partition: int, error: KafkaError) -> None:
        self.check_topic(self.cluster.topic(self.topic.name))
        mark, place = self.bookmarks[partition], self._place(partition)
        first, end = self.cluster.bounds(self.topic, uncommitted=True)[partition]
        parting = _PARTING.search(error.str())
        if mark.offset < first:
            self._subscription.accept_loss(f"offset {mark.offset} of {place} no longer exists")
            offset = first
        elif parting or mark.offset > end:
            offset = max(int(parting[1]) if parting else end, first)
            self._subscription.accept_loss(
                f"{place} was read up to offset {mark.offset}, and has lost all from {offset} on",
                "from there",
            )
        else:  # The offset exists. Only its leader epoch is too old to be checked.
            offset = mark.offset
        self._restart_at(partition, offset)

    def _accept_skipping(self, problem: str) -> None:
        if not self._subscription.skips_lost_records:
            raise UserError(
                f"{problem}: to read it, raise that setting with --kafka; to skip all its records, "
                "start with --on-data-loss earliest"
            )
