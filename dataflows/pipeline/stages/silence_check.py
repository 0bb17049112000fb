"""Stage 2: under `--silent-after`, a long gap between two rows is reported."""

import functools

from connectors.events import Event
from connectors.records import ABSENT, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.intervals import Filled, Rows
from dataflows.pipeline.event_time.silence import NOTHING_OFF, EventContext, Off, Silence
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.rows.wording import off_names
from dataflows.pipeline.stages import expiry_check, fitting


def receive(key: LiveKey, rows: Rows, out: list[Output]) -> None:
    """Rows that do not show the key's presence skip this stage and the next."""
    notes, timing = key.notes, key.shared.timing
    if isinstance(rows, Filled):
        if not (notes.life and notes.life.held_back):  # They would overtake those rows.
            key.detector.ignore_gaps(rows.rows.length)
            fitting.receive(key, rows.rows, out)
        return
    if notes.learned_until != ABSENT and timing.needs_clocks and _begins_in_a_file(rows):
        # This is the history's last interval, to which the topic added nothing. No partition's
        # clock has seen it, so no absence can be measured from it.
        fitting.receive(key, rows.part(0, 1), out)
        if rows.length == 1:
            return
        rows = rows.part(1, rows.length)
    if not timing.silent_after:
        expiry_check.receive(key, rows, out)
        return

    silence = notes.silence = notes.silence or Silence()
    next_row, off = functools.partial(expiry_check.next_row, key), functools.partial(_off, key)
    for item in silence.watch(rows, next_row, off, _context(key)):
        if isinstance(item, Event):
            key.shared.report(item, key.notes, out)
        else:
            expiry_check.receive(key, item, out)


def on_watermark(key: LiveKey, watermark: Watermark, out: list[Output]) -> None:
    if key.notes.silence:
        for event in key.notes.silence.on_watermark(watermark, key.is_absent, _context(key)):
            key.shared.report(event, key.notes, out)


def _context(key: LiveKey) -> EventContext:
    return EventContext(key.notes.key, key.shared.timing, key.shared.topics)


def _off(key: LiveKey) -> Off:
    if not key.notes.recent_events:  # Nothing is open, so the detector need not be unpacked.
        return NOTHING_OFF
    off = key.detector.off
    return Off(tuple(off_names(key.notes, off)), len(off))


def _begins_in_a_file(rows: Batch) -> bool:
    return Position.at(rows.positions, 0).partition == ABSENT
