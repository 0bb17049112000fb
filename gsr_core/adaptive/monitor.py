"""Drives the scan for one key, and turns the arbiter's rulings into changes."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core import sentences
from gsr_core.adaptive import episodes, hearing, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.arbiter import Arbiter, Ruling
from gsr_core.adaptive.memory import Layout, Memory
from gsr_core.adaptive.migration.carrying import carry
from gsr_core.adaptive.migration.layouts import read
from gsr_core.adaptive.quantiles import normal_quantile
from gsr_core.adaptive.scan import SCHEMAS, scan, workspace
from gsr_core.adaptive.schema import SHORTS
from gsr_core.adaptive.views import calendar
from gsr_core.adaptive.views.all import VIEWS
from gsr_core.adaptive.views.ratios import state as ratios
from gsr_core.adaptive.views.ratios.thresholds import set_scores
from gsr_core.adaptive.views.shared import view as shared
from gsr_core.change import Change
from gsr_core.compiled import Floats, Integers
from gsr_core.monitor import NO_SCORES, NO_TIMES, Phase
from gsr_core.moves import leading_channels
from gsr_core.settings import Settings

_NEARLY = np.nextafter(1.0, 0.0)


class AdaptiveMonitor:
    """Its warm-up is scanning with the alarm muted, so it collects no rows and never pauses."""

    __slots__ = ("_is_scanning", "_settings", "memory")

    wanted = 0

    def __init__(self, settings: Settings, dimension: int) -> None:
        self.memory, self._settings = Memory.new(_layout(settings, False), dimension), settings
        # Remembered once seen: with many keys, reading the head for each batch misses the cache.
        self._is_scanning = False

    @property
    def phase(self) -> Phase:
        if not self._is_scanning:
            head = self.memory.heads[0]["frame"]
            if head["count"] < max(head["muted_until"], tuning.HOLD_OFF):
                return "warming up"
            if head["calm"] < tuning.HOLD_OFF:
                return "relearning"
            self._is_scanning = True
        return "scanning"

    def thresholds(self) -> Floats:
        memory = self.memory
        if not memory.heads[0]["ratios"]["block_length"]:
            # They are due to be set anew at the next record, so let a copy take an empty one.
            memory = memory.laid_out(memory.layout)
            _scan(memory, np.full((1, memory.dimension), np.nan), NO_TIMES, NO_SCORES)
        return np.column_stack(
            [memory.windows[f"{kind}_threshold"] for kind in ("mean", "variance")]
        )

    def held_back(self) -> dict[str, int]:
        counts = self.memory.heads[0]["arbiter"]["held_back"]
        return {rule: int(counts[rule]) for rule in hearing.RULES}

    def open_ages(self) -> list[int]:
        heads = self.memory.heads[0]
        return [int(heads["frame"]["count"] - at) for at in heads["arbiter"]["open"]["count"] if at]

    def learn(self, rows: Floats) -> None:
        raise NotImplementedError("it never wants any rows")

    def calibrate(self, reference: Floats) -> None:
        """The reference's end stays in the windows, for the first new rows to be held against."""
        if len(reference) < tuning.HOLD_OFF:
            raise ValueError(f"a reference needs at least {tuning.HOLD_OFF} rows")
        head, start = self.memory.part(at.STATE).head, 0
        head.warmup = min(self._settings.warmup, len(reference))
        head.muted_until = len(reference)
        while start < len(reference):
            start += self.scan(reference[start:], NO_TIMES, start, NO_SCORES)[0]

    @property
    def week(self) -> NDArray[Any]:
        return self.memory.tables[SHORTS]

    def saved(self, with_week: bool) -> list[NDArray[Any]]:
        return self.memory.saved(with_week)

    def inherit(self, old: "AdaptiveMonitor", sources: Integers) -> bool:
        self.memory = old.memory.rearranged(sources)
        places = {source: c for c, source in enumerate(sources.tolist()) if source >= 0}
        head = self.memory.part(hearing.STATE).head
        episodes.rearrange(head.open, places)
        for record in (
            head["case"],
            *(self.memory.heads[0][view.state.name]["evidence"] for view in VIEWS),
        ):
            record["channel"] = places.get(record["channel"], -1)
        untimely = self.memory.heads[0][calendar.STATE.name]
        untimely["untimely"] = places.get(untimely["untimely"], -1)
        head.leader = places.get(head.leader, -1)
        if len(places) < old.memory.dimension:
            shared.watch_afresh(self.memory.part(shared.STATE).head)
        self.retune()
        return True

    def restore(self, stored: memoryview, version: int) -> None:
        d, layouts = self.memory.dimension, [_layout(self._settings, old) for old in (False, True)]
        if version > 2:
            self.memory = Memory.restored(stored, d, layouts)
            self._lay_out()
        else:
            carry(read(stored, version, self._settings, d), self.memory)
            self.retune()

    def _lay_out(self) -> None:
        """Give each view that is wanted its rows. The calendar's come when the key is a day old."""
        layout = _layout(self._settings, bool(self.memory.heads[0]["frame"]["lived"] >= at.DAY))
        if self.memory.layout.stored.tobytes() != layout.stored.tobytes():
            self.memory = self.memory.laid_out(layout)

    def retune(self) -> None:
        _set_rate(self.memory, self._settings)

    def scan(
        self, rows: Floats, times: Floats, first_index: int, scores: Floats
    ) -> tuple[int, Change | None]:
        taken, is_due = _scan(self.memory, rows, times, scores)
        if not is_due:
            return taken, None
        self._is_scanning = False
        self._lay_out()
        with np.errstate(over="ignore"):  # Sizes that are beyond all measure are cut later.
            ruling = Arbiter(self.memory, self._settings.spikes).decide()
        tested = scores[taken - 1 : taken]
        if ruling is None:
            np.minimum(tested, _NEARLY, out=tested)
            return taken, None
        tested[~((tested >= 1) & (tested < np.inf))] = 1.0
        return taken, _change(ruling, first_index + taken - 1, self._settings.reach)


