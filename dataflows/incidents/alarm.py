"""An alarm is an event that may open or prolong an incident, with the conditions that it holds."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dataflows.incidents.timed_event import TimedEvent

LabelPairs = tuple[tuple[str, str], ...]


class Move(NamedTuple):
    channel: str
    """Empty for a silence."""
    direction: str
    """It is "up", "down" or "none"."""
    kind: str
    labels: LabelPairs
    """From the rules of its key and of its channel."""


class Condition(NamedTuple):
    """A channel of the alarm's key is off."""

    channel: str | None
    """None if `off` does not name it: for a silence, or beyond the end of that list."""
    move: Move
    ending: TimedEvent | None = None

    @property
    def has_recovered(self) -> bool:
        if self.ending is None:
            return False
        event = self.ending.event
        return event.pattern != "settled" and event.raised_by != "settling"


class Alarm(NamedTuple):
    timed: TimedEvent
    moves: Mapping[Move, float]
    """The moves that count, the leading one first, with their shares of the squared severity."""
    distances: Mapping[str, float]
    """By channel: how far each of those moves went from its baseline. A rule's `min_change` is
    compared with this. It is infinite if the event had no room to say."""
    severity: float
    """Of those moves alone."""
    conditions: tuple[Condition, ...]
    """A burst that was over when it was detected has none."""
    continues: str | None
    """The id of an open alarm of the same key that this one continues: it has the same leading
    move, or began at the same time."""
    is_same_fault: bool
    """Whether both are one fault, and not successive steps: they began together, or the earlier was
    declared over too soon."""

    @property
    def id(self) -> str:
        return self.timed.event.id

    @property
    def key(self) -> bytes:
        return self.timed.event.key

    @property
    def leading_move(self) -> Move:
        return next(iter(self.moves))

    @property
    def is_off(self) -> bool:
        return any(condition.ending is None for condition in self.conditions)

    def weight(self, share: float | None = None) -> float:
        """Its contribution to opening an incident: the squared severity, or one move's `share` of
        it.

        A burst counts with half its severity, and a silence is always enough.
        """
        event = self.timed.event
        if event.kind == "silent":
            return math.inf
        severity = self.severity if share is None else event.severity * math.sqrt(share)
        if event.lasted:
            severity /= 2
        return severity * severity  # Unlike `**`, this overflows to infinity and not to an error.
