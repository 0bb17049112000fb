"""Converts a field's value to a channel's number, or to a part of a key or a name."""

import math
import re
import unicodedata
import uuid
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

_PLAIN = list[float | int | None]
_NUMBER = re.compile(r"\s*[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?\s*", re.ASCII)
BOOLEANS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


def to_numbers(cells: list[Any], takes_booleans: bool) -> tuple[NDArray[np.float64], bool]:
    """The cells as numbers, or NaN, and whether any was neither a number nor null.

    >>> to_numbers([1, "2.5", None, "HOT", True], takes_booleans=False)
    (array([1. , 2.5, nan, nan, nan]), True)
    """
    try:
        return np.fromiter(msgspec.convert(cells, _PLAIN), np.float64, len(cells)), False
    except (msgspec.ValidationError, OverflowError):
        pass
    numbers = [cell if type(cell) is float else _number(cell, takes_booleans) for cell in cells]
    return np.fromiter(numbers, np.float64, len(cells)), True


def _number(cell: Any, takes_booleans: bool) -> float:
    if type(cell) is str:
        if _NUMBER.fullmatch(cell):
            return float(cell)
        return BOOLEANS.get(cell.lower(), math.nan) if takes_booleans else math.nan
    if type(cell) in (int, Decimal) or (takes_booleans and type(cell) is bool):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    return math.nan


def to_key(cell: Any) -> bytes:
    """The value as a key, or empty if it cannot be one. 7, 7.0 and "7" give the same key, and so do
    the two Unicode spellings of "é"."""
    if type(cell) is str:
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell)).encode()
    if type(cell) is float and cell.is_integer():
        cell = int(cell)
    if type(cell) in (int, float, uuid.UUID) and cell == cell:
        return str(cell).encode()
    return cell if isinstance(cell, bytes) else b""


def joined_key(parts: Sequence[bytes]) -> bytes:
    return b"/".join(parts) if all(parts) else b""
