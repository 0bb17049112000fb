"""Reads a topic between fixed offsets, for a replay."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from bytewax.inputs import FixedPartitionedSource

from connectors.errors import UserError, halts_on_error
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.reader import Bookmark, Reader
from connectors.records import Fetched

_SILENCE_SECONDS = 60.0


class _RangeReader(Reader):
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
