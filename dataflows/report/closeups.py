"""The rows around the most severe events, kept in full as they stream by."""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectors.events import Event
from connectors.records import Layout, names_of
from dataflows.pipeline.key.shared import Taken
from dataflows.report.event_plots import LEAST_BEFORE, plotted_channels
from dataflows.report.projection import project
from dataflows.report.traces import Buckets
from gsr_core.settings import NOVEL_REACH

MOST_CLOSEUPS = 1000

_ROWS_AFTER = 1000  # The rest of a longer fault is drawn from its key's coarser trace.
_TAIL_ROWS = LEAST_BEFORE + NOVEL_REACH  # An event is seen at most so long after it began.
_CELLS_IN_MEMORY = 20_000_000


@dataclass
class Closeup:
    event: Event
    names: list[str]
    columns: list[int]
    parts: list[Buckets]
    projection: dict[str, Any] | None = None

    @property
    def rows(self) -> Buckets:
        return Buckets.joined(self.parts)

    def extend(self, rows: Buckets) -> bool:
        """Returns whether it needs more rows."""
        end = self.event.detected.index + _ROWS_AFTER
        wanted = rows.between(0, end)
        values = wanted.low[:, self.columns]
        # Copies, since a slice would keep the whole batch alive.
        first, time, score = (each.copy() for each in wanted[:3])
        self.parts.append(Buckets(first, time, score, values, values))
        return bool(rows.first[-1] + 1 < end)


class Closeups:
    def __init__(self) -> None:
        self._order = itertools.count()
        self._kept: list[tuple[float, int, Closeup]] = []
        self._tails: dict[bytes, tuple[Layout, Buckets]] = {}
        self._growing: defaultdict[bytes, list[Closeup]] = defaultdict(list)

    def by_event_id(self) -> dict[str, Closeup]:
        return {closeup.event.id: closeup for *_, closeup in self._kept}

    def add(self, taken: Taken, events: list[Event]) -> None:
        """`events` are those of these rows that are worth a close-up."""
        key, stamps = taken.key, np.frombuffer(taken.positions, "<i8")[2::3]
        rows = Buckets.of_rows(taken.first_index, stamps, taken.rows)
        layout, tail = self._tails.get(key, (None, None))
        growing = self._growing.pop(key, [])
        if tail is not None and layout == taken.layout and taken.first_index > 0:
            self._growing[key] = [closeup for closeup in growing if closeup.extend(rows)]
            rows = _appended(tail, rows)

        all_names = names_of(taken.layout)
        for event in events:
            recent = rows.between(event.detected.index - _TAIL_ROWS, np.inf)
            names = plotted_channels(event, all_names, recent)
            closeup = Closeup(event, names, [all_names.index(name) for name in names], [])
            if not self._keep(closeup):
                continue
            if event.examples:
                numbers = [c for c in range(len(all_names)) if c not in taken.categories]
                closeup.projection = project(event, recent.of_channels(numbers))
            if closeup.extend(recent):
                self._growing[key].append(closeup)

        affordable = _CELLS_IN_MEMORY // ((len(self._tails) + 1) * (len(all_names) + 3)) + 1
        last = rows.part(slice(-min(_TAIL_ROWS, affordable), None))
        tail = Buckets.of_rows(int(last.first[0]), last.time, last.low.copy())
        self._tails[key] = taken.layout, tail

    def _keep(self, closeup: Closeup) -> bool:
        entry = closeup.event.severity, -next(self._order), closeup
        if len(self._kept) < MOST_CLOSEUPS:
            heapq.heappush(self._kept, entry)
            return True
        return heapq.heappushpop(self._kept, entry) is not entry


def _appended(tail: Buckets, rows: Buckets) -> Buckets:
    stamps, values = np.concatenate([tail.time, rows.time]), np.concatenate([tail.low, rows.low])
    return Buckets.of_rows(int(tail.first[0]), stamps, values)
