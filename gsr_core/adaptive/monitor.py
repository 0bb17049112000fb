"""Drives the scan for one key, and turns what is decided into changes."""

import functools
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core.adaptive import alarms, hold_off, inspection, newcomers, plans, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.decision import decide
from gsr_core.adaptive.description.as_change import as_change
from gsr_core.adaptive.filters import FILTERS
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.memory import Layout, Memory
from gsr_core.adaptive.migration import carrying, layouts, version_3
from gsr_core.adaptive.quantiles import normal_quantile
from gsr_core.adaptive.scan import scan, workspace
from gsr_core.adaptive.schema import SHORTS
from gsr_core.adaptive.scorers import calendar, categories, missing, neighbours
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.scorers.ratios.thresholds import set_scores
from gsr_core.adaptive.scorers.shared import scorer as shared
from gsr_core.change import Change, OpenChange
from gsr_core.compiled import Floats, Integers
from gsr_core.monitor import NO_SCORES, NO_TIMES, Inspection, Phase, SuppressedAlarm
from gsr_core.settings import Settings

_NEARLY = np.nextafter(1.0, 0.0)
_LENGTH = struct.Struct("<I")


class AdaptiveMonitor:
    """Its warm-up is scanning with the alarm muted, so it collects no rows and never pauses."""

    __slots__ = ("_is_scanning", "_settings", "ledger", "memory")

    wanted = 0

    def __init__(self, settings: Settings, dimension: int) -> None:
        self.memory, self._settings = Memory.new(_layout(settings, False), dimension), settings
        self.ledger = Ledger()
        # Whether records are treated as wholes depends on the number of channels.
        if settings.neighbours:
            _set_frame(self.memory, settings)
        # Cached, because with many keys, reading the head for each batch misses the processor's
        # cache.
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
            # The thresholds are set at the next record, so give a copy an empty record.
            memory = memory.laid_out(memory.layout)
            _scan(memory, Ledger(), np.full((1, memory.dimension), np.nan), NO_TIMES, NO_SCORES)
        return np.column_stack(
            [memory.windows[f"{kind}_threshold"] for kind in ("mean", "variance")]
        )

    def held_back(self) -> dict[str, int]:
        return {each.name: self.ledger.counts.get(each.name, 0) for each in FILTERS}

    def open_changes(self, newest_index: int) -> dict[int, OpenChange]:
        offset = newest_index - int(self.memory.heads[0]["frame"]["count"])
        return {e.count + offset: OpenChange(e.kind, e.severity) for e in self.ledger.events}

    def off(self) -> list[int]:
        return self._conditions().off() if len(self.ledger.condition_bytes) else []

    def inspect(self, newest_index: int) -> Inspection:
        return inspection.inspect(self.memory, self.ledger, newest_index)

    def suppressed_last(self, newest_index: int) -> SuppressedAlarm | None:
        if not self.ledger.suppressed:
            return None
        count, last = int(self.memory.heads[0]["frame"]["count"]), self.ledger.suppressed[-1]
        return last.at_row(newest_index) if last.count == count else None

    def _conditions(self) -> Conditions:
        return Conditions(self.memory.part(states.STATE), self.memory.part(at.STATE), self.ledger)

    def learn(self, rows: Floats) -> None:
        raise NotImplementedError("it never wants any rows")

    def calibrate(self, reference: Floats, times: Floats) -> None:
        """The reference's end stays in the windows, to be compared with the first new rows."""
        if len(reference) < tuning.HOLD_OFF:
            raise ValueError(f"a reference needs at least {tuning.HOLD_OFF} rows")
        if self._settings.neighbours or self._settings.categories:
            reference = newcomers.unsorted(reference, times, self._settings.seed)
        head, start = self.memory.part(at.STATE).head, 0
        head.warmup = min(self._settings.warmup, len(reference))
        head.muted_until = len(reference)
        self.memory.part(missing.STATE).head.has_reference = True
        while start < len(reference):
            start += self.scan(reference[start:], times[start:], start, NO_SCORES)[0]
        is_category = self.memory.part(at.STATE).singles[at.IS_CATEGORY] > 0
        self.ledger.usual_levels = newcomers.usual_levels(np.where(is_category, 0, reference))
        if self.ledger.usual_levels:
            hold_off.begin_for_all(self._key())

    def categories(self) -> list[int]:
        frame = self.memory.part(at.STATE)
        return list(np.flatnonzero(frame.singles[at.IS_CATEGORY]).tolist())

    def mark_categories(self, channels: Sequence[int]) -> None:
        frame = self.memory.part(at.STATE)
        frame.singles[at.IS_CATEGORY] = np.isin(np.arange(self.memory.dimension), channels)
        frame.singles[at.CATEGORY_READINGS] *= frame.singles[at.IS_CATEGORY]
        frame.head.has_categories = bool(channels)

    def name_values(self, names: Mapping[float, str]) -> None:
        self.ledger.value_names.update(names)

    def forget_unused_names(self) -> None:
        names, conditions = self.ledger.value_names, self.ledger.conditions
        used = conditions["centre"][conditions["signal"] == states.HAS_VALUE].tolist()
        if self.memory.has(categories.STATE):
            used += categories.known_codes(self.memory.part(categories.STATE))
        self.ledger.value_names = {code: names[code] for code in sorted(used) if code in names}

    def ignore_gaps(self, count: int) -> None:
        heads = self.memory.heads[0]
        heads[missing.STATE.name]["skipped_until"] = heads["frame"]["count"] + count

    @property
    def week(self) -> NDArray[Any]:
        return self.memory.tables[SHORTS]

    def saved(self, with_week: bool) -> list[NDArray[Any]]:
        ledger = self.ledger.to_bytes()
        prefix = np.frombuffer(_LENGTH.pack(len(ledger)) + ledger, np.uint8)
        return [prefix, *self.memory.saved(with_week)]

    def inherit(self, old: "AdaptiveMonitor", sources: Integers) -> bool:
        self.memory, self.ledger = old.memory.rearranged(sources), old.ledger
        places = {source: c for c, source in enumerate(sources.tolist()) if source >= 0}
        heads = self.memory.heads[0]
        evidences = [heads[scorer.state.name]["evidence"] for scorer in SCORERS]
        for evidence in (heads[alarms.STATE.name]["strongest"], *evidences):
            evidence["channel"] = places.get(evidence["channel"], -1)
        weights = old.memory.part(states.STATE).singles[states.WEIGHTS :].astype(np.float64)
        self._conditions().rearrange(places, weights, old.memory.part(at.STATE).doubles[at.SMOOTH])
        if len(places) < old.memory.dimension:
            shared.watch_afresh(self.memory.part(shared.STATE).head)
        heads[categories.STATE.name]["evidence"]["score"] = 0  # Its channel may have gone.
        self._forget_neighbours()
        if levels := self.ledger.usual_levels:  # A new channel may begin at any level.
            low, high = [*levels[0], -np.inf], [*levels[1], np.inf]
            self.ledger.usual_levels = np.array([low, high])[:, sources].tolist()
        self.retune()
        return True

    def assume_constant(self, channels: Sequence[int], value: float) -> None:
        """Give these channels the state that a warm-up at this constant value would leave."""
        count = int(self.memory.heads[0]["frame"]["count"])
        length = max(self._settings.warmup, 2 * tuning.SHORTEST_WARMUP)
        length += (count - length) % at.BLOCK  # So that both are at the same place in a block.
        example, rows, start = AdaptiveMonitor(self._settings, 1), np.full((length, 1), value), 0
        while start < length:
            start += example.scan(rows[start:], NO_TIMES, start, NO_SCORES)[0]
        if example.memory.has(missing.STATE):  # The `missing` scorer must still treat it as new.
            example.memory.part(missing.STATE).singles[missing.IS_UNBORN] = 1
        columns = example.memory.laid_out(self.memory.layout).tables
        for table, column in zip(self.memory.tables, columns, strict=True):
            table[:, channels] = column
        self._forget_neighbours()

    def _forget_neighbours(self) -> None:
        """The neighbours' memory is not stored by channel, so it cannot be rearranged."""
        if self.memory.has(neighbours.STATE):
            neighbours.forget(self.memory.part(neighbours.STATE))

    def restore(self, stored: memoryview, version: int) -> None:
        d, known = self.memory.dimension, [_layout(self._settings, old) for old in (False, True)]
        if version > 3:
            end = _LENGTH.size + int.from_bytes(stored[: _LENGTH.size], "little")
            self.ledger = Ledger.from_bytes(stored[_LENGTH.size : end])
            self.memory = Memory.restored(stored[end:], d, known)
            self._lay_out()
        elif version == 3:
            old = self.memory = Memory.restored(stored, d, known)
            self._lay_out()
            version_3.carry(old, self.memory, self.ledger)
            _set_frame(self.memory, self._settings)
        else:
            old_state = layouts.read(stored, version, self._settings, d)
            carrying.carry(old_state, self.memory, self.ledger)
            self.retune()

    def _lay_out(self) -> None:
        """Allocate rows for each scorer in use. The calendar gets its rows after a day."""
        layout = _layout(self._settings, bool(self.memory.heads[0]["frame"]["lived"] >= at.DAY))
        if self.memory.layout is not layout:
            self.memory = self.memory.laid_out(layout)
            if not self.memory.has(calendar.STATE):
                self.memory.part(at.STATE).doubles[at.SEASON] = np.nan

    def retune(self) -> None:
        _tune(self.memory, self._settings)

    def scan(
        self, rows: Floats, times: Floats, first_index: int, scores: Floats
    ) -> tuple[int, list[Change]]:
        taken, is_due = _scan(self.memory, self.ledger, rows, times, scores)
        if not is_due:
            return taken, []
        self._is_scanning = False
        self._lay_out()
        # Overflowing scales are clipped later, and the width of an empty band is NaN.
        with np.errstate(over="ignore", invalid="ignore"):
            key = self._key()
            decided = decide(key)
        tested = scores[taken - 1 : taken]
        if decided:
            tested[~((tested >= 1) & (tested < np.inf))] = 1.0
        else:
            np.minimum(tested, _NEARLY, out=tested)
        index, reach = first_index + taken - 1, self._settings.reach
        return taken, [as_change(key, *each, index, reach) for each in decided]

    def _key(self) -> Key:
        return Key(self.memory, self.ledger, self._settings.spikes)


