"""DataFrames of pandas, Polars and their like, as rows with names and times."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from gsr_core.compiled import Floats
from gsr_core.moments import Moments, moments_of


class Table(NamedTuple):
    rows: Floats
    names: tuple[str, ...]
    moments: Moments | None


def is_frame(values: object) -> bool:
    """A frame whose columns share a name cannot be matched by name, so it counts as an array."""
    columns = getattr(values, "column_names", getattr(values, "columns", None))
    return columns is not None and len({str(name) for name in columns}) == len(columns)


def as_table(native: Any, known: tuple[str, ...]) -> Table:
    """Take the `known` columns in that order, or if none are known all that hold numbers."""
    import narwhals  # Only those who have a DataFrame pay for the import.

    frame = narwhals.from_native(native, eager_only=True)
    columns = {str(column.name): column for column in frame.iter_columns()}
    dated = [n for n, c in columns.items() if c.dtype in (narwhals.Datetime, narwhals.Date)]
    index = narwhals.maybe_get_index(frame)
    clock = columns[dated[0]] if dated else None
    if index is not None and getattr(index.dtype, "kind", "") == "M":
        clock, dated = narwhals.from_native(index.to_series(), series_only=True), []
    if lacking := [name for name in known if name not in columns]:
        raise ValueError(f"the frame lacks the columns {_listed(lacking)}")
    numbers = {name: _numbers(columns[name], bool(known)) for name in known or columns}
    chosen = {name: values for name, values in numbers.items() if values is not None}
    if not chosen:
        raise ValueError("the frame has no column of numbers")
    if left := [name for name in columns if name not in chosen and name not in dated[:1]]:
        why = "are not among the numeric ones of the first frame" if known else "hold no numbers"
        warnings.warn(f"the columns {_listed(left)} {why}, and are left out", stacklevel=4)
    moments = None if clock is None else _moments(clock)
    return Table(np.column_stack([*chosen.values()]), tuple(chosen), moments)


def _numbers(column: Any, is_needed: bool) -> Floats | None:
    """Nulls are missing values. So is text, in a column that is already a channel."""
    import narwhals

    if column.dtype.is_numeric() or column.dtype == narwhals.Boolean:
        return np.array(column.cast(narwhals.Float64).fill_null(np.nan).to_numpy(), np.float64)
    values = np.full(len(column), np.nan)
    if not column.dtype.is_temporal():
        cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
        for i, (cell, is_null) in enumerate(cells):
            with contextlib.suppress(TypeError, ValueError):
                values[i] = np.nan if is_null else float(cell)
        is_needed |= np.count_nonzero(values == values) == len(column) - column.null_count()
    return values if is_needed else None


def _moments(column: Any) -> Moments:
    if not (zone := getattr(column.dtype, "time_zone", None)):
        return moments_of(column.to_numpy(), len(column))
    local, in_utc = (
        moments_of(each.dt.replace_time_zone(None).to_numpy(), len(column)).local
        for each in (column, column.dt.convert_time_zone("UTC"))
    )
    return Moments(local, in_utc, str(zone))


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:10])) + " and more" * (len(names) > 10)
