"""The aggregates that an open interval keeps for each channel.

Sums are exact, so they do not depend on the order in which the readings came, which between
partitions is a matter of chance.
"""

import itertools
import math
from collections.abc import Iterator

import msgspec

from connectors.records import ABSENT, Shape, names_of
from dataflows.pipeline.event_time.partition_time import PartitionTime

# A channel's cell is a list: the time and value of its last reading, the count of its readings,
# and from TERMS on, numbers that add up to their sum.
TIME, LAST, COUNT, TERMS = range(4)
_LONGEST_CELL = 64

Stamped = tuple[int, tuple[str, ...], list[float]]
"""A cumulative reading, such as a histogram: its time, the channels to make of it, its numbers."""


class Interval(msgspec.Struct, array_like=True, gc=False):
    """This is a stored format."""

    first: tuple[int, int, int]
    """The time, partition and offset of its earliest reading."""
    cells: dict[str, list[float]] = msgspec.field(default_factory=dict)
    """By channel."""
    partition_time: PartitionTime = PartitionTime()
    """At its earliest reading."""
    latest_partition_time: int = ABSENT
    """The latest `Arrival.clamped_time` of its readings."""
    totals: dict[str, Stamped] = msgspec.field(default_factory=dict)
    """The newest reading of each cumulative series."""
    seen: set[tuple[str, int]] = msgspec.field(default_factory=set)
    """For dropping duplicates: the series and time of each reading that may be sent twice."""
    origins: dict[str, dict[str, tuple[int, float]]] = msgspec.field(default_factory=dict)
    """Per channel that several series may share: the time and value of each one's last reading."""
    spans: dict[str, int] = msgspec.field(default_factory=dict)
    """The channels that are increments by their format, each with its `Shape.span`."""

    def add(self, shape: Shape, stamp: int, numbers: Iterator[float]) -> None:
        """Add one reading, taking from `numbers` as many as its shape has."""
        names, cells = names_of(shape.layout), self.cells
        if shape.totals:
            total = stamp, shape.totals, [*itertools.islice(numbers, len(names))]
            if total > self.totals.setdefault(name := _total_name(shape), total):
                self.totals[name] = total
            return
        if shape.is_once:
            if (series := (names[0] + shape.origin, stamp)) in self.seen:
                skip(numbers, len(names))
                return
            self.seen.add(series)
        for name in shape.increments:
            self.spans[name] = max(self.spans.get(name, 0), shape.span)
        has_origin = shape.origin and not shape.is_gauge
        for name, value in zip(names, numbers, strict=False):
            if value != value:
                continue
            if (cell := cells.get(name)) is None:
                cells[name] = [stamp, value, 1, value]
            else:
                _add_to(cell, stamp, value)
            if has_origin and (name in shape.increments or not shape.increments):
                lasts = self.origins.setdefault(name, {})
                lasts[shape.origin] = max(lasts.get(shape.origin, (ABSENT, value)), (stamp, value))


def skip(numbers: Iterator[float], count: int) -> None:
    next(itertools.islice(numbers, count, count), None)


def _total_name(shape: Shape) -> str:
    return max(shape.totals) + shape.origin


def _add_to(cell: list[float], stamp: int, value: float) -> None:
    cell.append(value)
    cell[COUNT] += 1
    if stamp > cell[TIME] or (stamp == cell[TIME] and value > cell[LAST]):
        cell[TIME], cell[LAST] = stamp, value
    if len(cell) > _LONGEST_CELL:
        # Shorten the list and keep its exact sum: each rounding error becomes a further term.
        terms, cell[TERMS:] = cell[TERMS:], []
        while part := math.fsum(terms):
            cell.append(part)
            terms.append(-part)


def mean_of(cell: list[float]) -> float:
    """The mean of equal values is exactly that value, so a constant channel stays constant."""
    excess = math.fsum([*cell[TERMS:], *_times_exactly(-cell[LAST], int(cell[COUNT]))])
    return cell[LAST] + excess / cell[COUNT]


def _times_exactly(value: float, count: int) -> list[float]:
    """Terms whose exact sum is value × count. Multiplying by a power of two never rounds."""
    return [value * (1 << bit) for bit in range(count.bit_length()) if count >> bit & 1]
