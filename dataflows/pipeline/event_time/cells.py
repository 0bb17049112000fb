"""What an interval holds of each channel, and the rows that are made of that.

Sums are exact and names are sorted, so a row does not depend on the order in which its readings
came, which between partitions is a matter of chance.
"""

import functools
import itertools
import math
import re
from array import array
from collections.abc import Iterator

import msgspec

from connectors.records import ABSENT, Shape, names_of
from connectors.totals import Total
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.clocks import Pulse
from dataflows.pipeline.rows.counters import among
from dataflows.pipeline.rows.roster import REVIEW_ROWS

_TIME, _LAST, _COUNT, _TERMS = range(4)
_LONGEST_CELL, _SPARE_NAMES = 64, 2_000
_RECENT_INTERVALS = 64

Stamped = tuple[int, tuple[str, ...], list[float]]
"""A total's time, its channels and its cells."""


class Interval(msgspec.Struct, array_like=True, gc=False):
    """This is a stored format."""

    first: tuple[int, int, int]
    """The time, partition and offset of its earliest reading."""
    cells: dict[str, list[float]] = msgspec.field(default_factory=dict)
    """Per channel: the time and value of its last reading, the count, and terms of the sum."""
    pulse: Pulse = Pulse()
    """At its earliest reading."""
    moment: int = ABSENT
    """The latest time that its partitions had at its readings."""
    totals: dict[str, Stamped] = msgspec.field(default_factory=dict)
    """The newest of each."""
    heard: set[tuple[str, int]] = msgspec.field(default_factory=set)
    """The series and time of each reading that may be sent twice."""

    def add(self, shape: Shape, stamp: int, numbers: Iterator[float]) -> None:
        """Add one reading, taking from `numbers` as many as its shape has."""
        names, cells = names_of(shape.layout), self.cells
        if shape.totals:
            total = stamp, shape.totals, [*itertools.islice(numbers, len(names))]
            if total > self.totals.setdefault(name := max(shape.totals), total):
                self.totals[name] = total
            return
        if shape.is_once:
            if (names[0], stamp) in self.heard:
                skip(numbers, len(names))
                return
            self.heard.add((names[0], stamp))
        for name, value in zip(names, numbers, strict=False):
            if value != value:
                continue
            if (cell := cells.get(name)) is None:
                cells[name] = [stamp, value, 1, value]
            else:
                _add_to(cell, stamp, value)


class RowMaker(msgspec.Struct, gc=False):
    """What a key must remember from one row to the next. This is a stored format."""

    every: int
    rising: set[str] = msgspec.field(default_factory=set)
    sums: tuple[str, ...] = ()
    """As in --sum."""
    summed: dict[str, int] = msgspec.field(default_factory=dict)
    """The channels that those match, each with the last interval in which it had a reading."""
    totals: dict[str, Stamped] = msgspec.field(default_factory=dict)

    def rows(self, key: bytes, intervals: list[tuple[int, Interval]]) -> Batch | None:
        every, shapes = self.every, list[Shape]()
        means, latest, positions, pulses = array("d"), array("d"), array("q"), array("q")
        for number, interval in intervals:
            if interval.totals:
                self._read_totals(interval, number)
            if self.sums:
                self._add_up(interval, number)
            if not interval.cells:
                continue
            names = _sorted(frozenset(interval.cells))
            if not (shapes and shapes[-1].layout == names):
                shape = Shape(names, rising=tuple(filter(self.rising.__contains__, names)))
            shapes.append(shape)
            cells = [interval.cells[name] for name in names]
            means.extend([c[_LAST] if c[_COUNT] == 1 else _mean(c) for c in cells])
            latest.extend([x for c in cells for x in (c[_LAST], c[_TIME] / every)])
            positions.extend([*interval.first[1:], number * every])
            pulses.extend(interval.pulse)
        if not shapes:
            return None
        is_mixed = shapes.count(shapes[0]) < len(shapes)
        bounds = itertools.accumulate((len(names_of(each.layout)) for each in shapes), initial=0)
        return Batch(
            key,
            shapes if is_mixed else shapes[:1],
            list(bounds) if is_mixed else [],
            means.tobytes(),
            positions.tobytes(),
            pulses=pulses.tobytes(),
            latest=latest.tobytes(),
        )

    def _read_totals(self, interval: Interval, number: int) -> None:
        for name, (stamp, channels, cells) in interval.totals.items():
            then, _, earlier = self.totals.get(name, (stamp, (), cells))
            self.totals[name] = stamp, channels, cells
            if then < stamp and (added := Total.of(cells).since(Total.of(earlier), then, stamp)):
                for channel, value in zip(channels, added.summed_up(stamp), strict=False):
                    if channel and value == value:
                        interval.cells[channel] = [stamp, value, 1, value]
        if (
            len(self.totals) > _SPARE_NAMES + 2 * len(interval.totals)
            and not number % _RECENT_INTERVALS
        ):
            oldest = (number - _RECENT_INTERVALS) * self.every
            self.totals = {name: each for name, each in self.totals.items() if each[0] >= oldest}

    def _add_up(self, interval: Interval, number: int) -> None:
        """No increment in an interval is a sum of 0, until the series seems to have gone."""
        self.summed |= dict.fromkeys(_summed(self.sums, _sorted(frozenset(interval.cells))), number)
        self.summed = {name: at for name, at in self.summed.items() if number - at < REVIEW_ROWS}
        for name in self.summed:
            total = math.fsum(interval.cells.get(name, [])[_TERMS:])
            interval.cells[name] = [(number + 1) * self.every, total, 1, total]


def skip(numbers: Iterator[float], count: int) -> None:
    next(itertools.islice(numbers, count, count), None)


@functools.lru_cache(maxsize=64)
def _summed(sums: tuple[str, ...], names: tuple[str, ...]) -> list[str]:
    return [names[i] for i in among(sums, names)]


def _add_to(cell: list[float], stamp: int, value: float) -> None:
    cell.append(value)
    cell[_COUNT] += 1
    if stamp > cell[_TIME] or (stamp == cell[_TIME] and value > cell[_LAST]):
        cell[_TIME], cell[_LAST] = stamp, value
    if len(cell) > _LONGEST_CELL:
        terms, cell[_TERMS:] = cell[_TERMS:], []
        while part := math.fsum(terms):  # what each rounding leaves over is a term of its own
            cell.append(part)
            terms.append(-part)


def _mean(cell: list[float]) -> float:
    """Of equal values it is that value, so that a constant stays one whatever their count."""
    excess = math.fsum([*cell[_TERMS:], *_times_exactly(-cell[_LAST], int(cell[_COUNT]))])
    return cell[_LAST] + excess / cell[_COUNT]


def _times_exactly(value: float, count: int) -> list[float]:
    return [value * (1 << bit) for bit in range(count.bit_length()) if count >> bit & 1]


@functools.lru_cache(maxsize=64)
def _sorted(names: frozenset[str]) -> tuple[str, ...]:
    return tuple(sorted(names, key=_natural))


@functools.lru_cache(maxsize=2**14)
def _natural(name: str) -> tuple[str, str]:
    """A sort key that puts cpu2 before cpu10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name), name
