"""A replay's source: files, or a stretch of some topics."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

from bytewax.inputs import DynamicSource, StatelessSourcePartition

from connectors.errors import halts_on_error
from connectors.files.source import FileSource
from connectors.kafka.range_reader import RangeReader
from connectors.kafka.readers import Readers, numbered
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.event_time.timing import END_OF_TIME
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.key.logic import Addressed
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.routing import Router


class Feed(DynamicSource[Addressed], StatelessSourcePartition[Addressed]):
    def __init__(self, tried: Sequence[Keys]) -> None:
        """`tried` has the keys of each trial. All get the same records."""
        first, self._tried = tried[0], tried
        self._router = Router(
            first.decoder.format, first.tally, PartitionClocks(first.timing), first.rulebook
        )
        for keys in tried:
            keys.is_replay = True

    @property
    @abstractmethod
    def done(self) -> int: ...

    @property
    @abstractmethod
    def total(self) -> int: ...

    def build(self, step_id: str, worker_index: int, worker_count: int) -> Self:
        return self

    def _advance(self, time: int) -> Watermark:
        clocks, old = self._router.clocks, self._tried[0].watermark
        watermark = Watermark(clocks.timing, time, {**old.partitions, **clocks.take_updates()})
        for keys in self._tried:
            keys.watermark = watermark
        return watermark


class FileFeed(Feed):
    def __init__(self, tried: Sequence[Keys], source: FileSource) -> None:
        super().__init__(tried)
        self._source = source
        for keys in tried:
            keys.reads_files = True

    @property
    def done(self) -> int:
        return self._source.done

    @property
    def total(self) -> int:
        return self._source.total

    @halts_on_error
    def next_batch(self) -> list[Addressed]:
        if (block := next(self._source.blocks, None)) is None:
            self._advance(END_OF_TIME)
            raise StopIteration
        return [*self._router.route(block)]


class TopicFeed(Feed):
    def __init__(self, tried: Sequence[Keys], readers: Sequence[RangeReader]) -> None:
        super().__init__(tried)
        self._readers = Readers(dict(enumerate(readers)), bool(tried[0].timing.every))
        for keys in tried:
            keys.topics = [reader.topic.name for reader in readers]

    @property
    def done(self) -> int:
        return sum(reader.done for reader in self._readers.each.values())

    @property
    def total(self) -> int:
        return sum(reader.total for reader in self._readers.each.values())

    @halts_on_error
    def next_batch(self) -> list[Addressed]:
        if not self._unfinished():
            raise StopIteration
        router, keys, items = self._router, self._tried[0], list[Addressed]()
        for fetched in self._readers.read(len(keys.live)):
            items += router.route(keys.adviser.decode(fetched))
        if keys.timing.needs_clocks:
            least = min(map(router.clocks.time_of, self._unfinished()), default=END_OF_TIME)
            self._readers.hold(router.backpressure.partitions_to_pause(least))
            watermark = self._advance(least)
            due = (each.timers.fire(watermark) for each in self._tried)
            items += dict(pair for fired in due for pair in fired).items()
        return items

    def close(self) -> None:
        self._readers.close()

    def _unfinished(self) -> list[int]:
        each = self._readers.each
        return list(numbered({number: dict.fromkeys(each[number].unfinished) for number in each}))
