"""One incident: its events, when it is over, and what to call it."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from connectors import times
from connectors.events import Event, MovedChannel, Place, spoken_name, stable_id
from connectors.records import key_text
from dataflows.config import Incidents


class Move(NamedTuple):
    channel: str
    direction: str
    """It is "up", "down" or "none"."""
    kind: str


UNDATED_ROW = 60_000
"""Where records have no times, a row counts as a minute."""

_ROLLING_ROWS, _LEAST_GAP, _MOST_GAP = 30, 60_000, 1_800_000
_NEARLY_ALL = 0.9
_NAMED_SHARE, _MOST_NAMED = 0.15, 3
_DEEDS = {
    "silent": "stopped sending",
    "stuck": "stopped moving",
    "woke": "began to move",
    "apart": "left the other channels",
    "rhythm": "changed rhythm",
}
_DIRECTED_DEEDS = {
    "spread": ("became noisier", "became steadier"),
    "drift": ("drifted up", "drifted down"),
    "untimely": ("ran high for the time", "ran low for the time"),
}


class Grouping(NamedTuple):
    """The settings of incidents. Times are in milliseconds."""

    least_severity: float
    timeout: int
    gap: int | None = None

    @classmethod
    def of(cls, config: Incidents) -> "Grouping":
        gap = round(1000 * config.incident_gap) if config.incident_gap else None
        return cls(config.incident_severity, round(1000 * config.incident_timeout), gap)


@dataclass(frozen=True)
class Member:
    """An event, with what the fold asks of it."""

    event: Event
    written: int = 0
    """When it reached the events topic. In a backtest all are known at once."""

    @functools.cached_property
    def began(self) -> int:
        return moment(self.event.change)

    @functools.cached_property
    def seen(self) -> int:
        return max(moment(self.event.detected), self.began)

    @property
    def order(self) -> tuple[int, int, bytes, int, str]:
        event = self.event
        return self.seen, event.detected.index, event.key, bool(event.closes), event.id

    @functools.cached_property
    def moves(self) -> dict[Move, float]:
        """Each move's share of the event, with the leading one first."""
        event = self.event
        found = {Move(c.name, _direction(event, c), event.kind): c.share for c in event.channels}
        return found or {Move("", "none", event.kind): 1.0}

    @property
    def weight(self) -> float:
        """A burst that was over when it was told counts half, and a silence always counts."""
        if self.event.kind == "silent":
            return float("inf")
        return self.event.severity / (2 if self.event.lasted else 1)

    def gap(self, grouping: Grouping) -> int:
        """How far apart the beginnings of one rolling change may be: 30 of the key's rows."""
        rows = self.event.detected.index - self.event.change.index
        period = (self.seen - self.began) // max(rows, 1) or UNDATED_ROW
        return grouping.gap or min(max(_ROLLING_ROWS * period, _LEAST_GAP), _MOST_GAP)


