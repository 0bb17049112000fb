"""Sentinel values, such as -9999, that loggers write in place of a missing reading."""

import re

_NINES = re.compile(r"[9.]+|\d999+")  # Some loggers write -6999 or -7999.
_USUAL = {-200, -127, 127, -128, 255, -32767, -32768, 32767, 65535, 2**31 - 1, -(2**31), 2**32 - 1}

SENTINELS = (*sorted(_USUAL), -99, -999, -9999, -99999, -99.9, -999.9, 999, 9999, 99999, 999.9)
"""The commonest ones, for a vectorised search."""


def is_sentinel(value: float) -> bool:
    """Whether it is one of the usual ones.

    >>> [is_sentinel(value) for value in (-9999, 999.9, -200, 3.4028235e38, 9.9, 20)]
    [True, True, True, True, False, False]
    """
    is_nines = abs(value) >= 99 and bool(_NINES.fullmatch(f"{abs(value):.10g}"))
    return value in _USUAL or is_nines or abs(value) >= 1e30


def advice_on(name: str, value: float) -> str:
    shown = f"{value:.0f}" if value == int(value) and abs(value) < 1e15 else repr(value)
    return f"{name!r} holds {shown}: if that means no reading, give --missing-values {shown}"