def _scan(
    memory: Memory, ledger: Ledger, rows: Floats, times: Floats, scores: Floats
) -> tuple[int, bool]:
    plan = plans.plan_for(memory.layout)
    arrays = ledger.condition_bytes, *workspace(rows.shape[1]), *memory.arrays
    return scan(rows, times, scores, plan, *arrays)


@functools.lru_cache(maxsize=64)
def _layout(settings: Settings, is_day_old: bool) -> Layout:
    idle = [scorer.state.name for scorer in SCORERS if not scorer.is_wanted(settings)]
    layout = Layout.of(
        plans.SCHEMAS, idle if is_day_old else [*idle, calendar.STATE.name], settings
    )
    assert layout.blank
    head = layout.blank.part(at.STATE).head
    head.seed, head.warmup, head.muted_until = settings.seed, settings.warmup, settings.warmup
    _tune(layout.blank, settings)
    return layout


def _set_frame(memory: Memory, settings: Settings) -> None:
    head, every = memory.part(at.STATE).head, settings.false_alarm_every
    head.false_alarm_every, head.quantile = every, normal_quantile(1 / every)
    head.rarity = (every / Settings.false_alarm_every) ** tuning.RARITY_POWER
    head.settle_after = settings.settle_after
    head.takes_records = settings.neighbours and memory.dimension > tuning.WIDE
    memory.part(alarms.STATE).head.promised = tuning.DOUBT_ROWS / every


def _tune(memory: Memory, settings: Settings) -> None:
    _set_frame(memory, settings)
    for window in memory.windows:
        set_scores(window, len(settings.windows), settings.false_alarm_every)
    memory.part(ratios.STATE).head.block_length = 0  # This forces a refit at the next record.
