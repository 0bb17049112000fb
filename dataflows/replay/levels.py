"""What a replay would have given under each `--min-severity` that the report's slider offers.

The detectors do not depend on that setting, which only leaves events out. So one run is enough:
each level takes the events that it would write, and folds and scores them as a run of its own does.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from connectors.events import Event
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from dataflows.pipeline.key.shared import Keys, Raised
from dataflows.replay.scoring import Score, is_scored
from dataflows.replay.trial import Trial
from gsr_core.change import ROUTINE

_STOPS = 0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100, 200, 500, 1e3, 1e4, 1e5
_MOST_FOLDED = 300_000  # Events, summed over all levels. The lowest levels are dropped first.


class Level(NamedTuple):
    least_severity: float
    events: list[Event]
    """Those that would be written."""
    minor_events: int
    """The count of those that would be left out for their severity."""
    fold: Fold
    scores: dict[bytes, Score]


class RaisedEvents:
    """All events of a trial, each with the highest `--min-severity` that would write it."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self.events: list[Event] = []
        self.limits: dict[str, float] = {}
        """By id. It is -inf for an event that no level writes."""

    def add(self, raised: Raised) -> None:
        event, alarm_id = raised
        self.events.append(event)
        self.limits[event.id] = self.limits[alarm_id] if alarm_id else self._limit(event)

    def stops(self) -> list[float]:
        """The values for the slider, the lowest first. The run's own is always among them."""
        limits = sorted(self.limits.values())
        highest = max((limit for limit in limits if math.isfinite(limit)), default=0.0)
        wanted = {*(stop for stop in _STOPS if stop <= highest), math.floor(10 * highest) / 10}
        stops, folded = {self._keys.min_severity}, 0
        for stop in sorted(wanted, reverse=True):
            folded += len(limits) - bisect.bisect_left(limits, stop)
            if folded <= _MOST_FOLDED:
                stops.add(stop)
        return sorted(stops)

    def levels(self, stops: Iterable[float], trial: Trial, rules: FoldSettings) -> Iterator[Level]:
        last: Level | None = None
        for stop in stops:
            events = [event for event in self.events if self.limits[event.id] >= stop]
            minor = sum(
                self.limits[event.id] < stop and event.severity < self._least(event.key, stop)
                for event in self.events
            )
            if last and len(last.events) == len(events):
                last = last._replace(least_severity=stop, minor_events=minor)
            else:
                last = Level(stop, events, minor, Fold.of(events, rules), _scores(events, trial))
            yield last

    def is_routine(self, event: Event) -> bool:
        return self._keys.policy(event.key).skip_routine and event.seen_before >= ROUTINE

    def _limit(self, event: Event) -> float:
        if event.kind == "silent":
            return math.inf
        if self.is_routine(event):
            return -math.inf
        of_its_rule = self._keys.rulebook.rule_of(event.key).min_severity
        if of_its_rule is None:
            return event.severity
        return math.inf if event.severity >= of_its_rule else -math.inf

    def _least(self, key: bytes, stop: float) -> float:
        of_its_rule = self._keys.rulebook.rule_of(key).min_severity
        return stop if of_its_rule is None else of_its_rule


def _scores(events: Iterable[Event], trial: Trial) -> dict[bytes, Score]:
    alarms = defaultdict(list)
    for event in filter(is_scored, events):
        alarms[event.key].append(event.detected.index)
    return {key: trial.score(key, alarms[key]) for key in trial.keys.live}
