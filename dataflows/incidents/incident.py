"""An incident is a set of conditions. It is open while any of them is, until its timeout."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from connectors.events import Event, stable_id
from connectors.records import key_text
from dataflows.incidents.alarm import Alarm, Condition, Move
from dataflows.incidents.opening import publishing_time
from dataflows.incidents.settings import FoldSettings

Outcome = Literal["recovered", "timed_out"]


class End(NamedTuple):
    at: int
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Incident:
    """It is immutable. When an event concerns it, the fold makes a new one with the same id."""

    alarms: Sequence[Alarm]
    """In the order of their detection."""
    openers: Sequence[Alarm]
    """The alarms that opened it: those that had been written when it was first published."""
    settings: FoldSettings

    @functools.cached_property
    def id(self) -> str:
        return stable_id("incident", self.openers[0].id)

    @functools.cached_property
    def began(self) -> int:
        return min(alarm.timed.began for alarm in self.alarms)

    @functools.cached_property
    def published(self) -> int:
        """The time from which `gsr alert` posts it."""
        return publishing_time(self.openers)

    @functools.cached_property
    def deadline(self) -> int:
        """When it times out, by the wall clock."""
        return max(alarm.timed.seen_by_our_clock for alarm in self.alarms) + self.settings.timeout

    @property
    def gap(self) -> int:
        return self.settings.gap(self.alarms[0].timed.row_spacing)

    @functools.cached_property
    def severity(self) -> float:
        return max(alarm.severity for alarm in self.alarms)

    @functools.cached_property
    def keys(self) -> list[str]:
        return sorted({key_text(alarm.key) for alarm in self.alarms})

    @functools.cached_property
    def keys_still_off(self) -> list[str]:
        return sorted({key_text(alarm.key) for alarm in self.alarms if alarm.is_off})

    @functools.cached_property
    def events(self) -> dict[str, Event]:
        """Its alarms and the events that ended their conditions, by id and in order."""
        members = [alarm.timed for alarm in self.alarms]
        endings = (condition.ending for condition in self.conditions if condition.ending)
        # An alarm can also end conditions, by its `off`. But it belongs only to its own incident.
        members += [each for each in endings if not each.event.is_alarm or each.event.off is None]
        members.sort(key=lambda timed: timed.order)
        return {timed.event.id: timed.event for timed in members}

    @functools.cached_property
    def event_ids(self) -> list[str]:
        return list(self.events)

    @functools.cached_property
    def conditions(self) -> list[Condition]:
        return [condition for alarm in self.alarms for condition in alarm.conditions]

    @functools.cached_property
    def lead(self) -> tuple[Move, str]:
        """The move and the pattern that led most of its openers."""
        leads = Counter((each.leading_move, each.timed.event.pattern) for each in self.openers)
        return leads.most_common(1)[0][0]

    @functools.cached_property
    def pattern(self) -> str:
        """The commonest among its alarms."""
        return Counter(alarm.timed.event.pattern for alarm in self.alarms).most_common(1)[0][0]

    @functools.cached_property
    def ranked_moves(self) -> list[tuple[Move, float]]:
        """With their summed shares, the largest first."""
        shares: defaultdict[Move, float] = defaultdict(float)
        for alarm in self.alarms:
            for move, share in alarm.moves.items():
                shares[move] += share
        return sorted(shares.items(), key=lambda pair: -pair[1])

    def end(self, now: int) -> End | None:
        """When and how it ended. None while it is open."""
        return self.or_timeout(self._end_by_events, now)

    def end_of(self, conditions: Iterable[Condition], alarms: Iterable[Alarm]) -> End | None:
        """When the last of these conditions and bursts ended. None while any is open."""
        ends = [alarm.timed.began if alarm.conditions else alarm.timed.seen for alarm in alarms]
        outcome: Outcome = "recovered"
        for condition in conditions:
            if condition.ending is None or condition.ending.seen > self._timeout_in_event_time:
                return None
            if condition.has_recovered:
                ends.append(condition.ending.began)
            else:
                ends.append(condition.ending.seen)
                outcome = "timed_out"
        return End(max(ends), outcome)

    def or_timeout(self, end: End | None, now: int) -> End | None:
        if end is None and (now >= self.deadline or self._is_outlived):
            return End(self._timeout_in_event_time, "timed_out")
        return end

    @functools.cached_property
    def _end_by_events(self) -> End | None:
        return self.end_of(self.conditions, self.alarms)

    @property
    def _timeout_in_event_time(self) -> int:
        return self.alarms[-1].timed.seen + self.settings.timeout

    @functools.cached_property
    def _is_outlived(self) -> bool:
        """Whether the timeout has passed by its events' own times, whatever the wall clock says."""
        endings = (condition.ending for condition in self.conditions if condition.ending)
        return any(ending.seen > self._timeout_in_event_time for ending in endings)
