"""Stage 7: turns the detector's changes into events, and remembers which are still open."""

from connectors.events import Place
from connectors.records import Position
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output, Raised
from dataflows.pipeline.rows.wording import word_abandoned, word_event
from gsr_core import Change
from gsr_core.compiled import Floats


def receive(
    key: LiveKey,
    changes: list[Change],
    rows: Floats,
    first: int,
    counter_columns: list[int],
    out: list[Output],
) -> list[Raised]:
    """`rows` raised the changes, and `first` is the detector's index of `rows[0]`."""
    shared, notes, detector = key.shared, key.notes, key.detector
    has_conditions = detector.settings.calibration == "adaptive"
    raised = []
    for change in changes:
        row = rows[change.detected_index - first]
        event = word_event(
            change, row, notes, detector.count, counter_columns, shared.topics, has_conditions
        )
        ended_index = change.eases if change.closes is None else change.closes
        ended = None if ended_index is None else notes.recent_events.get(ended_index)
        ended_id, ended_was_written = ended or (None, None)
        is_written = shared.report(event, notes, out, ended_was_written)
        if change.is_alarm:
            notes.recent_events[change.detected_index] = event.id, is_written
        raised.append(Raised(event, ended_id))
    key.forget_closed_events()
    return raised


def close_abandoned(key: LiveKey, positions: bytes, out: list[Output]) -> list[Raised]:
    """Close the events whose channels have been dropped, at the first of these positions."""
    notes, detector = key.notes, key.detector
    index = notes.first_index + detector.count
    place = Place.of(index, Position.at(positions, 0), key.shared.topics)
    raised = []
    for abandoned in notes.abandoned:
        event = word_abandoned(abandoned, place, notes, detector.off)
        key.shared.report(event, notes, out, ends_written=abandoned.is_written)
        raised.append(Raised(event, abandoned.event_id))
    notes.abandoned = []
    return raised
