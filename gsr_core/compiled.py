"""How kernels are compiled, and the array types that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array. Kernels read its fields as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning: NaN marks a gap.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return cast(_Function, numba.njit(function, _nrt=False, **_OPTIONS))


def allocating_kernel(function: _Function) -> _Function:
    """Compile a function that makes arrays of its own, or calls one that does."""
    return cast(_Function, numba.njit(function, _nrt=True, **_OPTIONS))
