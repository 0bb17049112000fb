"""DataFrames and Series of pandas, Polars and their like, as named columns with times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsr_core.moments import Moments, is_time, moments_of
from gsr_core.tables import Column, Columns, expanded, is_vector

_LONGEST_ROW = 400  # See `is_a_column`.


def is_frame(values: object) -> bool:
    """A frame whose columns share a name cannot be matched by name, so it counts as an array."""
    columns = getattr(values, "column_names", getattr(values, "columns", None))
    return columns is not None and len({str(name) for name in columns}) == len(columns)


def is_a_column(values: Any, dimension: int) -> bool:
    """Whether it is a Series of one channel, or of vectors, and not one row of a frame.

    `dimension` is the detector's, or 0 before its first row.
    """
    if not hasattr(values, "to_frame") or getattr(values, "ndim", 1) != 1:
        return False
    if not len(values) or is_vector(values.to_numpy()[0]):
        return len(values) > 0
    labels = getattr(values, "index", None)
    if dimension > 1 or (labels is not None and isinstance(labels[0], str)):
        return dimension == 1 and len(values) > 1
    if values.name is None or isinstance(values.name, str) or is_time(labels[0]):  # type: ignore[index]
        return True
    # In a frame without names, a row and a column look alike. Only a column is usually long.
    return dimension == 1 or (not is_time(values.name) and len(values) >= _LONGEST_ROW)


def columns_of_series(series: Any, known: Sequence[str], categories: Sequence[str]) -> Columns:
    """Its name is that of the detector's channel, if that has one."""
    name = "0" if series.name in (None, "") else str(series.name)
    if known:
        name = known[0].removesuffix(".0") if len(known) > 1 else known[0]
    return columns_of(series.to_frame(name), categories)


def columns_of(native: Any, categories: Sequence[str]) -> Columns:
    """The times are the index's, or else those of the first column that has any."""
    import narwhals  # Only those who have a DataFrame pay for the import.

    frame = narwhals.from_native(native, eager_only=True)
    index = narwhals.maybe_get_index(frame)
    moments = _moments(index) if index is not None and _holds_times(index) else None
    named: dict[str, Column] = {}
    for column in frame.iter_columns():
        name, dtype = str(column.name), column.dtype
        is_dated = dtype in (narwhals.Datetime, narwhals.Date) or _holds_times(column.to_native())
        if is_dated and moments is None:
            moments = _moments(column.to_native())
        elif name not in categories and (dtype.is_numeric() or dtype == narwhals.Boolean):
            numbers = column.cast(narwhals.Float64).fill_null(np.nan).to_numpy()
            named[name] = np.array(numbers, np.float64)
        else:
            cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
            named |= expanded(name, [None if is_null else cell for cell, is_null in cells])
    return Columns(named, moments)


def _holds_times(native: Any) -> bool:
    """For pandas, where periods are times too."""
    dtype = getattr(native, "dtype", None)
    return getattr(dtype, "kind", "") == "M" or str(dtype).startswith("period")


def _moments(native: Any) -> Moments:
    is_zoned_arrow = getattr(getattr(native, "type", None), "tz", None)
    return moments_of(native.to_pylist() if is_zoned_arrow else native, len(native))
