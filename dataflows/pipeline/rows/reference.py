"""`--reference`: rows that a new key is compared with from its first record."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from connectors.names import fold
from connectors.records import Layout, names_of
from gsr_core import Detector, Settings
from gsr_core.compiled import Floats

_REMEMBERED_DETECTORS = 32


class Match(NamedTuple):
    """How a key's channels correspond to a reference's."""

    columns: tuple[int, ...]
    """For each of the key's channels, the reference's column, or -1 if it has none."""
    counters: set[str]
    """The key's channels that the reference has as increases."""


@dataclass(eq=False)
class Reference:
    name: str
    channels: tuple[str, ...]
    rows: Floats
    """(rows, channels), as a detector takes them."""
    seconds: Floats
    counters: set[str]
    value_names: Mapping[float, str]

    def __post_init__(self) -> None:
        self._places = {fold(name): c for c, name in enumerate(self.channels)}
        # Most keys have the same channels, so the reference is scanned once for all of them.
        self._saved_detector = functools.lru_cache(_REMEMBERED_DETECTORS)(self._learn)

    def has(self, channel: str) -> bool:
        return fold(channel) in self._places

    def match(self, layout: Layout) -> Match | None:
        """Named channels match by name, and unnamed ones by position. None if none does."""
        names = names_of(layout)
        if names == names_of(len(names)):
            columns = tuple(range(len(names))) if len(names) == len(self.channels) else ()
        else:
            columns = tuple(self._places.get(fold(name), -1) for name in names)
        if max(columns, default=-1) < 0:
            return None
        pairs = zip(names, columns, strict=True)
        counters = {name for name, c in pairs if c >= 0 and self.channels[c] in self.counters}
        return Match(columns, counters)

    def detector(self, match: Match, settings: Settings, categories: Sequence[int]) -> Detector:
        return Detector.from_bytes(self._saved_detector(match.columns, settings, tuple(categories)))

    def _learn(
        self, columns: tuple[int, ...], settings: Settings, categories: tuple[int, ...]
    ) -> bytes:
        rows = np.ascontiguousarray(self.rows[:, columns])
        rows[:, np.less(columns, 0)] = np.nan
        detector = Detector(settings)
        detector.set_categories(categories, len(columns))
        detector.learn_reference(rows, self.seconds, self.value_names)
        return detector.to_bytes()
