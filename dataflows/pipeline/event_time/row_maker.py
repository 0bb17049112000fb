"""Turns closed intervals into rows: means, sums, rates, zeros for idle counts, and held values.

Names are sorted, so a row does not depend on the order in which its readings came.
"""

import functools
import itertools
import math
import re
from array import array
from collections import defaultdict

import msgspec

from connectors.records import Shape, names_of
from connectors.totals import Total
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.aggregates import (
    COUNT,
    LAST,
    TERMS,
    TIME,
    Interval,
    Stamped,
    mean_of,
)
from dataflows.pipeline.event_time.merged_counters import RunningTotal
from dataflows.pipeline.rows.counters import among, is_called_a_counter
from dataflows.pipeline.rows.roster import REVIEW_ROWS

_SPARE_NAMES = 2_000  # With more unused names than this, the old ones are forgotten.
_RECENT_INTERVALS = 64
_MOST_HELD = 20_000
_OVERDUE = 1.5  # An increment that has not come within so many of its spans is taken as 0.


class RowMaker(msgspec.Struct, gc=False):
    """What a key must remember from one row to the next. This is a stored format."""

    every: int
    rising: set[str] = msgspec.field(default_factory=set)
    """The channels that their format calls counters."""
    sums: tuple[str, ...] = ()
    """As in --sum."""
    summed: dict[str, int] = msgspec.field(default_factory=dict)
    """The channels that those match, each with the last interval in which it had a reading."""
    totals: dict[str, Stamped] = msgspec.field(default_factory=dict)
    """The last reading of each cumulative series."""
    deltas: dict[str, int] = msgspec.field(default_factory=dict)
    """The channels that are increments by their format, each with when its next is overdue."""
    holds: tuple[str, ...] = ()
    """As in --hold."""
    held: dict[str, tuple[int, float]] = msgspec.field(default_factory=dict)
    """The channels that those match, each with the time and value of its last reading."""
    running: dict[str, RunningTotal] = msgspec.field(default_factory=dict)
    """For the channels that several series may share."""

    @property
    def fills_gaps(self) -> bool:
        """Whether some channel has a value also in an interval with no reading."""
        return bool(self.summed or self.deltas or self.held)

    def is_periodic(self, shape: Shape) -> bool:
        """Whether such a reading is sent on a schedule, and not because something has happened."""
        if shape.increments or shape.totals:
            return not shape.increments
        return not _matched(self.sums + self.holds, names_of(shape.layout))

    def rows(self, key: bytes, intervals: list[tuple[int, Interval]]) -> Batch | None:
        """A row for each of these numbered intervals, unless it has no value at all."""
        every, shapes = self.every, list[Shape]()
        means, latest = array("d"), array("d")
        positions, partition_times = array("q"), array("q")
        for number, interval in intervals:
            rates = self._read_totals(interval, number) if interval.totals else set()
            if interval.spans or self.deltas:
                self._add_deltas(interval, number)
            if self.sums:
                self._add_up(interval, number)
            if self.holds:
                self._hold(interval, number)
            if not interval.cells:
                continue
            names = _sorted(frozenset(interval.cells))
            if not (shapes and shapes[-1].layout == names):
                rising = tuple(filter(self.rising.__contains__, names))
                counts = {*rates, *self.deltas, *self.summed}
                increments = tuple(filter(counts.__contains__, names))
                shape = Shape(names, rising=rising, increments=increments)
            shapes.append(shape)
            cells = [interval.cells[name] for name in names]
            means.extend([c[LAST] if c[COUNT] == 1 else mean_of(c) for c in cells])
            if interval.origins:
                self._run_totals(interval, number)
            latest.extend([x for c in cells for x in (c[LAST], c[TIME] / every)])
            positions.extend([*interval.first[1:], number * every])
            partition_times.extend(interval.partition_time)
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
            partition_times=partition_times.tobytes(),
            latest=latest.tobytes(),
        )

    def _read_totals(self, interval: Interval, number: int) -> set[str]:
        """Make channels of what each total has gained. Returns those that are rates."""
        rates, parts, has_run = set[str](), defaultdict[str, list[float]](list), bool(self.totals)
        for name, (stamp, channels, cells) in interval.totals.items():
            # Earlier versions stored a total under its channel alone.
            known = self.totals.get(name) or self.totals.pop(max(channels), None)
            self.totals[name], total = (stamp, channels, cells), Total.of(cells)
            added = None
            if known and known[0] < stamp:
                added = total.since(Total.of(known[2]), known[0], stamp)
            elif not known and has_run and 0 < stamp - total.start <= 2 * self.every:
                added = total  # The series has only just started, as after a deploy.
            values = added.summed_up(stamp) if added else []
            for channel, value in zip(channels, values, strict=False):
                if channel and value == value:
                    parts[channel].append(value)
            rates.add(channels[0])
        for channel, terms in parts.items():
            value = math.fsum(terms) / (1 if channel in rates else len(terms))
            interval.cells[channel] = [(number + 1) * self.every, value, 1, value]
        has_many_unused = len(self.totals) > _SPARE_NAMES + 2 * len(interval.totals)
        if has_many_unused and number % _RECENT_INTERVALS == 0:
            oldest = (number - _RECENT_INTERVALS) * self.every
            self.totals = {name: each for name, each in self.totals.items() if each[0] >= oldest}
        return rates

    def _add_deltas(self, interval: Interval, number: int) -> None:
        """The rates of series that share a channel add up. One that sends nothing is idle."""
        cells, end = interval.cells, (number + 1) * self.every
        for name, span in interval.spans.items():
            if cell := cells.get(name):
                self.deltas[name] = round(cell[TIME] + _OVERDUE * span)
                rate = mean_of(cell) * max(len(interval.origins.pop(name, ())), 1)
                if not _matched(self.sums, (name,)):
                    cells[name] = [cell[TIME], rate, 1, rate]
        oldest = end - REVIEW_ROWS * self.every
        self.deltas = {name: due for name, due in self.deltas.items() if due > oldest}
        for name, due in self.deltas.items():
            if due < end:
                cells.setdefault(name, [end, 0.0, 1, 0.0])

    def _hold(self, interval: Interval, number: int) -> None:
        cells = interval.cells
        for name in _matched(self.holds, _sorted(frozenset(cells))):
            self.held.pop(name, None)  # So that the least recently updated come first.
            self.held[name] = round(cells[name][TIME]), cells[name][LAST]
        while len(self.held) > _MOST_HELD:
            del self.held[next(iter(self.held))]
        for name, (stamp, value) in self.held.items():
            cells.setdefault(name, [number * self.every + stamp % self.every, value, 1, value])

    def _run_totals(self, interval: Interval, number: int) -> None:
        """Replace each shared channel's last value by the merged total of its series. The mean has
        been taken by now, so that value is used only if the channel proves to be a counter."""
        for name, lasts in interval.origins.items():
            if name not in self.summed:
                values = {origin: value for origin, (_, value) in lasts.items()}
                running = self.running.get(name) or self.running.setdefault(name, RunningTotal())
                is_counter = is_called_a_counter(name, self.rising)
                interval.cells[name][LAST] = running.add(number, values, is_counter)
        if len(self.running) > _SPARE_NAMES + 2 * len(interval.origins):
            self.running = {n: r for n, r in self.running.items() if not r.is_forgotten(number)}

    def _add_up(self, interval: Interval, number: int) -> None:
        """An interval with no reading has the sum 0, until the series has been absent for long."""
        self.summed |= dict.fromkeys(
            _matched(self.sums, _sorted(frozenset(interval.cells))), number
        )
        self.summed = {name: at for name, at in self.summed.items() if number - at < REVIEW_ROWS}
        for name in self.summed:
            total = math.fsum(interval.cells.get(name, [])[TERMS:])
            interval.cells[name] = [(number + 1) * self.every, total, 1, total]


@functools.lru_cache(maxsize=2**12)
def _matched(patterns: tuple[str, ...], names: tuple[str, ...]) -> list[str]:
    return [names[i] for i in among(patterns, names)]


@functools.lru_cache(maxsize=64)
def _sorted(names: frozenset[str]) -> tuple[str, ...]:
    return tuple(sorted(names, key=_natural))


@functools.lru_cache(maxsize=2**14)
def _natural(name: str) -> tuple[str, str]:
    """A sort key that puts cpu2 before cpu10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name), name
