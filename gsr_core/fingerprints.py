"""Names for numba's cache that change whenever the compiled code would.

numba notices an edit only in the file of the function that it caches. A fingerprint covers all that
the function calls and every constant that it reads, and nothing else. So an edit to one scorer, or
to one of its constants, leaves the others in the cache.
"""

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]


def fingerprint(*roots: object) -> str:
    seen: set[int] = set()
    parts = (part for root in roots for part in _describe(root, seen))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]


def fingerprint_of_module(function: Any, *more: object) -> str:
    """For a function whose module is still being run, so that what it calls may not exist yet."""
    scope = function.__globals__
    code = scope["__loader__"].get_code(function.__module__)
    return fingerprint(*_describe_code(code, scope, set()), *more)


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """`seen` holds the ids of the functions that have been described."""
    value = getattr(value, "py_func", value)  # A compiled function has its source there.
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, FunctionType):
        if value.__module__.startswith(_PACKAGE) and id(value) not in seen:
            seen.add(id(value))
            yield from _describe(value.__defaults__, seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, dict):
        yield from _describe(tuple(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))  # Its own order differs from process to process.
    elif isinstance(value, type):
        yield repr((value, getattr(value, "_fields", ())))
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist())
    elif isinstance(value, int | float | str | np.generic | np.dtype):
        yield repr(value)


def _describe_code(code: CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield repr((code.co_code, code.co_names, code.co_varnames))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        elif isinstance(constant, frozenset):
            yield from _describe(constant, seen)
        else:
            yield repr(constant)
    for name in code.co_names:
        value = scope.get(name)
        if not isinstance(value, ModuleType):
            yield from _describe(value, seen)
        elif value.__name__.startswith(_PACKAGE):
            # The names of attributes are among `co_names` too.
            for attribute in code.co_names:
                yield from _describe(vars(value).get(attribute), seen)
