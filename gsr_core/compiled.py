"""How kernels are compiled, and the array types that they share."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from gsr_core import compiler
from gsr_core.fingerprints import fingerprint, fingerprint_of_module

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array. Kernels read its fields as attributes."""
Record = Any
"""One of its items, which is a view of the array and can be written to."""

single = cast(Callable[[float], float], np.float32)
"""A constant for single-precision loops. A plain one would widen them, and halve their speed."""

ZERO, ONE, TWO = single(0), single(1), single(2)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Infinity and NaN keep their meaning.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS = {"error_model": "numpy", "fastmath": set(_FAST_MATH)}
# numba does not document the next two options, which is why its version is pinned.
_NO_WRAPPER = {"no_cfunc_wrapper": True}  # Only what is called by its address needs one.
# A kernel that makes no arrays need not count references to them. Counting them adds 2 µs to a
# record, which doubles a scan at d = 128.
_NO_ARRAYS = {"_nrt": False}


def kernel(function: _Function) -> _Function:
    """Let compiled code call a function, which is then compiled into its caller.

    Python can still call it, and runs it uncompiled.
    """
    options = _OPTIONS | _NO_WRAPPER | _NO_ARRAYS
    return cast(_Function, register_jitable(forceinline=True, **options)(function))


def array_kernel(function: _Function) -> _Function:
    """A kernel that returns an array which it was not given."""
    options = _OPTIONS | _NO_WRAPPER | dict.fromkeys(_NO_ARRAYS, True)
    return cast(_Function, register_jitable(forceinline=True, **options)(function))


def glue(function: _Function) -> _Function:
    """A kernel that only calls others. It is inlined before its caller is compiled, since numba
    optimises all of a function's callees again at each level."""
    return cast(_Function, numba.njit(function, inline="always"))


def entry(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached, with all the kernels that it calls.

    An entry that sums must not be called from another entry. The caller would get its own copy,
    which may sum in another order. A first run and a cached run could then give different results.
    """
    return _compile(function, **_NO_ARRAYS)


def allocating_entry(function: _Function) -> _Function:
    """An entry that makes arrays of its own."""
    return _compile(function)


def _compile(function: _Function, **more: bool) -> _Function:
    decorator = functools.partial(numba.njit, **_NO_WRAPPER, **more)
    return cast(
        _Function, _cached(decorator, function, fingerprint_of_module(function, _FAST_MATH))
    )


def c_function(function: Callable[..., None], signature: Any, *closed_over: object) -> Any:
    """Compile a closure now, for compiled code to call by its `address`."""
    name = fingerprint(function, _FAST_MATH, compiler.LOOP_OPTIONS, *closed_over)
    return _cached(functools.partial(numba.cfunc, signature, **_NO_ARRAYS), function, name)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any], name: str) -> Any:
    function.__qualname__ += f"_{name}"  # numba names the cache after the function.
    try:
        return decorator(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # There is nowhere to keep a cache.
        return decorator(**_OPTIONS)(function)


@kernel
def where(condition: bool | np.bool_, if_so: float, if_not: float) -> float:
    """A choice without a branch. In a loop over the channels, `a if condition else b` often keeps
    the loop from being vectorised, which makes it ten times slower."""
    return if_so if condition else if_not


@kernel
def lesser(a: float, b: float) -> float:
    """`min` of singles that are not negative. Such floats are in the same order as their bits.

    LLVM turns `row[c] = min(row[c], x)`, like any choice to leave a value as it is, into a masked
    store, which AMD's processors take ten times as long over. It does not with integers.
    """
    bits = min(np.float32(a).view(np.int32), np.float32(b).view(np.int32))
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]


@kernel
def greater(a: float, b: float) -> float:
    """`max` in the same way."""
    bits = max(np.float32(a).view(np.int32), np.float32(b).view(np.int32))
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]


@kernel
def largest(values: Singles) -> float:
    """The largest of values that are not negative. A search among their bits vectorises."""
    bits = np.int32(0)
    for c in range(len(values)):
        bits = max(bits, np.float32(values[c]).view(np.int32))
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]
