"""Reads stretches of the input topic back, until a fixed budget is spent."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from connectors.formats import Decoder
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.range_reader import RangeReader
from connectors.records import ABSENT, Fetched
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.routing import Router
from dataflows.pipeline.tally import Tally

MOST_SECONDS, MOST_BYTES = 10.0, 256 * 2**20
"""The budget for one plot."""

_MOST_BLOCKS = 16
_RECORDS_A_BLOCK, _FEWEST_OFFSETS_A_BLOCK = 64_000, 1000
_READ_BYTES = 4 * 2**20


class Block(NamedTuple):
    """What was read for the offsets [start, stop) of the sampler's own partition."""

    start: int
    stop: int
    batches: dict[bytes, list[Batch]]


class Sampler:
    """Ranges are offsets of one partition. From the `others`, it reads the same span of time."""

    def __init__(
        self,
        cluster: Cluster,
        decoder: Decoder,
        own: tuple[Topic, int],
        others: list[Topic],
        wants_key: Callable[[bytes], bool],
    ) -> None:
        self._deadline, self._bytes_left = time.monotonic() + MOST_SECONDS, MOST_BYTES
        self._cluster, self._decoder, self._wants_key = cluster, decoder, wants_key
        self._topic, self._partition = own
        self.first, self.end = cluster.bounds(self._topic).get(self._partition, (0, 0))
        self._bounds_of_others = {other: cluster.bounds(other) for other in others}
        self._router = Router(decoder.format, Tally(), PartitionClocks(Timing()))
        self._blocks: list[Block] = []
        self.newest_time = ABSENT
        """The newest time among the records read, of any key."""

    @property
    def is_spent(self) -> bool:
        return self._bytes_left < 0 or time.monotonic() > self._deadline

    @property
    def block_size(self) -> int:
        partitions = max(sum(other.partitions for other in self._bounds_of_others), 1)
        return max(_RECORDS_A_BLOCK // partitions, _FEWEST_OFFSETS_A_BLOCK)

    def runs(self) -> list[Block]:
        """All that has been read, in order, with blocks that touch joined."""
        runs: list[Block] = []
        for block in sorted(self._blocks, key=lambda each: each.start):
            if runs and runs[-1].stop == block.start:
                runs[-1] = runs[-1]._replace(stop=block.stop)
            else:
                runs.append(Block(block.start, block.stop, {}))
            for key, batches in block.batches.items():
                runs[-1].batches.setdefault(key, []).extend(batches)
        return runs

    def widen_to(self, start: int, stop: int) -> None:
        """Read the offsets before and after those read so far, in evenly spread blocks.

        If they are too many, or the budget is spent first, holes are left. The newest block is
        read first, since it tells how things stand.
        """
        start, stop = max(start, self.first), min(stop, self.end)
        read_start = min(block.start for block in self._blocks)
        read_stop = max(block.stop for block in self._blocks)
        missing = max(read_start - start, 0) + max(stop - read_stop, 0)
        size = self.block_size
        stride = max(size, missing // _MOST_BLOCKS + 1)
        later = [(max(end - size, read_stop), end) for end in range(stop, read_stop, -stride)]
        earlier = [(at, min(at + size, read_start)) for at in range(start, read_start, stride)]
        blocks = later + earlier[::-1]
        for number in _coarse_to_fine(len(blocks)):
            self.read(*blocks[number])

    def read(self, start: int, stop: int) -> None:
        """A block that the budget cuts short is dropped. Blocks must not overlap."""
        start, stop = max(start, self.first), min(stop, self.end)
        if start >= stop or self.is_spent:
            return
        batches: defaultdict[bytes, list[Batch]] = defaultdict(list)
        # The record at `stop` belongs to the next block, and its time is where this one ends.
        own_range, times = {self._partition: (start, min(stop + 1, self.end))}, list[int]()
        for fetched in self._fetch(self._topic, own_range):
            if len(fetched.positions):
                times += fetched.positions[[0, -1], 2].tolist()
                self._take(_before(fetched, stop), batches)
        if times and ABSENT not in times:
            since = times[0] if start > self.first else None
            until = times[-1] if stop < self.end else None
            for other in self._bounds_of_others:
                for fetched in self._fetch(other, self._ranges_between(other, since, until)):
                    self._take(fetched, batches)
        if not self.is_spent:
            self._blocks.append(Block(start, stop, batches))

    def _ranges_between(
        self, topic: Topic, since: int | None, until: int | None
    ) -> dict[int, tuple[int, int]]:
        """The offsets between two Kafka timestamps. None stands for a partition's start or end."""
        bounds = self._bounds_of_others[topic]

        def offsets(moment: int | None, side: int) -> dict[int, int]:
            if moment is None:
                return {partition: edges[side] for partition, edges in bounds.items()}
            found = self._cluster.offsets_at(topic, moment)
            return {
                p: end if found[p] < 0 else min(found[p], end) for p, (_, end) in bounds.items()
            }

        starts, stops = offsets(since, 0), offsets(until, 1)
        own = self._topic.name, self._partition
        return {p: (starts[p], stops[p]) for p in bounds if (topic.name, p) != own}

    def _fetch(self, topic: Topic, ranges: dict[int, tuple[int, int]]) -> Iterator[Fetched]:
        every = dict.fromkeys(range(topic.partitions), (0, 0)) | ranges
        reader = RangeReader(self._cluster, topic, every, self._decoder.format.has_schemas)
        try:
            while reader.unfinished and not self.is_spent:
                if fetched := reader.read(_READ_BYTES):
                    self._bytes_left -= sum(len(value or b"") for value in fetched.values)
                    yield fetched
                time.sleep(reader.rest)
        finally:
            reader.close()

    def _take(self, fetched: Fetched, batches: defaultdict[bytes, list[Batch]]) -> None:
        if not fetched.values:
            return
        for _, item in self._router.route(self._decoder.decode(fetched)):
            if isinstance(item, Batch):
                self.newest_time = max(self.newest_time, int(item.stamps[-1]))
                if self._wants_key(item.key):
                    batches[item.key].append(item._replace(values=[]))


def _before(fetched: Fetched, offset: int) -> Fetched:
    is_before = fetched.positions[:, 1] < offset
    keys, values = (list(itertools.compress(each, is_before)) for each in fetched[:2])
    return Fetched(keys, values, fetched.positions[is_before], fetched.unreadable)


def _coarse_to_fine(count: int) -> list[int]:
    """An order of the indexes in which every prefix is spread evenly over the whole range.

    >>> _coarse_to_fine(8)
    [0, 4, 2, 6, 1, 5, 3, 7]
    """
    return sorted(range(count), key=lambda number: f"{number:032b}"[::-1])
