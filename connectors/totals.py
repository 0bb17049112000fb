"""Cumulative sums and histograms, and the channels that are derived from them."""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

PARTS = ".rate", ".mean", ".p95"
"""What the channels' names end in. The rate is per second."""

_QUANTILE = 0.95


class Total(NamedTuple):
    start: float
    """In milliseconds, or 0 if it is not known."""
    amount: float
    """A sum's value, or a histogram's count."""
    sum: float = math.nan
    bounds: Sequence[float] = ()
    """The buckets' upper bounds. Values beyond the last are counted only in `amount`."""
    counts: Sequence[float] = ()

    def cells(self) -> list[float]:
        """The total as a flat list of numbers, in which it travels and is stored."""
        if not self.bounds and self.sum != self.sum:
            return [self.start, self.amount]
        return [self.start, self.amount, self.sum, *self.bounds, *self.counts]

    @classmethod
    def of(cls, cells: Sequence[float]) -> "Total":
        if len(cells) == 2:
            return cls(cells[0], cells[1])
        middle = (len(cells) + 3) // 2
        return cls(cells[0], cells[1], cells[2], cells[3:middle], cells[middle:])

    def since(self, earlier: "Total", then: float, now: float) -> "Total | None":
        """What was added after `earlier`, whose time was `then`. None if that cannot be known."""
        has_restarted = self.start != earlier.start and then <= self.start < now
        if has_restarted:
            return self
        if self.amount < earlier.amount:
            return None
        if not self.bounds:
            return Total(then, self.amount - earlier.amount, self.sum - earlier.sum)
        # An exponential histogram may have merged buckets meanwhile, so they are matched by bound.
        below = [0, *itertools.accumulate(earlier.counts)]
        old = [below[bisect.bisect(earlier.bounds, b + abs(b) * 1e-9)] for b in self.bounds]
        counts = [
            n - (b - a)
            for n, (a, b) in zip(self.counts, itertools.pairwise([0, *old]), strict=True)
        ]
        return Total(
            then, self.amount - earlier.amount, self.sum - earlier.sum, self.bounds, counts
        )

    def summed_up(self, now: float) -> list[float]:
        """The values of the channels in `PARTS`. Without a start time, the amount serves as the
        rate.

        >>> Total(5000, 20, 60, [1, 5], [10, 10]).summed_up(15_000)
        [2.0, 3.0, 4.6]
        """
        rate = 1000 * self.amount / (now - self.start) if 0 < self.start < now else self.amount
        if not self.amount > 0:
            return [rate, math.nan, math.nan]
        return [rate, self.sum / self.amount, self._quantile()]

    def _quantile(self) -> float:
        """It is interpolated linearly within its bucket, as Prometheus does."""
        left, low = _QUANTILE * self.amount, min(self.bounds[0], 0) if self.bounds else math.nan
        for high, count in zip(self.bounds, self.counts, strict=True):
            if count >= left:
                return low + (high - low) * left / count
            left, low = left - count, high
        return low
