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

single = cast(Callable[[float], float], np.float32)
"""A constant for single-precision loops. A plain one would widen them, and halve their speed."""

ZERO, ONE, TWO = single(0), single(1), single(2)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning: NaN marks a gap.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, _nrt=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a function that makes arrays of its own, or calls one that does."""
    return _compile(function, _nrt=True)


def _compile(function: _Function, **more: bool) -> _Function:
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS, **more)
    except RuntimeError:  # nowhere to keep a cache, as on a read-only file system
        compiled = numba.njit(function, **_OPTIONS, **more)
    return cast(_Function, compiled)
