"""Turns a detector's `Change` into an event."""

import numpy as np

from connectors.events import Event, MovedChannel, Place, spoken_name, stable_id
from connectors.records import POSITION_BYTES, Position
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.rows.layouts import channel_name
from gsr_core import Change
from gsr_core.compiled import Floats


def word_event(
    change: Change, row: Floats, notes: KeyNotes, count: int, counters: list[int], topics: list[str]
) -> Event:
    """`row` raised the change, and `notes.trail` ends at the detector's row `count - 1`."""
    assert notes.layout is not None

    def place(index: int) -> Place:
        # A key that was stored under other settings may have kept fewer places than it needs.
        back = max(index - count, -len(notes.trail) // POSITION_BYTES)
        return Place.of(notes.first_index + index, Position.at(notes.trail, back), topics)

    detected = place(change.detected_index)
    # The values tell apart two runs that began at different offsets and raise at one index. They
    # are taken in a form that no record format, and no order of fields, alters.
    with np.errstate(over="ignore"):
        values = np.sort(row[~np.isnan(row)].astype("<f4") + np.float32(0)).tobytes()
    names = [channel_name(notes.layout, c.index) for c in change.channels]
    spoken = [
        spoken_name(name, c.index in counters)
        for name, c in zip(names, change.channels, strict=True)
    ]
    return Event(
        id=stable_id(notes.key, notes.born, detected.index, change.kind, values),
        key=notes.key,
        kind=change.kind,
        detected=detected,
        change=place(change.change_index),
        window=change.window,
        statistic=change.statistic,
        threshold=change.threshold,
        channels=[
            MovedChannel(name, c.share, c.before, c.after, c.expected)
            for name, c in zip(names, change.channels, strict=True)
        ],
        pattern=change.pattern,
        severity=change.severity,
        summary=change.sentence(spoken),
        raised_by=change.raised_by,
        closes=notes.recent_events.get(change.closes or -1, (None,))[0],
        seen_before=change.seen_before,
        lasted=change.lasted,
    )
