"""Stand-ins for NumPy functions that take tens of microseconds however small their input is.

Working out an event calls them many times, on a few dozen numbers each.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsr_core.compiled import Floats, Mask, Records


def is_in(values: NDArray[Any], members: ArrayLike) -> Mask:
    """`np.isin` for flat arrays of integers.

    >>> is_in(np.array([3, -1, 7]), [7, -1])
    array([False,  True,  True])
    """
    wanted = set(np.asarray(members).tolist())
    return np.array([value in wanted for value in values.tolist()], bool)


def quantile(rows: Floats, share: float) -> Floats:
    """`np.quantile` along the first axis, of rows without NaN.

    >>> quantile(np.array([[0.0, 8.0], [10.0, 4.0], [20.0, 0.0]]), 0.75)
    array([15.,  6.])
    """
    ordered = np.sort(rows, axis=0)
    position = share * (len(rows) - 1)
    below = int(position)
    above = min(below + 1, len(rows) - 1)
    return np.asarray(ordered[below] + (position - below) * (ordered[above] - ordered[below]))


def zero_for_nan(values: Floats) -> Floats:
    """`np.nan_to_num` for values that are never infinite."""
    return np.where(np.isnan(values), 0.0, values)


def joined(first: Records, second: Records) -> Records:
    """`np.concatenate` for records of one type. NumPy would copy them field by field."""
    return np.frombuffer(bytearray(first.tobytes() + second.tobytes()), first.dtype)
