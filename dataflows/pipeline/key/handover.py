"""Hands a key over from `--history` to the topic."""

from collections.abc import Iterator

import numpy as np

from connectors.names import abridge
from connectors.records import ABSENT, POSITION_BYTES, key_text, names_of, width
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.arrivals import arrivals_of
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.silence import Silence
from dataflows.pipeline.key import channels
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.rows import layouts
from dataflows.pipeline.stages import expiry_check, silence_check


def state_of(key: bytes, shared: Keys) -> bytes | None:
    if shared.history is None:
        return None
    if not (saved := shared.history.state_of(key)):
        examples = ", ".join(repr(key_text(each)) for each in shared.history.some_keys())
        problem = "is not in --history, whose keys are like %s: see --key-field"
        shared.warn_of_mismatch(problem, key, examples)
    return saved


def leave_history(key: LiveKey, latest: int) -> None:
    """The files have ended at the time `latest`. The topic may yet add to the interval of that."""
    if intervals := key.notes.intervals:
        for rows in intervals.close_until(key.notes.key, latest, key.shared.timing):
            silence_check.receive(key, rows, [])
        intervals.drop_unreached(key.notes.key, after=latest)
        # The time between the files and the topic is not known to have been idle.
        intervals.clocks, intervals.last_read = {}, None
    expiry_check.release(key, [])
    # Absence is measured by a partition's clock, which has not seen the key yet.
    key.notes.life = key.notes.silence = None


def unseen(key: LiveKey, batch: Batch) -> Iterator[Batch]:
    """The readings that the history did not hold, in runs. Process each before the next."""
    notes = key.notes
    if not notes.last:
        _match_channels(key, batch.part(0, 1))
        notes.last = batch.positions[:POSITION_BYTES]
    is_last = batch.stamps == notes.learned_until
    is_new = (batch.stamps > notes.learned_until) | (batch.stamps == ABSENT)
    if not key.shared.timing.every and is_new.any():
        # After the first new record, all count as new, even if the clock goes back. Under --every
        # that does not hold, since readings from several partitions come in any order.
        is_new, notes.learned_until = np.maximum.accumulate(is_new), ABSENT
    if is_new.all():
        yield batch
        return
    key.shared.tally.repeated_records += batch.length - int(is_new.sum())
    start = 0
    for end in [*np.flatnonzero(is_last & ~is_new).tolist(), batch.length]:
        if is_new[start:end].any():
            yield batch.part(start, end).only(is_new[start:end])
        if end < batch.length:
            _note_repeat(key, batch.part(end, end + 1))
        start = end + 1


def _note_repeat(key: LiveKey, reading: Batch) -> None:
    """The history's last reading has come in the topic. The key's absence counts from here."""
    notes, timing = key.notes, key.shared.timing
    if notes.intervals:
        notes.intervals.note_repeat(reading, timing)
    elif timing.needs_clocks:
        notes.life = Life(arrivals_of(reading)[0])
        if timing.silent_after:
            notes.silence = Silence.since(reading, key.next_index - 1)


def _match_channels(key: LiveKey, reading: Batch) -> None:
    shared, notes, given = key.shared, key.notes, reading.shapes[0].layout
    if notes.layout is None or reading.shapes[0].totals or given == notes.layout:
        return
    if isinstance(given, int) and given == width(notes.layout) and not shared.timing.every:
        problem = "has unnamed values, which are taken for --history's %s in that order"
        shared.warn_of_mismatch(problem, notes.key, abridge(key.names))
        notes.layout = given
        return
    names = names_of(given) if isinstance(given, int) else layouts.with_numbers(reading)
    if unknown := [name for name in names if name not in key.names]:
        # Under --every, one reading may hold only a few of a key's channels.
        is_other = len(unknown) == len(names) and not shared.timing.every
        problem = "has the channels %s, and in --history %s" + ": it learns afresh" * is_other
        shared.warn_of_mismatch(problem, notes.key, abridge(unknown), abridge(key.names))
        if is_other:
            channels.start_afresh(key)
            notes.learned_until = ABSENT
