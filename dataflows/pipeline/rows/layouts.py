"""Which channels a key has, and how readings are fitted to them."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from connectors.formats.texts import Texts
from connectors.records import Indexes, Layout, Shape, names_of, width
from dataflows.pipeline.batches import Batch
from gsr_core.compiled import Floats

CONFIRMING_RECORDS = 10
"""Named records may each lack some fields, so the layout is chosen from this many.

A new field must also come this often to join it.
"""

_AGREEING_ARRAYS = 2
_NOTHING = np.empty((0, 0))


class Fitted(NamedTuple):
    """A batch as (readings, channels)."""

    rows: Floats
    lasts: Floats
    times: Floats
    """These two are `Batch.latest`, and empty without it."""
    ordinary: int
    """The count of leading readings that fit, and have no number in a new field."""
    texts: Sequence[Texts] = ()


def agreed_layout(held: Sequence[Batch]) -> Layout | None:
    """The layout that a key's first readings agree on; None while it is too early to say."""
    shapes = [reading.shapes[0] for reading in held]
    if shapes[-1].is_given:
        return shapes[-1].layout
    lengths = Counter(shape.layout for shape in shapes if isinstance(shape.layout, int))
    for length, count in lengths.items():
        if count >= _AGREEING_ARRAYS:
            return length
    if len(held) < CONFIRMING_RECORDS:
        return None
    named = [shape.layout for shape in shapes if not isinstance(shape.layout, int)]
    fields = Counter(name for reading in held for name in with_numbers(reading))
    # The fullest record gives the order, which a record with gaps would get wrong.
    order = dict.fromkeys([*max(named, key=len, default=()), *fields])
    return tuple(name for name in order if fields[name] > 1) or tuple(fields)


def with_numbers(reading: Batch) -> list[str]:
    layout, numbers = reading.shapes[0].layout, reading.floats
    if isinstance(layout, int):
        return []
    return [name for name, number in zip(layout, numbers, strict=True) if number == number]


def fit(batch: Batch, layout: Layout) -> Fitted:
    """Absent fields become NaN, and unknown ones are dropped."""
    count, d = batch.length, width(layout)
    is_as_it_came = len(batch.shapes) == 1 and batch.shapes[0].layout == layout
    if is_as_it_came and not batch.latest:
        rows = np.ndarray((count, d), batch.precision, batch.numbers).astype(np.float64)
        return Fitted(rows, _NOTHING, _NOTHING, count, batch.texts)
    numbers, latest = np.asarray(batch.floats), np.frombuffer(batch.latest)
    planes = [numbers, latest[::2], latest[1::2]] if batch.latest else [numbers]
    if is_as_it_came:
        tables, ordinary = [plane.reshape(count, d).copy() for plane in planes], count
    else:
        shapes = batch.each_shape()
        places = {id(shape): shape for shape in batch.shapes}
        maps = {identity: _columns(shape.layout, layout) for identity, shape in places.items()}
        each = [maps[id(shape)] for shape in shapes]
        columns = np.concatenate(each)
        readings = np.repeat(np.arange(count), [*map(len, each)])
        is_odd = (columns == _UNFIT) | ((columns == _UNKNOWN) & ~np.isnan(numbers))
        ordinary = int(readings[is_odd.argmax()]) if is_odd.any() else count
        is_known = columns >= 0
        cells, tables = (readings * d + columns)[is_known], []
        for plane in planes:
            tables.append(np.full((count, d), np.nan))
            tables[-1].ravel()[cells] = plane[is_known]
    rows, lasts, times = tables if batch.latest else (tables[0], _NOTHING, _NOTHING)
    return Fitted(rows, lasts, times, ordinary, batch.texts)


def is_comparable(given: Layout, layout: Layout) -> bool:
    """Arrays must have the same length.

    Channels selected from an array are named by their indexes.
    """
    if isinstance(given, int) == isinstance(layout, int):
        return not isinstance(given, int) or given == layout
    return all(name.isdecimal() for name in names_of(layout if isinstance(given, int) else given))


def has_any_of(shape: Shape, layout: Layout) -> bool:
    return bool(_columns(shape.layout, layout).max() >= 0)


_UNKNOWN, _UNFIT = -1, -2


@functools.lru_cache(maxsize=1024)
def _columns(given: Layout, layout: Layout) -> Indexes:
    places = {name: c for c, name in enumerate(names_of(layout))}
    columns = np.array([places.get(name, _UNKNOWN) for name in names_of(given)], np.int64)
    if not is_comparable(given, layout) or columns.max() < 0:
        columns[:] = _UNFIT
    return columns


def channel_name(layout: Layout, index: int) -> str:
    return str(index) if isinstance(layout, int) else layout[index]


def describe(layout: Layout) -> str:
    return f"{width(layout)} {'unnamed' if isinstance(layout, int) else 'named'} values"
