"""The records around the most severe events, kept as they stream by."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from connectors.events import Event
from connectors.records import POSITION_BYTES, Indexes, Layout, names_of
from dataflows.pipeline.key.shared import Taken
from dataflows.report.prediction import Prediction
from gsr_core.compiled import Floats

MOST_EVENTS = 1000
MOST_LINES = 3

BEFORE, AFTER = 160, 80
"""Rows before an event began, and after it was seen."""

_TAIL_ROWS = BEFORE + 400  # An event is seen at most so long after it began.
_CELLS_IN_MEMORY = 20_000_000


@dataclass
class Closeup:
    event: Event
    first: int = 0
    """The index of the first row."""
    columns: list[int] = field(default_factory=list)
    rows: Floats = field(default_factory=lambda: np.empty((0, 0)))
    stamps: Indexes = field(default_factory=lambda: np.empty(0, np.int64))
    names: list[str] = field(default_factory=list)
    prediction: Prediction | None = None
    predicted: Floats = field(default_factory=lambda: np.empty(0))

    def extend(self, rows: Floats, stamps: Indexes) -> bool:
        """Returns whether it wants more."""
        wanted = self.event.detected.index + AFTER - self.first - len(self.rows)
        self.rows = np.concatenate([self.rows, rows[:wanted, self.columns]])
        self.stamps = np.concatenate([self.stamps, stamps[:wanted]])
        if self.prediction:
            self.predicted = np.concatenate([self.predicted, self.prediction.of(rows[:wanted])])
        return len(rows) < wanted


def closeup_of(event: Event, taken: Taken) -> Closeup:
    """What these rows show of an event. A silence names no channels, and shows the first ones."""
    names, start = names_of(taken.layout), max(event.change.index - BEFORE, taken.first_index)
    shown = ([channel.name for channel in event.channels] or [*names])[:MOST_LINES]
    columns, skipped = [names.index(name) for name in shown], start - taken.first_index
    closeup = Closeup(event, start, columns, np.empty((0, len(columns))), names=shown)
    if event.pattern == "apart":
        before = taken.rows[: max(event.change.index - taken.first_index, 0)][-_TAIL_ROWS:]
        closeup.prediction = Prediction.fitted(before, columns[0])
    closeup.extend(taken.rows[skipped:], np.frombuffer(taken.positions, "<i8")[2::3][skipped:])
    return closeup


class Closeups:
    def __init__(self, is_written: Callable[[Event], bool]) -> None:
        self._is_written, self._order = is_written, itertools.count()
        self._kept: list[tuple[float, int, Closeup]] = []
        self._tails: dict[bytes, tuple[Layout, Floats, bytes]] = {}
        self._growing: defaultdict[bytes, list[Closeup]] = defaultdict(list)

    def ranked(self) -> list[Closeup]:
        return [closeup for *_, closeup in sorted(self._kept, reverse=True)]

    def add(self, taken: Taken) -> None:
        key, rows, stamps = taken.key, taken.rows, np.frombuffer(taken.positions, "<i8")[2::3]
        layout, old_rows, old_places = self._tails.get(key, (None, rows[:0], b""))
        growing = self._growing.pop(key, [])
        if layout != taken.layout or taken.first_index == 0:
            old_rows, old_places, growing = rows[:0], b"", []
        self._growing[key] = [closeup for closeup in growing if closeup.extend(rows, stamps)]
        rows, places = np.concatenate([old_rows, rows]), old_places + taken.positions
        first = taken.first_index - len(old_rows)
        for event in filter(self._is_written, taken.events):
            closeup = closeup_of(
                event, taken._replace(first_index=first, rows=rows, positions=places)
            )
            if self.keep(closeup) and first + len(rows) < event.detected.index + AFTER:
                self._growing[key].append(closeup)
        most = min(_TAIL_ROWS, _CELLS_IN_MEMORY // ((len(self._tails) + 1) * rows.shape[1]) + 1)
        self._tails[key] = taken.layout, rows[-most:].copy(), places[-most * POSITION_BYTES :]

    def keep(self, closeup: Closeup) -> bool:
        entry = closeup.event.severity, -next(self._order), closeup
        if len(self._kept) < MOST_EVENTS:
            heapq.heappush(self._kept, entry)
            return True
        return heapq.heappushpop(self._kept, entry) is not entry
