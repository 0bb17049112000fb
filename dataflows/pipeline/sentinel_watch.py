"""Looks for sentinel values in raw readings, since an interval's mean would hide them."""

from dataclasses import dataclass

import numpy as np

from connectors.errors import log
from connectors.records import Readings, Shape, names_of
from connectors.sentinels import SENTINELS, advice_on
from gsr_core.compiled import Floats

_MOST_SUSPECTS, _MOST_JUDGED = 4, 200
_FEWEST_HITS, _FEWEST_OTHERS = 3, 50
_PATIENCE = 5000  # A suspect value that does not recur within so many readings is dismissed.
_FAR = 3  # In ranges of the channel's other values.

_Place = tuple[Shape, int, float]
"""A shape, a column of it, and a value."""


@dataclass
class _Suspect:
    hits: int = 0
    others: int = 0
    low: float = np.inf
    high: float = -np.inf


class SentinelWatch:
    """It stops after many suspects, or after one warning, so it costs a long run nothing."""

    def __init__(self) -> None:
        self._suspects: dict[_Place, _Suspect] = {}
        self._judged: set[_Place] = set()
        self._has_warned = False

    def note(self, readings: Readings) -> None:
        if self._has_warned or len(self._judged) >= _MOST_JUDGED:
            return
        hits = np.flatnonzero(np.isin(readings.numbers, SENTINELS))
        if not (len(hits) or self._suspects):
            return
        widths = readings.widths()
        starts = np.cumsum(widths) - widths
        for hit in hits[:_MOST_JUDGED].tolist():
            reading = int(np.searchsorted(starts, hit, "right")) - 1
            shape = readings.shapes[readings.shape_of[reading]]
            place = shape, hit - int(starts[reading]), float(readings.numbers[hit])
            is_new = place not in self._judged and not shape.totals
            if is_new and len(self._suspects) < _MOST_SUSPECTS:
                self._suspects.setdefault(place, _Suspect())
        for place in [*self._suspects]:
            shape, column, _ = place
            if shape in readings.shapes:
                own = starts[readings.shape_of == readings.shapes.index(shape)]
                self._judge(place, readings.numbers[own + column].astype(np.float64))

    def _judge(self, place: _Place, values: Floats) -> None:
        (shape, column, sentinel), suspect = place, self._suspects[place]
        others = values[(values != sentinel) & ~np.isnan(values)]
        suspect.hits += int(np.count_nonzero(values == sentinel))
        suspect.others += len(others)
        suspect.low = float(others.min(initial=suspect.low))
        suspect.high = float(others.max(initial=suspect.high))
        if suspect.others < _FEWEST_OTHERS:
            return
        distance = max(suspect.low - sentinel, sentinel - suspect.high)
        is_far = distance > _FAR * (suspect.high - suspect.low) > 0
        if is_far and suspect.hits >= _FEWEST_HITS:
            self._has_warned = True
            log.warning("%s", advice_on(names_of(shape.layout)[column], sentinel))
        elif not is_far or suspect.others > _PATIENCE:
            self._judged.add(place)
            del self._suspects[place]
