"""Gathers what a backtest's report shows, within a fixed size."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from connectors import times
from connectors.events import Event
from connectors.records import ABSENT, key_text, width
from dataflows.pipeline.key.shared import Taken
from dataflows.replay.scoring import Score
from dataflows.replay.summary import remarks
from dataflows.replay.trial import Trial
from dataflows.report import content, drawing
from dataflows.report.closeups import Closeup, Closeups
from dataflows.report.traces import Trace
from dataflows.report.writing import label, write_page
from gsr_core.change import ROUTINE

# With the close-ups and the plotting library, these keep the page under 20 MB.
_DRAWN_BYTES = 6_500_000
_MOST_KEYS = 1000
_MOST_DOTS = 20_000
_MOST_MARKS = 50_000

_MOST_BUCKETS, _FEWEST_BUCKETS = 32_768, 32
_CELLS_IN_MEMORY = 6_000_000
_GRACE_ROWS = 20  # An event that comes so soon after a labelled incident still belongs to it.

Stretch = tuple[int, int, bool, str | None]
"""A labelled incident: its first row, the row after it, whether it was found, and its time."""


class Report:
    """Listens to a trial as it runs."""

    def __init__(self, trial: Trial, reading: Sequence[logging.LogRecord]) -> None:
        """`reading` is what the log says of how the records are read."""
        self._trial, self._reading = trial, reading
        self._traces: dict[bytes, Trace] = {}
        self._closeups = Closeups(self._is_written)
        self._events: list[Event] = []
        self._severities = list[float]()
        self._first_time, self._last_time = 2**62, ABSENT
        self._thinned: Counter[str] = Counter()
        self._names: dict[tuple[str, ...], int] = {}
        trial.on_taken.append(self._taken)
        trial.on_events.append(self._written)

    def _is_routine(self, event: Event) -> bool:
        return self._trial.keys.policy(event.key).skip_routine and event.seen_before >= ROUTINE

    def _is_written(self, event: Event) -> bool:
        least = self._trial.keys.policy(event.key).min_severity
        return event.severity >= least and not self._is_routine(event)

    def _taken(self, taken: Taken) -> None:
        trace = self._traces.get(taken.key)
        if trace is None or taken.first_index == 0:
            self._thinned["keys are drawn only from where they last began afresh"] += bool(trace)
            trace = self._traces[taken.key] = Trace(taken.layout)
        affordable = _CELLS_IN_MEMORY // (len(self._traces) * taken.rows.shape[1])
        trace.add(taken, min(max(affordable, _FEWEST_BUCKETS), _MOST_BUCKETS))
        self._closeups.add(taken)
        self._severities.extend(e.severity for e in taken.events if not self._is_routine(e))
        stamps = np.frombuffer(taken.positions, "<i8")[2::3]
        if (stamps := stamps[stamps >= times.EARLIEST_GUESSED]).size:
            self._first_time = min(self._first_time, int(stamps.min()))
            self._last_time = max(self._last_time, int(stamps.max()))

    def _written(self, events: list[Event]) -> None:
        self._events += events
        for event in (event for event in events if event.kind == "silent"):
            self._closeups.keep(Closeup(event))

    def write(
        self,
        path: Path,
        title: str,
        trials: Sequence[Trial],
        found: Sequence[dict[str, Any]],
        labelled: bool,
    ) -> None:
        """`found` are the incidents, as they are printed."""
        trial, closeups = self._trial, self._closeups.ranked()
        events = sorted(self._events, key=lambda event: -event.severity)[:_MOST_DOTS]
        scores, short = trial.scores(), trial.too_short()
        listed = list(dict.fromkeys([*(each.event.key for each in closeups), *scores]))[:_MOST_KEYS]
        places = {key: i for i, key in enumerate(sorted(listed))}
        by_key = defaultdict(list)
        for event in events:
            by_key[event.key].append(event)
        self._thinned["keys with the fewest events are counted but not listed"] = len(scores) - len(
            listed
        )
        self._thinned["slighter events are counted but not listed"] = trial.keys.tally.events - len(
            closeups
        )
        stretches = {key: self._stretches(key) for key in scores}
        incidents, homes = content.incident_entries(found)
        shown = {homes.get(closeup.event.id) for closeup in closeups}
        keys = [
            {
                "name": label(key_text(key)),
                "cells": [*scores[key].cells(labelled).values()],
                "tooShort": key in short,
                **self._course(key, by_key[key], stretches[key], len(listed)),
            }
            for key in places
        ]
        data = {
            "isLive": False,
            "settings": msgspec.to_builtins(trial.keys.settings),
            "total": self._total(labelled, [s for each in stretches.values() for s in each]),
            "keyFigures": [self._figure(name) for name in trial.total().cells(labelled)],
            "sweep": [[t.name, *t.total().cells(labelled).values()] for t in trials if t.name],
            "remarks": [label(remark, 1000) for remark in remarks(trial)],
            "reading": [
                [r.levelno > logging.INFO, label(r.getMessage(), 3000)] for r in self._reading
            ],
            "thinned": [f"{count:,} {what}." for what, count in self._thinned.items() if count],
            "labelled": labelled,
            "names": list(self._names),
            "keys": keys,
            "incidentCount": len(incidents),
            "incidents": sorted(
                (i for i in incidents if i["id"] in shown), key=lambda i: -i["severity"]
            ),
            "events": [
                content.event_entry(c.event, places[c.event.key], homes.get(c.event.id))
                | {"label": _label_of(c.event, scores[c.event.key], stretches[c.event.key])}
                | drawing.draw_closeup(c)
                for c in sorted(closeups, key=lambda c: not c.event.is_alarm)
            ],
            **self._timeline([event for event in events if event.key in places], places),
        }
        write_page(path, f"gsr replay: {title}", data)

    def _stretches(self, key: bytes) -> list[Stretch]:
        trial = self._trial
        edges = trial.labels.edges[key] if trial.labels.marks_stretches else []
        ends = [*(index for index, _ in edges[1::2]), trial.records[key]]
        return [
            (start, end, any(start <= at < end + _GRACE_ROWS for at in trial.alarms[key]), time)
            for (start, time), end in zip(edges[::2], ends, strict=False)
        ]

    def _figure(self, name: str) -> str:
        is_edge = name == "changes" and self._trial.labels.marks_stretches
        return "labelled starts and ends" if is_edge else name

    def _total(self, labelled: bool, stretches: list[Stretch]) -> dict[str, str]:
        """The scores count each start and end of a stretch, so they give way to its incidents."""
        keys = len(self._trial.keys.live)
        total = {"keys": f"{keys:,}"} if keys > 1 else {}
        if not stretches:
            return total | self._trial.total().cells(labelled)
        found = sum(is_found for _, _, is_found, _ in stretches)
        counts = {
            "labelled incidents": len(stretches),
            "found": found,
            "missed": len(stretches) - found,
        }
        return total | self._trial.total().cells(False) | {n: f"{c:,}" for n, c in counts.items()}

    def _timeline(self, events: list[Event], places: dict[bytes, int]) -> dict[str, Any]:
        longest = max(self._trial.records.values(), default=1)
        has_times = self._first_time < self._last_time and all(e.change.timestamp for e in events)
        stride = 1 + len(self._severities) // _MOST_MARKS
        return {
            "hasTimes": has_times,
            "span": [self._first_time, self._last_time] if has_times else [0, longest],
            "covered": _covered([run for trace in self._traces.values() for run in trace.runs()]),
            "records": self._trial.records.total(),
            "dots": content.dots_of(events, places, has_times),
            "severities": sorted(self._severities, reverse=True)[::stride],
            "stride": stride,
            "silences": self._trial.silences,
            "minSeverity": self._trial.keys.min_severity,
        }

    def _course(
        self, key: bytes, events: list[Event], stretches: list[Stretch], keys: int
    ) -> dict[str, Any]:
        trace, labels = self._traces.get(key), self._trial.labels
        if trace is None:
            return {}
        budget, channels, marks = _DRAWN_BYTES // keys, width(trace.layout), _MOST_MARKS // keys
        rows = min(channels, content.MOST_CHANNELS, max(budget // (12 * _FEWEST_BUCKETS), 8))
        shown = content.most_involved(trace, events, rows)
        names = content.names_shown(trace, shown)
        budget -= 0 if names in self._names else len(msgspec.json.encode(names))
        drawn = drawing.draw_course(trace, shown, budget)
        changes = [] if labels.marks_stretches else labels.changes[key]
        self._thinned["keys have several records summarised in each point"] += trace.width > 1
        self._thinned["keys show only some channels, those in events first"] += rows < channels
        self._thinned["later labels and shadings are not drawn"] += sum(
            len(items[marks:]) for items in (changes, stretches, trace.unscanned)
        )
        return drawn | {
            "layout": self._names.setdefault(names, len(self._names)),
            "unscanned": trace.unscanned[:marks],
            "labels": changes[:marks],
            "stretches": stretches[:marks],
            "marks": [
                [e.change.index, e.detected.index, None if e.kind == "silent" else e.severity]
                for e in events[:500]
            ],
        }


def _label_of(event: Event, score: Score, stretches: list[Stretch]) -> str | None:
    at = event.detected.index
    if any(start <= at < end + _GRACE_ROWS for start, end, *_ in stretches):
        return "in a labelled incident"
    return "matches a label" if event.kind != "silent" and at in score.hits else None


def _covered(runs: list[tuple[float, float]]) -> float:
    """For how long any key had data.

    >>> _covered([(0, 10), (5, 12), (100, 103)])
    15.0
    """
    total, reached = 0.0, -np.inf
    for start, end in sorted(runs):
        total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    return total
