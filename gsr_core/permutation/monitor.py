"""Algorithm 2, and what the paper leaves open: missing values, and life after an alarm."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core import compiler, sentences
from gsr_core.change import Change, OpenChange, Pattern
from gsr_core.compiled import Floats, Integers
from gsr_core.explain import locate
from gsr_core.monitor import NO_SCORES, NO_WEEK, Inspection, Phase
from gsr_core.moves import leading_channels, measure_moves, severity_of
from gsr_core.permutation.levels import joint_thresholds
from gsr_core.permutation.scanners import GraphScanner, Scanner
from gsr_core.settings import Settings

_TRAINING, _SCANNING, _CHECKING, _RETRAINING = range(4)

# After an alarm, at least this many rows show whether the thresholds still fit.
_ROWS_TO_CHECK = 20


class PermutationMonitor:
    """Thresholds from random orderings of the first N rows, at the joint level α*.

    An alarm empties the windows. The ratios do not depend on location or scale, so the thresholds
    stay, unless the new rows spread over far fewer directions: then it trains again.
    """

    def __init__(self, settings: Settings, dimension: int) -> None:
        self._settings = settings
        scanner = Scanner if settings.graph == "complete" else GraphScanner
        self._scanner = scanner(settings, dimension)
        self._head = self._scanner.head[0]

    @property
    def phase(self) -> Phase:
        if self._head["stage"] == _TRAINING:
            return "warming up"
        return "scanning" if self._head["stage"] == _SCANNING else "relearning"

    @property
    def wanted(self) -> int:
        if self._head["stage"] == _CHECKING:
            return max(self._settings.windows[0], _ROWS_TO_CHECK)
        return 0 if self._head["stage"] == _SCANNING else self._settings.warmup

    def thresholds(self) -> Floats:
        return self._scanner.thresholds

    def learn(self, rows: Floats) -> None:
        with compiler.announcing():  # This is the first use of its kernels.
            self._learn(rows)

    def _learn(self, rows: Floats) -> None:
        rows = _fill_from_sample(rows, self._settings.seed)
        if self._head["stage"] != _CHECKING:
            draws = self._scanner.permuted_maxima(rows)
            levels = joint_thresholds(draws.reshape(len(draws), -1), self._settings.alpha)
            self._scanner.thresholds[:] = levels.reshape(-1, 2)
            self._head["breadth"] = _breadth(rows[:: 1 + len(rows) // 500])
        elif not 0 < self._head["breadth"] <= 2 * (_breadth(rows) or np.inf):
            self._head["stage"] = _RETRAINING
            return
        self._head["stage"] = _SCANNING
        never = np.full_like(self._scanner.thresholds, np.inf)
        self._scanner.scan(rows[-self._settings.windows[-1] :], never, NO_SCORES)

    def calibrate(self, reference: Floats, times: Floats) -> None:
        self.learn(reference)
        self._head["filled"] = 0

    def categories(self) -> list[int]:
        return []

    def mark_categories(self, channels: Sequence[int]) -> None:
        """`Settings` allows it none."""

    def name_values(self, names: Mapping[float, str]) -> None:
        """It has no categories."""

    def forget_unused_names(self) -> None:
        """It has no categories."""

    def ignore_gaps(self, count: int) -> None:
        """It raises nothing for gaps."""

    @property
    def week(self) -> NDArray[Any]:
        return NO_WEEK

    def saved(self, with_week: bool) -> list[NDArray[Any]]:
        return [self._scanner.block.buffer]

    def inherit(self, old: "PermutationMonitor", sources: Integers) -> bool:
        """Nothing is inherited: thresholds hold only for the channels that they were drawn from."""
        return False

    def assume_constant(self, channels: Sequence[int], value: float) -> None:
        """It learns all channels afresh, and so has no past to add this to."""

    def restore(self, stored: memoryview, version: int) -> None:
        self._scanner.block.fill(stored)

    def held_back(self) -> dict[str, int]:
        return {}

    def open_changes(self, newest_index: int) -> dict[int, OpenChange]:
        return {}

    def off(self) -> list[int]:
        return []

    def inspect(self, newest_index: int) -> Inspection:
        return Inspection([], [])

    def suppressed_last(self, newest_index: int) -> None:
        return None

    def retune(self) -> None:
        """`false_alarm_every` does not apply here."""

    def scan(
        self, rows: Floats, times: Floats, first_index: int, scores: Floats
    ) -> tuple[int, list[Change]]:
        rows = rows[:256]  # bounds the search for gaps, which may be repeated for each row
        gaps = np.flatnonzero(np.isnan(rows).any(axis=1))
        if len(gaps):
            rows = rows[: gaps[0]] if gaps[0] else self._fill_from_window(rows[:1], first_index)
        taken, alarmed = self._scanner.scan(rows, self._scanner.thresholds, scores)
        return taken, [self._raise(first_index + taken - 1)] if alarmed else []

    def _fill_from_window(self, row: Floats, index: int) -> Floats:
        """Fill gaps from the row that leaves the longest window, so none holds a value twice."""
        longest, filled = self._settings.windows[-1], int(self._head["filled"])
        lag = index * 7919 % filled if 0 < filled < longest else longest - 1
        return np.where(np.isnan(row), self._scanner.ring[self._head["slot"] - lag], row)

    def _raise(self, index: int) -> Change:
        scanner, filled = self._scanner, int(self._head["filled"])
        reached = (scanner.ratios >= scanner.thresholds) & (scanner.lengths <= filled)[:, None]
        w, statistic = np.argwhere(reached)[0]
        rows = scanner.newest(min(filled, self._settings.windows[-1]))
        window = self._settings.windows[w]
        nothing = np.zeros(rows.shape[1])
        kind, split = locate(rows, window, nothing + 1, nothing)
        spread = (rows[:split] - rows[0]).std(axis=0)
        found = measure_moves(rows, split, kind, spread, nothing, spread)
        self._head["filled"], self._head["stage"] = 0, _CHECKING
        channels = leading_channels(found.unusual, found.before, found.after)
        pattern: Pattern = "step" if kind == "mean" else "spread"
        return Change(
            kind=found.kind,
            detected_index=index,
            change_index=index - (len(rows) - 1 - found.split),
            window=window,
            statistic=float(scanner.ratios[w, statistic]),
            threshold=float(scanner.thresholds[w, statistic]),
            channels=channels,
            pattern=pattern,
            severity=severity_of(found.unusual),
            deed=sentences.deed(pattern, kind, channels[0]),
        )


def _fill_from_sample(rows: Floats, seed: int) -> Floats:
    """Fill each gap with another value of its channel, drawn at random."""
    gaps = np.isnan(rows)
    rows, rng = rows.copy(), np.random.default_rng(seed)
    for c in np.flatnonzero(gaps.any(axis=0)):
        present = rows[~gaps[:, c], c]
        picks = (rng.random(gaps[:, c].sum()) * len(present)).astype(int)
        rows[gaps[:, c], c] = present[picks] if len(present) else 0.0
    return rows


def _breadth(rows: Floats) -> float:
    """The effective dimension (tr C)² / tr C² of the rows' covariance C; 0 if they are equal."""
    centred = rows - rows[0]
    centred -= centred.mean(axis=0)
    if not centred.any():
        return 0.0
    centred /= np.abs(centred).max()
    gram, m = centred @ centred.T, len(rows) - 1
    # The subtracted term is what sampling noise alone adds to tr C².
    share = (np.sum(gram**2) / np.trace(gram) ** 2 - 1 / m) * m * m / ((m - 1) * (m + 2))
    return float(1 / max(share, 1 / rows.shape[1]))
