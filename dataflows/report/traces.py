"""A key's channels and scores, downsampled as they stream by so that memory stays bounded."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from connectors.records import ABSENT, Indexes, Layout, names_of
from dataflows.pipeline.key.shared import Taken
from gsr_core.compiled import Floats

_WAITING_CELLS = 4096
_GAP_STEPS = 5


class Buckets(NamedTuple):
    """Summaries of runs of records. Arrays are (buckets,) or (buckets, channels)."""

    first: Floats
    """Index of the first record."""
    time: Floats
    score: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_rows(
        cls, first_index: int, stamps: Indexes | Floats, rows: Floats, scores: Floats | None = None
    ) -> "Buckets":
        """A bucket for each row."""
        indexes = np.arange(first_index, first_index + len(rows), dtype=np.float64)
        scores = np.full(len(rows), np.nan) if scores is None else scores
        return cls(indexes, stamps.astype(np.float64), scores, rows, rows)

    @classmethod
    def joined(cls, parts: Iterable["Buckets"]) -> "Buckets":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def is_dated(self) -> bool:
        """False if the key's time goes back or stands still.

        It is then plotted by record number.
        """
        time = self.time
        return bool(time[0] != ABSENT and time[-1] > time[0] and (np.diff(time) >= 0).all())

    def part(self, chosen: slice) -> "Buckets":
        return Buckets(*(field[chosen] for field in self))

    def between(self, start: float, end: float) -> "Buckets":
        """Those whose first record is in [start, end)."""
        return self.part(slice(*np.searchsorted(self.first, [start, end])))

    def of_channels(self, columns: list[int]) -> "Buckets":
        return self._replace(low=self.low[:, columns], high=self.high[:, columns])

    def merged(self, width: int) -> "Buckets":
        starts = np.flatnonzero(np.diff(self.first // width, prepend=-1))
        return Buckets(
            self.first[starts],
            self.time[starts],
            np.fmax.reduceat(self.score, starts),
            np.fmin.reduceat(self.low, starts),
            np.fmax.reduceat(self.high, starts),
        )


class Trace:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.width = 1
        """Records per bucket."""
        self.end = 0
        self.unscanned: list[list[int]] = []
        """The [start, end) of each stretch of warm-up or relearning."""
        self._waiting: list[Taken] = []
        self._waiting_cells = 0
        self._buckets: list[Buckets] = []

    def add(self, taken: Taken, most_buckets: int) -> None:
        if taken.layout != self.layout:
            self._follow(taken.layout, most_buckets)
        self._waiting.append(taken)
        self._waiting_cells += taken.rows.size
        # Merging is a pass over all buckets, so it waits until there are as many new rows.
        if self._waiting_cells > max(_WAITING_CELLS, most_buckets * taken.rows.shape[1] // 4):
            self.buckets(most_buckets)

    def buckets(self, most: int) -> Buckets:
        if self._waiting:
            self._buckets.append(self._take_waiting())
        joined = Buckets.joined(self._buckets)
        while self.end - joined.first[0] > most * self.width:
            self.width *= 2
        self._buckets = [joined.merged(self.width)]
        return self._buckets[0]

    def whole(self) -> Buckets:
        """The whole trace, at its present resolution."""
        return self.buckets(2**62) if self._waiting else self._buckets[0]

    def runs(self) -> list[tuple[float, float]]:
        """The spans of time in which records came without a long gap."""
        times = self.whole().time
        steps = np.diff(times)
        if not (steps > 0).any():
            return []
        usual = float(np.median(steps[steps > 0]))
        is_gap = (steps < 0) | (steps > usual * max(2, _GAP_STEPS / self.width))
        starts, ends = times[np.r_[True, is_gap]], times[np.r_[is_gap, True]] + usual
        return list(zip(starts.tolist(), ends.tolist(), strict=True))

    def _follow(self, layout: Layout, most_buckets: int) -> None:
        """The key has gained or lost channels."""
        old, places = (
            self.buckets(most_buckets),
            {n: c for c, n in enumerate(names_of(self.layout))},
        )
        sources = [places.get(name, -1) for name in names_of(layout)]
        planes = (
            np.pad(plane, ((0, 0), (0, 1)), constant_values=np.nan)[:, sources] for plane in old[3:]
        )
        self._buckets, self.layout = [Buckets(*old[:3], *planes)], layout

    def _take_waiting(self) -> Buckets:
        parts, self._waiting, self._waiting_cells = self._waiting, [], 0
        rows = np.concatenate([part.rows for part in parts])
        scores = np.concatenate([part.scores for part in parts])
        stamps = np.frombuffer(b"".join(part.positions for part in parts), "<i8")[2::3]
        start = parts[0].first_index
        self.end = start + len(rows)
        edges = np.flatnonzero(np.diff(np.isnan(scores), prepend=False, append=False)) + start
        for begin, end in edges.reshape(-1, 2).tolist():
            if self.unscanned and self.unscanned[-1][1] == begin:
                self.unscanned[-1][1] = end
            else:
                self.unscanned.append([begin, end])
        return Buckets.of_rows(start, stamps, rows, scores)
