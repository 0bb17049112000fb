"""The fold from events to incidents. However events are batched or ordered, the result is the same.

The work for new events is that of the incidents which they concern, and of the alarms that were
detected after them. It does not grow with the history before them.
"""

import bisect
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from connectors.events import Event
from dataflows.incidents.alarm import Alarm
from dataflows.incidents.describing import describe
from dataflows.incidents.grouping import Group, Grouping
from dataflows.incidents.incident import Incident
from dataflows.incidents.key_history import Changed, KeyHistory
from dataflows.incidents.opening import opening_alarms
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.splitting import split
from dataflows.incidents.timed_event import TimedEvent


class Fold:
    def __init__(self, settings: FoldSettings) -> None:
        self.settings = settings
        self.events: dict[str, TimedEvent] = {}
        self._histories: dict[bytes, KeyHistory] = {}
        self._alarms: dict[str, Alarm] = {}
        self._grouping = Grouping(settings)
        self._incidents_of: dict[Group, list[Incident]] = {}
        self._by_start = _SortedIncidents("began")
        self._by_deadline = _SortedIncidents("deadline")

    @classmethod
    def of(cls, events: Iterable[Event], settings: FoldSettings) -> "Fold":
        """For a backtest, where all events are known at once."""
        fold = cls(settings)
        fold.take(map(TimedEvent.of, events))
        return fold

    def take(self, events: Iterable[TimedEvent]) -> None:
        """Add events. Of several with one id, only the first counts."""
        by_key: defaultdict[bytes, list[TimedEvent]] = defaultdict(list)
        for timed in events:
            event = timed.event
            if event.id not in self.events and self.settings.rulebook.watches(event.key):
                self.events[event.id] = timed
                by_key[event.key].append(timed)

        changed: Changed = {}
        for key, own in by_key.items():
            if key not in self._histories:
                self._histories[key] = KeyHistory(self.settings)
            changed |= self._histories[key].take(sorted(own, key=lambda timed: timed.order))
        for group in self._regroup(changed):
            self._make_incidents(group)

    @property
    def incidents(self) -> list[Incident]:
        """In the order in which they began."""
        return list(self._by_start.items)

    def events_of(self, key: bytes) -> list[Event]:
        """In the order of their detection."""
        history = self._histories.get(key)
        return [timed.event for timed in history.events] if history else []

    def with_deadline_from(self, moment: int) -> list[Incident]:
        return self._by_deadline.items[self._by_deadline.place_of(moment) :]

    def predecessor(self, incident: Incident) -> Incident | None:
        """The earliest incident that began shortly before this one, within the gap."""
        earliest = self._by_start.items[self._by_start.place_of(incident.began - incident.gap)]
        return earliest if earliest.began < incident.began else None

    def describe(self, incident: Incident, now: int, fleet: int = 0) -> dict[str, Any]:
        return describe(incident, self.predecessor(incident), now, fleet)

    def _regroup(self, changed: Mapping[str, Alarm | None]) -> set[Group]:
        """Store the changed alarms. Returns the groups that have changed with them."""
        groups: set[Group] = set()
        to_place: dict[str, Alarm] = {}
        for id_, new in changed.items():
            old = self._alarms.pop(id_, None)
            if new:
                self._alarms[id_] = new
            if old and new and _is_placed_alike(old, new):
                groups.add(self._grouping.group_of[id_])
            elif either := new or old:
                to_place[id_] = either

        if to_place:
            taken = self._grouping.take_back_from(min(a.timed.order for a in to_place.values()))
            groups.update(taken.values())
            alarms = [self._alarms[id_] for id_ in {*taken, *to_place} if id_ in self._alarms]
            for alarm in sorted(alarms, key=lambda each: each.timed.order):
                groups.add(self._grouping.place(alarm))
        return groups

    def _make_incidents(self, group: Group) -> None:
        for incident in self._incidents_of.pop(group, []):
            self._by_start.remove(incident)
            self._by_deadline.remove(incident)
        for alarms in split([self._alarms[id_] for id_ in group.alarm_ids], self.settings):
            if openers := opening_alarms(alarms, self.settings.least_severity):
                incident = Incident(alarms, openers, self.settings)
                self._incidents_of.setdefault(group, []).append(incident)
                self._by_start.add(incident)
                self._by_deadline.add(incident)


def _is_placed_alike(old: Alarm, new: Alarm) -> bool:
    return (old.moves, old.continues, old.is_same_fault) == (
        new.moves,
        new.continues,
        new.is_same_fault,
    )


class _SortedIncidents:
    """Incidents sorted by one of their times, and then by id."""

    def __init__(self, time: str) -> None:
        self.items: list[Incident] = []
        self._sort_key = operator.attrgetter(time, "id")

    def add(self, incident: Incident) -> None:
        bisect.insort(self.items, incident, key=self._sort_key)

    def remove(self, incident: Incident) -> None:
        first_equal = bisect.bisect_left(self.items, self._sort_key(incident), key=self._sort_key)
        del self.items[self.items.index(incident, first_equal)]

    def place_of(self, moment: int) -> int:
        """The index of the first incident whose time is not before `moment`."""
        return bisect.bisect_left(self.items, (moment, ""), key=self._sort_key)
