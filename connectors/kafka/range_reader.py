"""Reads a topic between fixed offsets, for a replay."""

import itertools
import time
from collections.abc import Mapping

import numpy as np
from confluent_kafka import KafkaError

from connectors.errors import UserError
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.reader import Bookmark, Reader
from connectors.records import Fetched, Rejection

_SILENCE_SECONDS = 60.0


class RangeReader(Reader):
    """Reads each partition's [start, end), and commits nothing."""

    def __init__(
        self, cluster: Cluster, topic: Topic, ranges: Mapping[int, tuple[int, int]], headers: bool
    ) -> None:
        starts = {p: Bookmark(None, start) for p, (start, end) in ranges.items() if start < end}
        super().__init__(cluster, topic, None, starts, headers)
        self.unfinished = set(starts)
        self.done, self.total = 0, sum(end - start for start, end in ranges.values())
        self._ends = np.array([ranges[p][1] for p in range(topic.partitions)])
        self._heard_at = time.monotonic()

    def read(self, most_bytes: int) -> Fetched | None:
        fetched = super().read(most_bytes)
        self._follow_progress()
        if fetched is None:
            return None
        wanted = fetched.positions[:, 1] < self._ends[fetched.positions[:, 0]]
        if not wanted.all():
            keys, values = (list(itertools.compress(each, wanted)) for each in fetched[:2])
            fetched = Fetched(keys, values, fetched.positions[wanted], fetched.unreadable)
        return fetched if fetched.values or fetched.unreadable else None

    def hold(self, partitions: set[int]) -> None:
        self.read_only(self.unfinished - partitions)

    def _follow_progress(self) -> None:
        left = {p: int(self._ends[p]) - self.bookmarks[p].offset for p in self.unfinished}
        self.unfinished = {p for p, count in left.items() if count > 0}
        self.read_only(self._assigned & self.unfinished)
        done = self.total - sum(left[p] for p in self.unfinished)
        if done > self.done or not self._assigned:
            self.done, self._heard_at = done, time.monotonic()
        elif time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            place = self._place(min(self._assigned))
            raise UserError(f"{place} has sent nothing for a minute: check the brokers")

    def _reached_end(self, partition: int, offset: int) -> None:
        super()._reached_end(partition, int(self._ends[partition]))

    def _skip_batch(self, partition: int, first: int) -> list[Rejection]:
        if first >= self._ends[partition]:
            self._reached_end(partition, first)
            return []
        return super()._skip_batch(partition, first)

    def _accept_skipping(self, problem: str) -> None:
        raise UserError(
            f"{problem}: to read it, raise that setting with --kafka, or else leave it out with "
            "--from or --to"
        )

    def _offset_is_gone(self, partition: int, error: KafkaError) -> None:
        raise UserError(
            f"{self._place(partition)} expired while it was replayed: choose a later --from"
        )
