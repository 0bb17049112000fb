"""Checks on the numbers that callers pass in."""

import numpy as np
from numpy.typing import ArrayLike

from gsr_core.compiled import Floats, entry

MAX_MAGNITUDE = 1e100
"""Larger values are refused: sums of their squares would overflow."""

_LATEST_SECONDS = 253_402_300_800.0


def as_rows(values: ArrayLike, *, allow_missing: bool) -> tuple[Floats, int]:
    """Return `values`, of shape (d,) or (m, d), as an (m, d) array, and its count of NaN."""
    try:
        rows = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"rows must be numbers, all of one length: {error}") from None
    if rows.ndim == 1:
        rows = rows.reshape(1 if rows.size else 0, rows.size)
    if rows.ndim != 2 or (len(rows) and not rows.size):
        raise ValueError(f"rows must have the shape (d,) or (m, d), not {rows.shape}")
    if not rows.flags.writeable:
        rows = rows.copy()  # numba would compile every kernel again for a read-only array
    missing, too_large = _count_oddities(rows)
    if too_large:
        raise ValueError(f"a value is infinite or beyond ±{MAX_MAGNITUDE:g}")
    if missing and not allow_missing:
        raise ValueError("a value is missing (NaN)")
    return rows, missing


def as_seconds(times: ArrayLike, count: int) -> Floats:
    """Return the times of `count` rows in seconds since 1970, with NaN for one that is missing."""
    array = np.asarray(times).reshape(-1)
    try:
        if array.dtype.kind not in "fiu":
            array = (array.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(
                1, "s"
            )
    except (TypeError, ValueError) as error:
        raise ValueError(f"times must be datetime64, or seconds since 1970: {error}") from None
    if len(array) != count:
        raise ValueError(f"{count} rows need as many times, not {len(array)}")
    seconds = np.array(array, np.float64)
    if _count_beyond(seconds, _LATEST_SECONDS):
        raise ValueError("a time is beyond the year 9999: give seconds, not a finer unit")
    return seconds


@entry
def _count_beyond(values: Floats, limit: float) -> int:
    count = 0
    for value in values:
        count += int(abs(value) > limit)
    return count


def as_sample(values: ArrayLike) -> Floats:
    """Return a complete sample as (n, d). A flat array is n values of one channel."""
    array = np.asarray(values)
    return as_rows(array[:, None] if array.ndim == 1 else array, allow_missing=False)[0]


@entry
def _count_oddities(rows: Floats) -> tuple[int, int]:
    missing = too_large = 0
    for value in rows.flat:
        missing += value != value
        too_large += int(abs(value) > MAX_MAGNITUDE)
    return missing, too_large