def _scan(memory: Memory, rows: Floats, times: Floats, scores: Floats) -> tuple[int, bool]:
    arrays = *workspace(rows.shape[1]), memory.layout.bounds, *memory.arrays
    return scan(rows, times, scores, *arrays)


def _change(ruling: Ruling, index: int, reach: int) -> Change:
    found = ruling.finding
    channels = leading_channels(found.unusual, found.before, found.after, found.expected)
    return Change(
        kind=found.kind,
        detected_index=index,
        change_index=max(index - min(int(found.age), reach - 1), 0),
        window=ruling.test.window,
        statistic=float(ruling.test.statistic),
        threshold=float(ruling.test.threshold),
        channels=channels,
        pattern=found.pattern,
        severity=ruling.severity,
        raised_by=ruling.test.raised_by,
        closes=None if ruling.closes is None else index - ruling.closes,
        seen_before=found.seen_before,
        deed=found.deed or sentences.deed(found.pattern, found.kind, channels[0], found.lasted),
        lasted=int(found.lasted),
    )


@functools.lru_cache(maxsize=64)
def _layout(settings: Settings, is_day_old: bool) -> Layout:
    idle = [view.state.name for view in VIEWS if not view.is_wanted(settings)]
    layout = Layout.of(SCHEMAS, idle if is_day_old else [*idle, calendar.STATE.name], settings)
    assert layout.blank
    head = layout.blank.part(at.STATE).head
    head.seed, head.warmup, head.muted_until = settings.seed, settings.warmup, settings.warmup
    _set_rate(layout.blank, settings)
    return layout


def _set_rate(memory: Memory, settings: Settings) -> None:
    head, every = memory.part(at.STATE).head, settings.false_alarm_every
    head.false_alarm_every, head.quantile = every, normal_quantile(1 / every)
    head.rarity = (every / Settings.false_alarm_every) ** tuning.RARITY_POWER
    memory.part(hearing.STATE).head.most_doubt = tuning.DOUBT_ROWS / every
    for window in memory.windows:
        set_scores(window, len(settings.windows), every)
    memory.part(ratios.STATE).head.block_length = 0  # That brings a refit at the next record.
