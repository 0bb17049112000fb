"""Turns a detector's `Change` into an event."""

from collections.abc import Sequence

import msgspec
import numpy as np

from connectors.events import WHOLE_KEY, Event, Example, MovedChannel, Place, spoken_name, stable_id
from connectors.records import POSITION_BYTES, Position
from dataflows.pipeline.key.state import Abandoned, KeyNotes
from dataflows.pipeline.rows.layouts import channel_name
from gsr_core import Change
from gsr_core.change import MOST_LISTED
from gsr_core.compiled import Floats


def word_event(
    change: Change,
    row: Floats,
    notes: KeyNotes,
    count: int,
    counters: list[int],
    topics: list[str],
    has_conditions: bool = True,
) -> Event:
    """`row` raised the change. `count` is the detector's, with all of `recent_positions` taken."""
    assert notes.layout is not None

    def place(index: int) -> Place:
        # A key that was stored under other settings may have kept too few positions.
        back = max(index - count, -len(notes.recent_positions) // POSITION_BYTES)
        position = Position.at(notes.recent_positions, back)
        return Place.of(notes.first_index + index, position, topics)

    def example(index: int) -> Example:
        quote = notes.quotes[index - count] if count - index <= len(notes.quotes) else ""
        return Example(**msgspec.structs.asdict(place(index)), quote=quote or None)

    kept_from = count - len(notes.recent_positions) // POSITION_BYTES
    detected = place(change.detected_index)
    # The id includes the row's values, to tell apart two runs that began at different offsets and
    # raise an event at the same index. They are sorted and rounded, so that neither the format nor
    # the order of fields affects the id.
    with np.errstate(over="ignore"):
        values = np.sort(row[~np.isnan(row)].astype("<f4") + np.float32(0)).tobytes()
    names = [channel_name(notes.layout, c.index) for c in change.channels]
    spoken = [
        spoken_name(name, c.index in counters and change.pattern != "missing")
        for name, c in zip(names, change.channels, strict=True)
    ]
    # One row can end several events, and raise another.
    closes = None if change.closes is None else notes.first_index + change.closes
    ending = () if change.is_alarm else (change.pattern, closes)
    closed = None if change.closes is None else notes.recent_events.get(change.closes)
    return Event(
        id=stable_id(notes.key, notes.born, detected.index, change.kind, values, *ending),
        key=notes.key,
        kind=change.kind,
        detected=detected,
        change=place(change.change_index),
        window=change.window,
        statistic=change.statistic,
        threshold=change.threshold,
        channels=[
            MovedChannel(name, c.share, c.before, c.after, c.expected, c.band, c.value)
            for name, c in zip(names, change.channels, strict=True)
        ],
        pattern=change.pattern,
        severity=change.severity,
        summary=change.sentence(spoken),
        raised_by=change.raised_by,
        closes=closed[0] if closed else None,
        seen_before=change.seen_before,
        lasted=change.lasted,
        off=off_names(notes, change.off) if has_conditions else None,
        off_count=change.off_count if has_conditions else None,
        examples=tuple(example(index) for index in change.examples if index >= kept_from),
    )


def off_names(notes: KeyNotes, off: Sequence[int]) -> list[str]:
    assert notes.layout is not None
    return [WHOLE_KEY if c < 0 else channel_name(notes.layout, c) for c in off[:MOST_LISTED]]


def word_abandoned(abandoned: Abandoned, place: Place, notes: KeyNotes, off: list[int]) -> Event:
    """Closes an event whose channels the detector has dropped. `off` are the channels still off."""
    return Event(
        id=stable_id(abandoned.event_id, "abandoned"),
        key=notes.key,
        kind=abandoned.kind,
        detected=place,
        change=place,
        window=0,
        statistic=0.0,
        threshold=0.0,
        channels=[],
        pattern="settled",
        severity=abandoned.severity,
        summary="no longer has the channels that were off, or is learning them afresh",
        raised_by="settling",
        closes=abandoned.event_id,
        off=off_names(notes, off),
        off_count=len(off),
    )
