"""The text that travels with a reading: the values of its categories, and a field to quote.

A category's value becomes a *code*, which is a number like any other channel's. Its text goes
along, so that an event can name it.
"""

import functools
import hashlib
import math
import re
import shlex
import unicodedata
from collections.abc import Iterable
from typing import Any

LONGEST_TEXT = 200
"""A quote or a value is truncated to so many characters."""

Texts = tuple[str, ...]
"""The quote, which may be empty, and then the values of the categories."""

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+", re.ASCII)
_AS_NUMBERS = {"true": "1", "false": "0"}  # Some files store booleans so.


def quote_of(cell: Any) -> str:
    """Empty for a null."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    text = str(cell).lower() if isinstance(cell, bool) else str(cell)
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def value_of(cell: Any) -> str:
    """A category's value, the same however its file was saved. Empty for a null.

    >>> [value_of(cell) for cell in (" DE ", 404.0, "404.0", True, "TRUE", None)]
    ['DE', '404', '404', 'true', 'true', '']
    """
    text = unicodedata.normalize("NFC", quote_of(cell)).strip()
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return whole[1]
    return text.lower() if text.lower() in _AS_NUMBERS else text


@functools.lru_cache(maxsize=2**14)
def code_of(value: str) -> float:
    """A hash from 0 to 1, or NaN for an empty value."""
    if not value:
        return math.nan
    digest = hashlib.sha256(_AS_NUMBERS.get(value, value).encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48


def value_names(texts: Iterable[Texts]) -> dict[float, str]:
    """The text of each code in these readings."""
    return {code_of(value): value for each in texts for value in each[1:] if value}


def advice_on_text(field: str) -> str:
    return (
        f"{field!r} of --fields holds text, which counts as missing: to watch the shares of its "
        f"values, give --categories {shlex.quote(field)}"
    )
