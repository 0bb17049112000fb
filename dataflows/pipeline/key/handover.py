"""Where a key passes from `--history` to the topic."""

from collections.abc import Iterator

import numpy as np

from connectors.names import abridge
from connectors.records import ABSENT, POSITION_BYTES, key_text, names_of, width
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.key.stages import TimedKey
from dataflows.pipeline.rows import layouts


def state_of(key: bytes, keys: Keys) -> bytes | None:
    if keys.history is None:
        return None
    if not (saved := keys.history.state_of(key)):
        examples = ", ".join(repr(key_text(each)) for each in keys.history.some_keys())
        problem = "is not in --history, whose keys are like %s: see --key-field"
        keys.warn_of_mismatch(problem, key, examples)
    return saved


def unseen(stream: TimedKey, batch: Batch) -> Iterator[Batch]:
    """The readings that the history did not hold, in runs. Take each run before the next."""
    notes = stream.notes
    if not notes.last:
        _match_channels(stream, batch.part(0, 1))
        notes.last = batch.positions[:POSITION_BYTES]
    is_last = batch.stamps == notes.learned_until
    is_new = (batch.stamps > notes.learned_until) | (batch.stamps == ABSENT)
    if not stream.keys.timing.every and is_new.any():
        # From here on, a clock that goes back does not make records old. With intervals it does,
        # since readings from several partitions come in any order.
        is_new, notes.learned_until = np.maximum.accumulate(is_new), ABSENT
    if is_new.all():
        yield batch
        return
    stream.keys.tally.repeated_records += batch.length - int(is_new.sum())
    start = 0
    for end in [*np.flatnonzero(is_last & ~is_new).tolist(), batch.length]:
        if is_new[start:end].any():
            yield batch.part(start, end).only(is_new[start:end])
        if end < batch.length:
            stream.note_repeat(batch.part(end, end + 1))
        start = end + 1


def _match_channels(stream: TimedKey, reading: Batch) -> None:
    keys, notes, given = stream.keys, stream.notes, reading.shapes[0].layout
    if notes.layout is None or reading.shapes[0].totals or given == notes.layout:
        return
    if isinstance(given, int) and given == width(notes.layout) and not keys.timing.every:
        problem = "has unnamed values, which are taken for --history's %s in that order"
        keys.warn_of_mismatch(problem, notes.key, abridge(stream.names))
        notes.layout = given
        return
    names = names_of(given) if isinstance(given, int) else layouts.with_numbers(reading)
    if unknown := [name for name in names if name not in stream.names]:
        # Under --every, one reading may hold only a few of a key's channels.
        is_other = len(unknown) == len(names) and not keys.timing.every
        problem = "has the channels %s, and in --history %s" + ": it learns afresh" * is_other
        keys.warn_of_mismatch(problem, notes.key, abridge(unknown), abridge(stream.names))
        if is_other:
            stream.start_afresh()
            notes.learned_until = ABSENT
