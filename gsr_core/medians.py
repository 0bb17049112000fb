"""Medians of a few rows. `np.median` takes five times as long on so few, and events need many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsr_core.compiled import Floats


def middle(rows: NDArray[Any]) -> Any:
    """The median along the first axis, of at least one row and with no gaps.

    >>> middle(np.array([[1.0, 9.0], [2.0, 5.0], [7.0, 0.0], [4.0, 6.0]]))
    array([3. , 5.5])
    """
    ordered = np.sort(rows, axis=0)
    return (ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2


def median(rows: Floats, fallback: Floats) -> Floats:
    """Each channel's median over the readings that it has, or its `fallback` if it has none."""
    if not len(rows):
        return fallback
    is_missing = np.isnan(rows)
    if not is_missing.any():
        return np.asarray(middle(rows))
    ordered, count = np.sort(rows, axis=0), len(rows) - is_missing.sum(axis=0)
    channels = np.arange(rows.shape[1])
    found = (ordered[(count - 1) // 2, channels] + ordered[count // 2, channels]) / 2
    return np.where(count > 0, found, fallback)


def despiked(rows: Floats) -> Floats:
    """The median of each row and its two neighbours. The ends repeat the rows next to them."""
    a, b, c = rows[:-2], rows[1:-1], rows[2:]
    medians = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.concatenate([medians[:1], medians, medians[-1:]])


def usual_move(rows: Floats) -> Floats:
    """Each channel's median move from one row to the next."""
    return np.asarray(middle(np.abs(rows[1:] - rows[:-1])))
