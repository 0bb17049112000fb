"""Converts what format version 3 kept in its arbiter, its routines and its shorter ring."""

from collections.abc import Iterator

import numpy as np

from gsr_core.adaptive import alarms, schedules
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.migration import conditions
from gsr_core.adaptive.migration.conditions import EarlierEvent
from gsr_core.adaptive.schema import DOUBLES, SINGLES
from gsr_core.compiled import Floats, Record

_UNTIMELY = 8  # the index of that pattern in version 3's list
_ROUTINE_CREDIT = 4  # From this credit on, version 3 treated an excursion as routine.


def carry(old: Memory, memory: Memory, ledger: Ledger) -> None:
    """`memory` already has all the fields of `old` that go by the same name today."""
    frame, arbiter = memory.part(at.STATE), old.heads[0]["arbiter"]
    ring = _rows(old, DOUBLES, "frame.ring")
    counts = np.arange(1 - len(ring), 1) + frame.head.count
    frame.doubles[at.RING + counts % at.RECENT] = ring[counts % len(ring)]

    # Its count of false alarms is dropped, since that included real changes.
    own = memory.part(alarms.STATE)
    own.head.has_held_off, own.head.support = arbiter["pattern"] >= 0, arbiter["support"]
    own.doubles[alarms.BEFORE] = _rows(old, DOUBLES, "arbiter.home")[0]
    own.singles[alarms.IS_NAMED] = _rows(old, SINGLES, "arbiter.moves")[0] != 0
    held_back = arbiter["held_back"]
    ledger.counts = {name: int(held_back[name]) for name in held_back.dtype.names}

    sizes, credits, waits, periods = (
        _rows(old, SINGLES, f"routines.{name}") for name in ("sizes", "visits", "waits", "periods")
    )
    last_counts = old.heads[0]["routines"]["count"] - waits
    sizes = sizes * (credits >= _ROUTINE_CREDIT)
    schedules.inherit(memory.part(schedules.STATE), sizes, last_counts, periods)
    conditions.start(memory, ledger, list(_open_events(arbiter["open"])))


def _rows(old: Memory, table: int, name: str) -> Floats:
    """That version stored its fields by name, and one that a state lacks is 0."""
    place = old.layout.rows[table].get(name)
    if place is None:
        return np.zeros((1, old.dimension))
    return np.asarray(old.tables[table][place], np.float64)


def _open_events(table: Record) -> Iterator[EarlierEvent]:
    for i in np.argsort(table["count"]).tolist():
        if table["count"][i]:
            is_used = table["channels"][i] >= 0
            yield EarlierEvent(
                raised_at=int(table["count"][i]),
                kind="variance" if table["is_variance"][i] else "mean",
                channels=table["channels"][i, is_used],
                before=table["home"][i, is_used],
                after=table["away"][i, is_used],
                severity=float(table["severity"][i]),
                was_reported=bool(table["is_told"][i]),
                is_untimely=table["pattern"][i] == _UNTIMELY,
            )
