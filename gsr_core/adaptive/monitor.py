"""The adaptive monitor's life: start, scan, alarm, settle, scan again."""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.alarms import describe
from gsr_core.adaptive.restart import restart
from gsr_core.adaptive.scan import scan
from gsr_core.adaptive.thresholds import set_scores
from gsr_core.change import Change
from gsr_core.compiled import Floats
from gsr_core.monitor import NO_SCORES, Phase
from gsr_core.settings import Settings


class AdaptiveMonitor:
    """Warm-up is scanning with the alarm muted, so it needs no buffer and ends without a pause."""

    __slots__ = ("_head", "_is_scanning", "_state", "block")

    def __init__(self, settings: Settings, dimension: int) -> None:
        self.block = at.allocate(settings, dimension)
        self._state = at.State(*self.block.arrays)
        self._state.windows["length"] = settings.windows
        self._head = self._state.head[0]
        # Remembered once seen: with many keys, reading the head for each batch misses the cache.
        self._is_scanning = False
        self._head["seed"] = settings.seed
        self._head["warmup"] = settings.warmup
        self._head["false_alarm_every"] = settings.false_alarm_every

    @property
    def phase(self) -> Phase:
        if self._is_scanning or (self._head["running"] and not self._head["muted_for"]):
            self._is_scanning = True
            return "scanning"
        return "relearning" if self._head["alarmed"] else "warming up"

    @property
    def wanted(self) -> int:
        return 0 if self._is_scanning or self._head["running"] else at.SETTLING_ROWS

    def thresholds(self) -> Floats:
        windows = self._state.windows
        return np.column_stack([windows["mean_threshold"], windows["variance_threshold"]])

    def learn(self, rows: Floats) -> None:
        set_scores(self._state.head, self._state.windows)
        restart(self._state, rows)
        self._head["running"] = 1
        scan(rows, NO_SCORES, *self._state)

    def calibrate(self, reference: Floats) -> None:
        if len(reference) < at.SETTLING_ROWS:
            raise ValueError(f"a reference needs at least {at.SETTLING_ROWS} rows")
        self._head["warmup"] = min(self._head["warmup"], len(reference))
        self.learn(reference[: at.SETTLING_ROWS])
        self._head["muted_for"] = len(reference) - at.SETTLING_ROWS
        scan(reference[at.SETTLING_ROWS :], NO_SCORES, *self._state)
        self._head["filled"] = self._head["leftover"] = 0

    def scan(self, rows: Floats, first_index: int, scores: Floats) -> tuple[int, Change | None]:
        taken, alarmed = scan(rows, scores, *self._state)
        if not alarmed:
            return taken, None
        self._head["running"], self._head["alarmed"], self._is_scanning = 0, 1, False
        return taken, describe(self._state, first_index + taken - 1)
