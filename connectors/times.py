"""Timestamps as people and programs write them. Inside they are milliseconds since 1970, UTC."""

import re
import warnings
from datetime import UTC, datetime, timedelta

from dateutil import parser

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d|w)")
_DECIMAL = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?")
_NUMERIC_DATE = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?!\d)")
_LATEST = 253_402_300_799_999  # the end of the year 9999
_EARLIEST = -62_135_596_800_000


def to_milliseconds(value: object, day_first: bool | None = None) -> int:
    """Read a date and time, or a count of s, ms, µs or ns since 1970. No zone means UTC.

    `day_first` settles dates like 03/04/2026; without it they raise `ValueError`.

    >>> to_milliseconds("2026-03-09T10:24:33Z") == to_milliseconds(1773051873)
    True
    """
    if isinstance(value, str):
        text = value.strip()
        # Eight digits are a date such as 20260309, not a day in 1970.
        is_count = _DECIMAL.fullmatch(text) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text)
        value = (
            (int(text) if text.isdigit() else float(text)) if is_count else _parse(text, day_first)
        )
    if isinstance(value, datetime):
        milliseconds = (value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH) // _MILLISECOND
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e20:
        # Each unit takes over where the one before would pass the year 5000.
        if abs(value) < 1e11:
            milliseconds = round(value * 1000)
        else:
            milliseconds = int(value // (1 if value < 1e14 else 1000 if value < 1e17 else 10**6))
    else:
        raise ValueError("it is not a time")
    if not _EARLIEST <= milliseconds <= _LATEST:
        raise ValueError("it is out of range")
    return milliseconds


def day_comes_first(text: str) -> bool | None:
    """Whether a date like 31/03/2026 shows its order. Dots are only ever written day first."""
    match = _NUMERIC_DATE.match(text.strip())
    if match is None:
        return None
    if int(match[2]) > 12:
        return False
    return True if int(match[1]) > 12 or "." in match[0] else None


def _parse(text: str, day_first: bool | None) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if len(text) > 64:
        raise ValueError("it is not a time")
    match = _NUMERIC_DATE.match(text)
    if match:
        shown = day_comes_first(text)
        if day_first is None and shown is None and int(match[1]) != int(match[2]):
            raise ValueError("its day and month could be either way round")
        if None not in (day_first, shown) and shown != day_first:
            raise ValueError("its day and month are the other way round from the rest")
        day_first = shown if day_first is None else day_first
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone is only a warning
            # A part that the text lacks is taken from the default, so two defaults expose it.
            first, second = (
                parser.parse(text, default=default, dayfirst=bool(match and day_first))
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
    except (ValueError, OverflowError, Warning):
        raise ValueError("it is not a time") from None
    if first != second:
        raise ValueError("it is not a whole date")
    return first


def to_text(milliseconds: int) -> str | None:
    """RFC 3339 in UTC; None for a timestamp that is absent, or that no calendar holds."""
    if not _EARLIEST <= milliseconds <= _LATEST:
        return None
    moment = _EPOCH + milliseconds * _MILLISECOND
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def to_seconds(text: str) -> float:
    """Read a duration.

    >>> to_seconds("1h30m")
    5400.0
    """
    parts = _DURATION.findall(text)
    if not parts or _DURATION.sub("", text).strip():
        raise ValueError(f"{text!r} is not a duration such as 500ms, 30s, 15m, 2h or 7d")
    return float(sum(float(amount) * _UNITS[unit] for amount, unit in parts))
