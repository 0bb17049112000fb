"""Keeps, in bounded memory, what a backtest's report will need of the rows that stream by."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from connectors import times
from connectors.events import Event
from connectors.records import ABSENT, names_of
from dataflows.incidents.timed_event import moment
from dataflows.pipeline.key.shared import Raised, Taken
from dataflows.replay.levels import RaisedEvents
from dataflows.replay.trial import Trial
from dataflows.report.closeups import Closeups
from dataflows.report.traces import Trace

FEWEST_BUCKETS = 32

_MOST_BUCKETS = 32_768
_CELLS_IN_MEMORY = 6_000_000
_MOST_SUPPRESSED_A_KEY = 2_000
_SAME_ALARM_ROWS = 20  # An alarm that lacks support is suppressed again at each record.


class Suppression(NamedTuple):
    row: int
    filter: str
    channel: str | None


class Recording:
    """Listens to a trial as it runs."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.traces: dict[bytes, Trace] = {}
        self.closeups = Closeups()
        self.raised = RaisedEvents(trial.keys)
        self.suppressed: defaultdict[bytes, list[Suppression]] = defaultdict(list)
        self.first_time, self.last_time = 2**62, ABSENT
        self.thinned: Counter[str] = Counter()
        """Counts of what was left out, for the page to mention."""
        self._last_suppressed: dict[bytes, Suppression] = {}
        self._begun_afresh: set[bytes] = set()
        trial.on_taken.append(self._take_rows)
        trial.on_events.append(self._take_silences)

    def trace_of(self, event: Event) -> Trace | None:
        """None if its key has since expired and started again from row 0."""
        trace = self.traces.get(event.key)
        if (
            trace
            and event.key in self._begun_afresh
            and moment(event.change) < trace.whole().time[0]
        ):
            return None
        return trace

    def _take_rows(self, taken: Taken) -> None:
        if not len(taken.rows):
            return
        trace, drawn = self.traces.get(taken.key), _without_codes(taken)
        if trace is None or taken.first_index == 0:
            if trace:
                self._begun_afresh.add(taken.key)
                what = "keys are drawn only from where they last began afresh"
                self.thinned[what] = len(self._begun_afresh)
            trace = self.traces[taken.key] = Trace(drawn.layout)
            self.suppressed.pop(taken.key, None)
        affordable = _CELLS_IN_MEMORY // (len(self.traces) * taken.rows.shape[1])
        trace.add(drawn, min(max(affordable, FEWEST_BUCKETS), _MOST_BUCKETS))

        for raised in taken.raised:
            self.raised.add(raised)
        limits = self.raised.limits
        self.closeups.add(taken, [e for e, _ in taken.raised if limits[e.id] > -math.inf])
        self._note_suppressed(taken)

        stamps = np.frombuffer(taken.positions, "<i8")[2::3]
        if (stamps := stamps[stamps >= times.EARLIEST_GUESSED]).size:
            self.first_time = min(self.first_time, int(stamps.min()))
            self.last_time = max(self.last_time, int(stamps.max()))

    def _take_silences(self, events: list[Event]) -> None:
        """Record `silent` events, which come with no row."""
        for event in events:
            if event.kind == "silent":
                self.raised.add(Raised(event))

    def _note_suppressed(self, taken: Taken) -> None:
        for alarm in taken.suppressed:
            channel = names_of(taken.layout)[alarm.channel] if alarm.channel >= 0 else None
            new = Suppression(alarm.row, alarm.filter, channel)
            last, self._last_suppressed[taken.key] = self._last_suppressed.get(taken.key), new
            is_alike = last is not None and (last.filter, last.channel) == (new.filter, new.channel)
            if last and is_alike and 0 <= new.row - last.row < _SAME_ALARM_ROWS:
                continue
            if len(self.suppressed[taken.key]) < _MOST_SUPPRESSED_A_KEY:
                self.suppressed[taken.key].append(new)
            else:
                self.thinned["suppressed alarms are not marked"] += 1


def _without_codes(taken: Taken) -> Taken:
    """Blank the categories. Their codes are hashes, which would be drawn as noise."""
    if not taken.categories:
        return taken
    names = names_of(taken.layout)
    if numbers := [c for c in range(len(names)) if c not in taken.categories]:
        return taken._replace(layout=tuple(names[c] for c in numbers), rows=taken.rows[:, numbers])
    return taken._replace(rows=np.full_like(taken.rows, np.nan))
