"""Turns a table's rows into readings."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from connectors.errors import log
from connectors.files.checks import Checks
from connectors.files.columns import Plan
from connectors.files.table import Chunk, Table, kind_of
from connectors.files.time_column import UNREADABLE
from connectors.formats import Format
from connectors.formats.cells import joined_key, to_key
from connectors.formats.choices import Selection
from connectors.formats.texts import code_of, quote_of, value_of
from connectors.records import (
    ABSENT,
    Decoded,
    Indexes,
    Position,
    Readings,
    Rejection,
    Shape,
    coded,
    key_text,
    objects,
)


def table_readings(
    table: Table,
    plan: Plan,
    chosen: Format,
    key: bytes,
    names: list[str],
    recommend: Callable[[str], None],
) -> Iterator[Decoded]:
    """`names` are those to give the columns, and `key` is for a table with no column of keys."""
    checks, selection = Checks(table, plan, chosen, recommend), Selection(chosen)
    plan = dataclasses.replace(plan, channels=list(plan.channels), left_out=dict(plan.left_out))
    for chunk in table.chunks:
        stamps = plan.time.read(chunk) if plan.time else np.full(len(chunk.lines), ABSENT)
        if not (is_readable := stamps != UNREADABLE).all():
            chunk, stamps = chunk.where(is_readable), stamps[is_readable]
        if not len(stamps):
            continue
        _admit_late_columns(table, plan, chunk)
        values = {i: [*map(value_of, chunk.columns[i].to_pylist())] for i in plan.categories}
        rows = np.column_stack(
            [
                [*map(code_of, values[i])] if i in values else table.floats(chunk, i)
                for i in plan.channels
            ]
        )
        layout = tuple(names[i] for i in plan.channels)
        keys, key_of = joined_cells(chunk, plan.keys) if plan.keys else ([key], 0 * chunk.lines)
        readings = Readings(
            keys,
            key_of,
            [Shape(layout, is_given=True)],
            0 * key_of,
            rows.ravel(),
            np.column_stack([np.full(len(rows), ABSENT), chunk.lines, stamps]),
            labels=None if plan.label is None else objects(chunk.columns[plan.label].to_pylist()),
            texts=_texts(chunk, plan.example, values) if chosen.has_texts else None,
            has_own_times=True,
        )
        series, series_of = joined_cells(chunk, plan.series, b".")
        checks.look_for_sentinels(rows, layout)
        checks.look_for_streams(chunk, rows, stamps, key_of * len(series) + series_of)
        if plan.series:
            readings = _in_long_form(readings, series, series_of, selection)
        yield _with_keys(readings)
    selection.warn_of_unmatched()


def _texts(chunk: Chunk, example: int | None, values: dict[int, list[str]]) -> Any:
    cells = [None] * len(chunk.lines) if example is None else chunk.columns[example].to_pylist()
    return objects([*zip(map(quote_of, cells), *values.values(), strict=True)])


def joined_cells(
    chunk: Chunk, columns: list[int], joint: bytes = b""
) -> tuple[list[bytes], Indexes]:
    """Join these columns' cells into keys, or into names if a `joint` is given. Returns the
    distinct results, and each row's index among them."""
    found, codes = [list[bytes]()], np.zeros(len(chunk.lines), np.int64)
    for column in columns:
        encoded = chunk.columns[column].dictionary_encode(null_encoding="encode")
        parts = [to_key(_stripped(cell)) for cell in encoded.dictionary.to_pylist()]
        codes, pairs = codes * len(parts) + encoded.indices.to_numpy(), np.arange(len(parts))
        if len(found) > 1:
            pairs, codes = np.unique(codes, return_inverse=True)
        found = [[*found[pair // len(parts)], parts[pair % len(parts)]] for pair in pairs.tolist()]
    distinct, merged = coded(joint.join(filter(None, p)) if joint else joined_key(p) for p in found)
    return distinct, merged[codes]


def _stripped(cell: Any) -> Any:
    return cell if cell is None or type(cell) in (bytes, int, float) else str(cell).strip()


def _admit_late_columns(table: Table, plan: Plan, chunk: Chunk) -> None:
    for i in [i for i, reason in plan.left_out.items() if reason == "empty"]:
        if (cells := chunk.columns[i]).null_count < len(cells):
            kind = kind_of([str(cell) for cell in cells.drop_null().unique()[:200].to_pylist()])
            plan.left_out[i] = kind
            if kind == "number":
                plan.channels.append(i)
                log.info(
                    "%s: the column %r fills later, and joins then", table.name, table.names[i]
                )


def _in_long_form(
    readings: Readings, series: list[bytes], series_of: Indexes, selection: Selection
) -> Readings:
    ends: Any = readings.shapes[0].layout
    names = [key_text(name) + f".{end}" * (len(ends) > 1) for name in series for end in ends]
    is_picked = np.isin(np.arange(len(names)), selection.pick(names))
    # Each value becomes a reading of its own.
    cells = readings._replace(shapes=[Shape(1)], numbers=np.zeros(len(series_of)))
    cells = cells.take(np.repeat(np.arange(len(series_of)), len(ends)))
    shape_of = (series_of[:, None] * len(ends) + np.arange(len(ends))).ravel()
    cells = cells._replace(
        shapes=[Shape((name,)) for name in names], shape_of=shape_of, numbers=readings.numbers
    )
    return cells.take(np.flatnonzero(is_picked[shape_of]))


def _with_keys(readings: Readings) -> Decoded:
    rejections = []
    if b"" in readings.keys:
        is_keyless = readings.key_of == readings.keys.index(b"")
        places = (Position(*place) for place in readings.positions[is_keyless].tolist())
        rejections = [Rejection(None, b"", place, "no_key", "it has no key") for place in places]
        readings = readings.take(np.flatnonzero(~is_keyless))
    return Decoded(readings if len(readings.key_of) else None, rejections)
