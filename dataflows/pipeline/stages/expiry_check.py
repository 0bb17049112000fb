"""Stage 3: under `--key-expiry`, a key that was absent for that long starts afresh."""

from connectors.errors import log
from connectors.records import UnusableError, key_text
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.expiry import Life, NewLife
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.stages import fitting


def receive(key: LiveKey, rows: Batch, out: list[Output]) -> None:
    notes, timing = key.notes, key.shared.timing
    if not timing.needs_clocks:
        if notes.life or notes.old_held_back:  # It was stored under other settings.
            release(key, out)
            notes.life = None
        fitting.receive(key, rows, out)
        return

    if notes.old_held_back:
        release(key, out)
    if not (next_row(key) and notes.life):
        notes.life = Life()
        if timing.expiry and not key.next_index:
            notes.born = int(rows.stamps[0])
    for item in notes.life.follow(rows, timing.expiry):
        if isinstance(item, NewLife):
            _begin_life(key, item.stamp, out)
        else:
            fitting.receive(key, item, out)


def next_row(key: LiveKey) -> int:
    """The index that the next row to enter this stage will get."""
    return key.next_index + len(key.notes.life.held_back if key.notes.life else ())


def release(key: LiveKey, out: list[Output]) -> None:
    """Pass on all rows that are held back."""
    notes = key.notes
    held_back, notes.old_held_back = notes.old_held_back, []
    for rows in (*held_back, *(notes.life.release() if notes.life else ())):
        fitting.receive(key, rows, out)


def end_life(key: LiveKey, out: list[Output]) -> None:
    for held in key.notes.held:
        detail = "its key expired before its channels were known"
        key.reject(held, 0, UnusableError("wrong_shape", detail), out)
    key.shared.tally.expired_keys += 1


def _begin_life(key: LiveKey, born: int, out: list[Output]) -> None:
    old = key.notes
    log.warning("the key %r was idle, and starts afresh", key_text(old.key))
    end_life(key, out)
    key.notes = new = KeyNotes(old.key, key.shared.generation, born=born, last=old.last)
    new.intervals, new.silence, new.life = old.intervals, old.silence, old.life
    key.detector = key.shared.new_detector(old.key)
