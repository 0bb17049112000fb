"""One set of settings in a replay. It is the sink, and keeps all that it has received."""

import functools
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bytewax.outputs import DynamicSink, StatelessSinkPartition

from connectors.errors import halts_on_error
from connectors.events import Event
from connectors.records import ABSENT, Position, names_of
from dataflows.channel_rules import ChannelRules
from dataflows.incidents.fold import Fold
from dataflows.incidents.incident import Incident
from dataflows.incidents.timed_event import UNDATED_ROW
from dataflows.pipeline.key.shared import Keys, Output, Taken
from dataflows.replay.labels import Labels
from dataflows.replay.scoring import Score, is_scored


@dataclass
class Trial(DynamicSink[tuple[str, Output]], StatelessSinkPartition[tuple[str, Output]]):
    name: str
    keys: Keys
    labels: Labels
    tolerance: int
    on_events: list[Callable[[list[Event]], None]] = field(default_factory=list)
    on_taken: list[Callable[[Taken], None]] = field(default_factory=list)
    alarms: defaultdict[bytes, list[int]] = field(default_factory=lambda: defaultdict(list))
    records: Counter[bytes] = field(default_factory=Counter)
    silences: int = 0
    scanned: set[bytes] = field(default_factory=set)

    _last_moments: dict[bytes, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.keys.on_arrived, self.keys.on_taken = self.labels.arrived, self._taken

    def _taken(self, taken: Taken) -> None:
        self.records[taken.key] += len(taken.rows)
        last = Position.at(taken.positions, -1).timestamp
        rows = taken.first_index + len(taken.rows)
        self._last_moments[taken.key] = rows * UNDATED_ROW if last == ABSENT else last
        if taken.key not in self.scanned and not np.isnan(taken.scores).all():
            self.scanned.add(taken.key)
        self.labels.taken(taken)
        for listener in self.on_taken:
            listener(taken)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "Trial":
        return self

    @halts_on_error
    def write_batch(self, items: list[tuple[str, Output]]) -> None:
        events = [item for _, item in items if isinstance(item, Event)]
        for event in events:
            if event.kind == "silent":
                self.silences += 1
            elif is_scored(event):
                self.alarms[event.key].append(event.detected.index)
        for listener in self.on_events:
            listener(events)

    def describe(self, incident: Incident, fold: Fold) -> dict[str, Any]:
        """The incident as it stands at the end of the records.

        Call it only after the trial has run.
        """
        own_end = min(self._last_moments.get(alarm.key, 0) for alarm in incident.alarms)
        return fold.describe(incident, max(self._common_end, own_end), len(self.keys.live))

    @functools.cached_property
    def _common_end(self) -> int:
        """The time that most keys have reached, which one clock in the future does not move."""
        return statistics.median_high(self._last_moments.values() or [0])

    def warn_of_unmatched(self, rules: ChannelRules) -> None:
        for key, stream in self.keys.live.items():
            if stream.notes.layout is not None:
                rules.note_channels(key, names_of(stream.notes.layout))
        rules.warn_of_unmatched("the channels of these records")

    def too_short(self) -> dict[bytes, int]:
        """The keys that never finished their warm-up, and the records that each had."""
        return {
            key: self.records[key] + len(stream.notes.held)
            for key, stream in self.keys.live.items()
            if key not in self.scanned
        }

    def scores(self) -> dict[bytes, Score]:
        """Per key, those with the most events first."""
        ranked = sorted(self.keys.live, key=lambda key: (-len(self.alarms[key]), key))
        return {key: self.score(key, self.alarms[key]) for key in ranked}

    def score(self, key: bytes, alarms: Sequence[int]) -> Score:
        return Score.of(alarms, self.labels.changes[key], self.records[key], self.tolerance)

    def total(self) -> Score:
        return Score.total(list(self.scores().values()))
