"""Puts a backtest's report together, within a fixed size."""

import bisect
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from connectors.events import Event
from dataflows.incidents.incident import Incident
from dataflows.incidents.quieting import quieting_rules
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.timed_event import TimedEvent
from dataflows.replay import plotting
from dataflows.replay.key_entries import KeyEntries, Stretch
from dataflows.replay.levels import Level
from dataflows.replay.recording import Recording
from dataflows.replay.scoring import Score, is_scored
from dataflows.replay.summary import remarks
from dataflows.replay.trial import Trial
from dataflows.report import content
from dataflows.report.closeups import MOST_CLOSEUPS
from dataflows.report.event_plots import draw_event
from dataflows.report.off_periods import Periods, leading_period, off_periods
from dataflows.report.writing import label, write_page

# With the keys' plots and the plotting library, these keep the page under 20 MB.
_MOST_KEYS, _MOST_DOTS = 1000, 15_000
_EVENT_BYTES, _PLOT_BYTES = 2_000_000, 3_000_000
_INCIDENT_BYTES, _INCIDENT_BYTES_A_FURTHER_LEVEL = 700_000, 60_000

_MOST_PROJECTIONS = 60  # Each takes up to 10 KB.

_SHORT_ID = 12  # So many digits tell an event from the others.


class Report:
    """It is built after the trial has run."""

    def __init__(self, recording: Recording, rules: FoldSettings, labelled: bool) -> None:
        self._recording, self._trial = recording, recording.trial
        self._rules, self._labelled = rules, labelled
        self._stops = recording.raised.stops()
        self._events_of: defaultdict[bytes, list[Event]] = defaultdict(list)
        for timed in sorted(map(TimedEvent.of, recording.raised.events), key=lambda t: t.order):
            self._events_of[timed.event.key].append(timed.event)
        self._ranked = sorted(
            filter(self._reach, recording.raised.events),
            key=lambda event: (event.kind != "silent", -event.severity),
        )

        keys = [*dict.fromkeys([*(event.key for event in self._ranked), *self._trial.scores()])]
        recording.thinned["keys with the slightest events are counted but not listed"] = len(
            keys[_MOST_KEYS:]
        )
        self._key_places = {key: place for place, key in enumerate(sorted(keys[:_MOST_KEYS]))}
        self._key_entries = KeyEntries(recording, self._reach, len(self._key_places))
        self._stretches = {k: self._key_entries.stretches(k, self._events_of[k]) for k in keys}

        self._event_places: dict[str, int] = {}
        self._incident_places: dict[bytes, int] = {}
        """Each distinct entry's index, by its JSON. Most incidents are the same at many levels."""

    def write(
        self, path: Path, title: str, trials: Sequence[Trial], reading: Sequence[logging.LogRecord]
    ) -> None:
        """`reading` is what the log said of how the records are read."""
        trial, labelled = self._trial, self._labelled
        short = trial.too_short()
        keys = [
            self._key_entries.entry(key, self._events_of[key], self._stretches[key])
            | {"tooShort": key in short, "cells": []}
            for key in self._key_places
        ]
        events = self._event_entries()
        levels = []
        for number, level in enumerate(
            self._recording.raised.levels(self._stops, trial, self._rules)
        ):
            levels.append(self._level_entry(number, level))
            self._add_scores(number, level, keys, events)

        thinned = self._recording.thinned
        data = {
            "isLive": False,
            "settings": msgspec.to_builtins(trial.keys.settings),
            "keyFigures": [self._figure(name) for name in trial.total().cells(labelled)],
            "sweep": [[t.name, *t.total().cells(labelled).values()] for t in trials if t.name],
            "reading": [[r.levelno > logging.INFO, label(r.getMessage(), 3000)] for r in reading],
            "thinned": [f"{count:,} {what}." for what, count in thinned.items() if count],
            "labelled": labelled,
            "names": list(self._key_entries.layouts),
            "keys": keys,
            "keyCount": len(trial.keys.live),
            "events": events,
            "incidents": [msgspec.Raw(entry) for entry in self._incident_places],
            "levels": levels,
            "ownLevel": self._stops.index(trial.keys.min_severity),
            **self._timeline(),
        }
        write_page(path, f"gsr replay: {title}", data)

    def _reach(self, event: Event) -> int:
        """The number of the slider's levels, from the lowest, at which the event is written."""
        return bisect.bisect_right(self._stops, self._recording.raised.limits[event.id])

    def _event_entries(self) -> list[dict[str, Any]]:
        """The most severe, as far as there is room. The first of them have plots of their own."""
        recording, entries, room = self._recording, list[dict[str, Any]](), _EVENT_BYTES
        closeups = recording.closeups.by_event_id()
        plot_bytes = _PLOT_BYTES // min(max(len(self._ranked), 1), MOST_CLOSEUPS)
        periods_of: dict[str, Periods] = {}
        projections_left = _MOST_PROJECTIONS
        for event in (event for event in self._ranked if event.key in self._key_places):
            if event.id not in periods_of:
                periods_of |= off_periods(self._events_of[event.key])
            entry = content.event_entry(event, self._key_places[event.key], periods_of[event.id])
            room -= len(msgspec.json.encode(entry))
            if room < 0:
                break
            entry |= {"reach": self._reach(event), "matchesAt": []}
            closeup = closeups.get(event.id)
            if trace := recording.trace_of(event):
                period = leading_period(event, periods_of[event.id])
                span = entry["span"] = plotting.span_of(event, period, trace, recording.last_time)
                if len(entries) < MOST_CLOSEUPS:
                    entry["plot"] = plotting.plot_of(event, span, trace, closeup, plot_bytes)
            elif closeup:
                entry["plot"] = draw_event(event, closeup.names, closeup.rows, plot_bytes)
            if closeup and closeup.projection and entry.get("plot") and projections_left:
                entry["plot"]["projection"] = closeup.projection
                projections_left -= 1
            stretches = self._stretches[event.key]
            entry["isInLabel"] = any(each.holds(event.detected.index) for each in stretches)
            self._event_places[event.id] = len(entries)
            entries.append(entry)
        unlisted = len(self._ranked) - len(entries)
        recording.thinned["slighter events are counted but not listed"] = unlisted
        return entries

    def _level_entry(self, number: int, level: Level) -> dict[str, Any]:
        incidents = level.fold.incidents
        is_own = level.least_severity == self._trial.keys.min_severity
        room = _INCIDENT_BYTES if is_own or not number else _INCIDENT_BYTES_A_FURTHER_LEVEL
        listed = []
        for incident in sorted(incidents, key=lambda each: -each.severity):
            entry = self._incident_entry(incident, level)
            if entry not in self._incident_places:
                if room < 0:
                    break
                room -= len(entry)
                self._incident_places[entry] = len(self._incident_places)
            listed.append(self._incident_places[entry])

        in_incidents = {id_ for incident in incidents for id_ in incident.events}
        loose = [event.id for event in level.events if event.id not in in_incidents]
        return {
            "least": level.least_severity,
            "total": self._total(number, level),
            "remarks": [label(each, 1000) for each in remarks(self._trial, level.minor_events)],
            "eventCount": len(level.events),
            "incidentCount": len(incidents),
            "incidents": listed,
            "looseCount": len(loose),
            "loose": sorted(self._event_places[id_] for id_ in loose if id_ in self._event_places),
        }

    def _incident_entry(self, incident: Incident, level: Level) -> bytes:
        described = self._trial.describe(incident, level.fold)
        struck = content.struck_keys(incident)
        places = self._key_places, self._event_places
        entry = content.incident_entry(incident, described, struck, *places)
        return msgspec.json.encode(entry | {"rules": quieting_rules(incident)})

    def _add_scores(
        self, number: int, level: Level, keys: list[dict[str, Any]], events: list[dict[str, Any]]
    ) -> None:
        """A key's figures are sent only for the levels at which they change."""
        for key, place in self._key_places.items():
            if key in level.scores:
                cells, known = [*level.scores[key].cells(self._labelled).values()], keys[place]
                if not known["cells"] or known["cells"][-1][1] != cells:
                    known["cells"].append([number, cells])
        for event in filter(is_scored, level.events):
            hits = level.scores[event.key].hits if event.key in level.scores else ()
            if event.id in self._event_places and event.detected.index in hits:
                events[self._event_places[event.id]]["matchesAt"].append(number)

    def _figure(self, name: str) -> str:
        is_edge = name == "changes" and self._trial.labels.marks_stretches
        return "labelled starts and ends" if is_edge else name

    def _total(self, number: int, level: Level) -> dict[str, str]:
        """For labelled stretches, the count of incidents found is shown in place of the scores,
        which would count each start and each end."""
        total = {"keys": f"{len(level.scores):,}"} if len(level.scores) > 1 else {}
        score = Score.total(list(level.scores.values()))
        stretches: list[Stretch] = [each for own in self._stretches.values() for each in own]
        if not stretches:
            return total | score.cells(self._labelled)
        found = sum(stretch.reach > number for stretch in stretches)
        counts = {
            "labelled incidents": len(stretches),
            "found": found,
            "missed": len(stretches) - found,
        }
        return total | score.cells(False) | {name: f"{n:,}" for name, n in counts.items()}

    def _timeline(self) -> dict[str, Any]:
        recording, places = self._recording, self._key_places
        events = [event for event in self._ranked if event.key in places][:_MOST_DOTS]
        span = [recording.first_time, recording.last_time]
        has_times = span[0] < span[1] and all(event.change.timestamp for event in events)
        return {
            "hasTimes": has_times,
            "span": span if has_times else [0, max(self._trial.records.values(), default=1)],
            "covered": _covered(run for trace in recording.traces.values() for run in trace.runs()),
            "records": self._trial.records.total(),
            "dots": [
                [*content.dot_of(e, places[e.key], has_times, e.id[:_SHORT_ID]), self._reach(e)]
                for e in events
            ],
        }


def _covered(runs: Iterable[tuple[float, float]]) -> float:
    """For how long any key had data.

    >>> _covered([(0, 10), (5, 12), (100, 103)])
    15.0
    """
    total, reached = 0.0, -np.inf
    for start, end in sorted(runs):
        total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    return total