@dataclass(eq=False)
class Incident:
    grouping: Grouping
    labels: Mapping[str, str]
    causes: list[Member] = field(default_factory=list)
    """The events that tell of a change, in the order of their detection."""
    endings: list[Member] = field(default_factory=list)
    moves: Counter[Move] = field(default_factory=Counter)
    unrecovered: dict[bytes, list[Member]] = field(default_factory=dict)
    """For each of its keys, the changes that still stand."""
    began: int = 0
    last_began: int = 0
    last_seen: int = 0
    last_recovery: int = 0

    def add(self, member: Member) -> None:
        event = member.event
        self.began = min(self.began, member.began) if self.causes else member.began
        self.last_began = max(self.last_began, member.began)
        self.last_seen = max(self.last_seen, member.seen)
        self.causes.append(member)
        self.moves.update(member.moves)
        standing = self.unrecovered.setdefault(event.key, [])
        if event.lasted:
            self.last_recovery = max(self.last_recovery, member.seen)
        else:
            standing.append(member)

    def absorb(self, other: "Incident") -> None:
        self.causes = sorted(self.causes + other.causes, key=lambda each: each.order)
        self.endings += other.endings
        self.moves += other.moves
        for key, standing in other.unrecovered.items():
            self.unrecovered.setdefault(key, []).extend(standing)
        self.began = min(self.began, other.began)
        self.last_began = max(self.last_began, other.last_began)
        self.last_seen = max(self.last_seen, other.last_seen)
        self.last_recovery = max(self.last_recovery, other.last_recovery)

    def recover(self, ending: Member, closed: Member) -> None:
        """The key is as it was before `closed`, so what followed that is over too."""
        standing = self.unrecovered[ending.event.key]
        standing[:] = [each for each in standing if each.order < closed.order]
        self.endings.append(ending)
        self.last_recovery = max(self.last_recovery, ending.began, self.began)

    @property
    def end(self) -> int:
        """When it ends if no further event comes."""
        waiting = sum(map(bool, self.unrecovered.values()))
        if not waiting:
            return self.last_recovery
        timeout = self.last_seen + self.grouping.timeout
        if waiting > (1 - _NEARLY_ALL) * len(self.unrecovered) + 1e-9:
            return timeout
        # Among many keys, the return of one or two may be too slow or slight to be told.
        return min(timeout, self.last_recovery + self.causes[0].gap(self.grouping) // 2)

    def ended(self, now: int) -> int | None:
        return self.end if self.end <= now or not any(self.unrecovered.values()) else None

    def founders(self, settling: int = 0) -> list[Member]:
        """The events that were known when it opened, `settling` after they had become enough.

        Its id and its labels rest on these, so an event that comes late changes neither. There are
        none if it is too slight to open. Each key counts with its most severe event.
        """
        weights: dict[bytes, float] = {}
        total, needed = 0.0, self.grouping.least_severity**2
        for member in sorted(self.causes, key=lambda each: each.written):
            old = weights.get(member.event.key, 0.0)
            weights[member.event.key] = max(old, member.weight**2)
            total += weights[member.event.key] - old
            if total >= needed:
                return [each for each in self.causes if each.written <= member.written + settling]
        return []

    def described(self, now: int, fleet: int = 0, settling: int = 0) -> dict[str, Any]:
        """The incident as it is printed and posted. `fleet` counts all keys, where that is
        known."""
        ended, is_dated = self.ended(now), bool(self.causes[0].event.change.timestamp)
        members = sorted([*self.causes, *self.endings], key=lambda each: each.order)

        def shown(at: int | None) -> str | int | None:
            return None if at is None else times.to_text(at) if is_dated else at // UNDATED_ROW

        return {
            "id": stable_id("incident", self.founders(settling)[0].event.id),
            "began": shown(self.began),
            "ended": shown(ended),
            "keys": sorted(map(key_text, self.unrecovered)),
            "events": [member.event.id for member in members],
            "severity": max(member.event.severity for member in self.causes),
            "summary": self.summary(fleet),
            "labels": dict(self.labels),
        }

    def summary(self, fleet: int = 0) -> str:
        keys, worst = len(self.unrecovered), max(self.causes, key=lambda m: m.event.severity).event
        if keys == 1:
            return f"{key_text(worst.key)}: {worst.summary}"
        many = f"{keys:,} of {fleet:,} keys" if fleet >= keys else f"{keys:,} keys"
        pattern = Counter(member.event.pattern for member in self.causes).most_common(1)[0][0]
        if pattern == "silent":
            return f"{many} {_DEEDS[pattern]}"
        deeds: dict[str, list[str]] = {}
        for rank, ((name, direction, _), share) in enumerate(self.moves.most_common(_MOST_NAMED)):
            if not rank or share >= _NAMED_SHARE * self.moves.total():
                up, down = _DIRECTED_DEEDS.get(pattern, ("rose", "fell"))
                deed = _DEEDS.get(pattern) or (down if direction == "down" else up)
                deeds.setdefault(deed, []).append(spoken_name(name))
        return f"{_listed([f'{_listed(names)} {deed}' for deed, names in deeds.items()])} on {many}"


def moment(place: Place) -> int:
    return times.to_milliseconds(place.timestamp) if place.timestamp else place.index * UNDATED_ROW


def _direction(event: Event, channel: MovedChannel) -> str:
    """Where something else was expected, that is what it is high or low against."""
    if event.pattern in ("stuck", "woke", "rhythm"):
        return "none"
    usual = channel.before if channel.expected is None or event.kind != "mean" else channel.expected
    return "up" if channel.after > usual else "down"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
