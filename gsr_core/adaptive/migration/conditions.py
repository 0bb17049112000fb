"""Gives a key from an earlier release its bands, and conditions for the events that it had open."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import opening
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.ledger import Ledger, OpenEvent
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import recent_of
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.scorers import drift
from gsr_core.change import Kind
from gsr_core.compiled import Floats, Integers

_SPREADS = 2  # A band starts this many spreads to either side of the channel's centre.


class EarlierEvent(NamedTuple):
    raised_at: int
    kind: Kind
    channels: Integers
    before: Floats
    after: Floats
    severity: float
    was_reported: bool = True
    is_untimely: bool = False


def start(memory: Memory, ledger: Ledger, events: Sequence[EarlierEvent]) -> None:
    """`events` are those that were open, the oldest first."""
    frame, own = memory.part(at.STATE), memory.part(states.STATE)
    spread = np.hypot(frame.singles[at.SPREAD].astype(np.float64), frame.singles[at.MOVE])
    for event in reversed(events):
        if event.kind == "mean":
            _forget_fault(memory, event, spread)
    centre, has_readings = frame.doubles[at.CENTRE], frame.singles[at.READINGS] > 0
    own.doubles[states.LOW, has_readings] = (centre - _SPREADS * spread)[has_readings]
    own.doubles[states.HIGH, has_readings] = (centre + _SPREADS * spread)[has_readings]

    conditions = Conditions(own, frame, ledger)
    for event in events:
        _reopen(event, conditions, memory, ledger)
    # The earlier release took a normal channel's present value for its level.
    is_normal = has_readings & (own.singles[states.IS_FROZEN] == 0)
    level = frame.doubles[at.SMOOTH]
    own.doubles[states.LOW, is_normal] = np.minimum(own.doubles[states.LOW], level)[is_normal]
    own.doubles[states.HIGH, is_normal] = np.maximum(own.doubles[states.HIGH], level)[is_normal]


def _forget_fault(memory: Memory, event: EarlierEvent, spread: Floats) -> None:
    """Earlier releases learned from faults, which added up to half their size to the spread."""
    frame, size = memory.part(at.STATE), np.abs(event.after - event.before)
    is_fault = spread[event.channels] < 0.6 * size
    channels, before = event.channels[is_fault], event.before[is_fault]
    narrow = np.maximum(at.usual_sizes(frame)[channels], size[is_fault] / 10)
    spread[channels] = np.minimum(spread[channels], narrow)
    frame.doubles[at.CENTRE, channels] = memory.part(drift.STATE).doubles[:, channels] = before


def _reopen(event: EarlierEvent, conditions: Conditions, memory: Memory, ledger: Ledger) -> None:
    frame = memory.part(at.STATE)
    before, after, unusual = np.zeros((3, memory.dimension))
    before[event.channels], after[event.channels] = event.before, event.after
    unusual[event.channels] = tuning.STANDS_OUT
    age = min(int(frame.head.count) - event.raised_at, tuning.HOLD_OFF)
    move = Move("step", event.kind, age, before, after, unusual)
    if event.is_untimely:
        move = move._replace(pattern="untimely", expected=before)
    recent = recent_of(frame, at.newest(frame), unusual < 0, counts_spikes=False)
    grace = None if event.was_reported else opening.GracePeriod(tuning.LASTING, covers_band=True)
    channels = opening.go_off(conditions, move, recent, grace)
    if event.was_reported:
        ledger.events.append(OpenEvent(event.raised_at, event.kind, event.severity, channels))
