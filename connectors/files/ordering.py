"""Sorts a file's readings by time, if they are not in that order."""

import itertools
import pickle
import tempfile
from collections.abc import Iterator

import numpy as np

from connectors import times
from connectors.errors import UserError, log
from connectors.records import ABSENT, Decoded, Indexes, Readings, names_of

MOST_SORTED_BYTES = 512 * 2**20

_BYTES_PER_READING = 48  # beside its numbers
_READINGS_AT_ONCE = 20_000
_JUDGED_CHANNELS = 50


def peek(blocks: Iterator[Decoded]) -> tuple[Readings | None, Iterator[Decoded]]:
    """The first readings, and an iterator over all blocks, the first included."""
    seen, refused = [], 0
    for block in blocks:
        seen.append(block)
        if block.readings or (refused := refused + len(block.rejections)) > _READINGS_AT_ONCE:
            break
    return seen[-1].readings if seen else None, itertools.chain(seen, blocks)


def oldest_first(name: str, blocks: Iterator[Decoded]) -> Iterator[Decoded]:
    """The first block decides whether to reorder. Later steps back in time are only counted."""
    first, blocks = peek(blocks)
    steps = _steps(first, by_series=True) if first else np.empty(0)
    backwards = np.mean(steps[steps != 0] < 0) if steps.any() else 0
    if backwards > 0.9:
        log.warning("%s runs from newest to oldest, and is read oldest first", name)
        return _reversed(blocks)
    if backwards > 0.2 and len(steps) > 20:
        log.warning("%s is not in the order of time, and is sorted by it", name)
        return _sorted(name, blocks)
    return blocks


def series_together(name: str, blocks: Iterator[Decoded]) -> Iterator[Decoded]:
    """Sort long-form data by time, since many tools write one whole series after another."""
    first, blocks = peek(blocks)
    if first is None or (first.positions[:, 2] == ABSENT).all():
        return blocks
    changes = np.count_nonzero(np.diff(first.shape_of) | np.diff(first.key_of))
    steps = _steps(first, by_series=False)
    is_mixed = changes > len(first.key_of) / 4 and np.count_nonzero(steps < 0) < len(steps) / 10
    return blocks if is_mixed else _sorted(name, blocks)


def usual_step(readings: Readings, is_needed: bool) -> int:
    """The usual milliseconds between two readings of a channel. It is 0 if that cannot be told, or
    if no intervals are needed because each key's readings all have the same channels."""
    series = len(np.unique(readings.key_of * len(readings.shapes) + readings.shape_of))
    if series == len(np.unique(readings.key_of)) and not is_needed:
        return 0
    # Compare names and not shapes, since a producer may reorder its fields or leave some out.
    names = [shape.totals or names_of(shape.layout)[:_JUDGED_CHANNELS] for shape in readings.shapes]
    last, steps = dict[tuple[int, str], int](), []
    for key, shape, stamp in np.c_[
        readings.key_of, readings.shape_of, readings.positions[:, 2]
    ].tolist():
        for name in names[shape] if stamp != ABSENT else ():
            steps.append(abs(stamp - last.get((key, name), stamp)))
            last[key, name] = stamp
    return times.usual_step(steps)


def _steps(readings: Readings, by_series: bool) -> Indexes:
    groups = readings.key_of * len(readings.shapes) + readings.shape_of * by_series
    dated = np.flatnonzero(readings.positions[:, 2] != ABSENT)
    order = dated[np.argsort(groups[dated], kind="stable")]
    return np.diff(readings.positions[order, 2])[np.diff(groups[order]) == 0]  # type: ignore[no-any-return]


def _reversed(blocks: Iterator[Decoded]) -> Iterator[Decoded]:
    with tempfile.TemporaryFile() as scratch:
        starts = []
        for block in blocks:
            starts.append(scratch.tell())
            pickle.dump(block, scratch)
        for start in reversed(starts):
            scratch.seek(start)
            readings, *rest = pickle.load(scratch)
            yield Decoded(readings and readings.take(np.arange(len(readings.key_of))[::-1]), *rest)


def _sorted(name: str, blocks: Iterator[Decoded]) -> Iterator[Decoded]:
    parts, size = list[Readings](), 0
    for block in blocks:
        yield block._replace(readings=None)
        if block.readings:
            parts.append(block.readings._replace(values=None))
            size += block.readings.numbers.nbytes + _BYTES_PER_READING * len(block.readings.key_of)
        if size > MOST_SORTED_BYTES:
            if any((_steps(part, by_series=False) < 0).any() for part in parts):
                raise UserError(f"{name} is too large to be sorted here: sort it by time")
            yield from itertools.chain(map(Decoded, parts), blocks)
            return
    if parts:
        whole = Readings.joined(parts)
        parts.clear()
        order = np.argsort(whole.positions[:, 2], kind="stable")
        step = max(_READINGS_AT_ONCE, len(order) // 50)  # Each `take` is a pass over all readings.
        for start in range(0, len(order), step):
            yield Decoded(whole.take(order[start : start + step]))
