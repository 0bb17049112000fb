"""Parses and prints timestamps. Inside the job they are milliseconds since 1970, in UTC."""

import functools
import re
import statistics
import warnings
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any

from dateutil import parser

from connectors.languages import in_english
from connectors.zones import offset_zone, split_zone

ORDERS = ("day-first", "month-first", "year-first")
DAY = 86_400_000
EARLIEST_GUESSED = 10**11
"""A time in 1973. A smaller count is more likely an elapsed time, or a spreadsheet's days."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d|w)")
_DECIMAL = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[T_ :-]?([0-2]\d[0-5]\d(?:[0-5]\d)?))?")
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([./-]) ?(\d\d?)[./-] ?(\d{4}|\d\d?)\.?(?!\d)")
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?)[:h]([0-5]\d|\d(?=:))(?::([0-6]?\d)(?:[.,:](\d+))?)?\s*(?:([AP])\.?\s?M\b\.?)?"
    r"(?:\s*(Z|[+-]\d\d(?::?\d\d)?)\b)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T_])(\d\d?)[.h-](\d\d)(?:[.m-](\d\d))?(?=$|[ .,Z+])")
_LONG_ZONE_NAME = re.compile(r"\s*\([^)\d]{6,}\)$")
_LATEST = 253_402_300_799_999  # the end of the year 9999
_EARLIEST = -62_135_596_800_000


class OrderError(ValueError):
    """The order of a date's parts is not known, or not the one that was given."""


def to_milliseconds(value: Any, order: str | None = None, zone: tzinfo | None = None) -> int:
    """Read a date and time, or a count of s, ms, µs or ns since 1970. Raises `ValueError`.

    `order` settles dates like 03/04/2026, and `zone` is for times that carry none, in place of UTC.

    >>> to_milliseconds("Mon Mar 9 2026 12:24:33 GMT+0200") == to_milliseconds(1773051873)
    True
    """
    if isinstance(value, str):
        value = _from_text(value.strip(), order, zone)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        value = _from_number(value)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if isinstance(value, datetime):
        aware = value if value.tzinfo else value.replace(tzinfo=zone or UTC)
        return (aware - _EPOCH) // _MILLISECOND
    if type(value) is not int:
        raise ValueError("it is not a time")
    if not _EARLIEST <= value <= _LATEST:
        raise ValueError("it is out of range")
    return value


def is_recent_count(value: Any) -> bool:
    """Whether a number could count s, ms, µs or ns from 1970 to a time from 2001 to 2096."""
    if type(value) not in (int, float):
        return False
    return value >= 1e9 and any(unit <= value < 4 * unit for unit in (1e9, 1e12, 1e15, 1e18))


def is_time(text: str) -> bool:
    """Whether the text reads as a time in any order of day, month and year."""
    try:
        to_milliseconds(text, next(iter(possible_orders(text)), None))
    except ValueError:
        return False
    return True


def is_time_of_day(text: str) -> bool:
    return bool(_CLOCK.fullmatch(split_zone(in_english(text))[0].strip()))


def possible_orders(text: str) -> list[str]:
    """The orders in which a date like 03/04/26 can be read; none if it is no such date.

    Dots are only ever written day first, and a short year leads only before dashes.

    >>> possible_orders("03/14/26 10:00"), possible_orders("26-03-14")
    (['month-first'], ['day-first', 'year-first'])
    """
    match = _NUMERIC_DATE.match(text.strip())
    if match is None or len(match[1]) == 4:
        return []
    valid = [order for order in ORDERS if _in_order(match, order)]
    usual = {".": ORDERS[:1], "/": ORDERS[:2], "-": ORDERS}[match[2]]
    return [order for order in valid if order in usual] or valid


def _from_number(value: float) -> int | datetime:
    if not abs(value) < 1e20:
        raise ValueError("it is not a time")
    # Such digits are a date like 20260309, not a day in 1970 or in the year 2612.
    is_suspect = 19e6 < value < 21e6 or 19e10 < value < 21e10 or 19e12 < value < 21e12
    if is_suspect and (match := _COMPACT.fullmatch(f"{value:.0f}")):
        return _from_compact(match)
    # The unit is the largest that gives a time before the year 5000.
    if abs(value) < 1e11:
        return round(value * 1000)
    return int(value // (1 if value < 1e14 else 1000 if value < 1e17 else 10**6))


def _from_compact(match: re.Match[str]) -> datetime:
    return datetime.fromisoformat(f"{match[1]}T{match[2] or '00'}")


def _from_text(text: str, order: str | None, zone: tzinfo | None) -> int | datetime:
    if len(text) > 100:
        raise ValueError("it is not a time")
    if text[4:5] == "-" and text[13:14] in ":":
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    text = text[1:-1] if text[:1] + text[-1:] == "[]" else text.removesuffix(":")
    if _DECIMAL.fullmatch(text):
        return _from_number(int(text) if text.isdigit() else float(text))
    text, named = split_zone(in_english(_LONG_ZONE_NAME.sub("", text)), zone)
    text, time_of_day = text.strip(), timedelta()
    if match := _COMPACT.fullmatch(text):
        return _from_compact(match).replace(tzinfo=named)
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text, 1)
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[5] in "Pp") if clock[5] else int(clock[1])
        if hour > 24:
            raise ValueError("it is not a time")
        fraction = int(f"{clock[4] or ''}000000"[:6])
        time_of_day = timedelta(0, 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0), fraction)
        named = offset_zone(clock[6]) if clock[6] else named
        text = f"{text[: clock.start()].rstrip(' T:_,-@')} {text[clock.end() :]}"
    try:
        day = _date(text.strip(" ,()"), order)
        return (day + time_of_day).replace(tzinfo=named or day.tzinfo)
    except OverflowError:
        raise ValueError("it is out of range") from None


@functools.lru_cache(maxsize=1000)
def _date(text: str, order: str | None) -> datetime:
    if match := _NUMERIC_DATE.fullmatch(text):
        orders = (
            ["year-first"] if len(match[1]) == 4 else [order] if order else possible_orders(text)
        )
        days = {_in_order(match, each) for each in orders}
        if len(days) > 1:
            raise OrderError("its day, month and year could be in another order")
        if day := next(iter(days), None):
            return day
        if possible_orders(text):
            raise OrderError(f"its day and month are not {order}, as the others are")
        raise ValueError("it is not a date")
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone is only a warning
            # A part that the text lacks is filled from the default. Parsing with two defaults
            # reveals it.
            first, second = (
                parser.parse(text, default=default, yearfirst=order == "year-first")
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
    except (ValueError, ArithmeticError, IndexError, Warning):
        raise ValueError("it is not a time") from None
    if first != second:
        raise ValueError("it is not a whole date")
    return first


def _in_order(match: re.Match[str], order: str) -> datetime | None:
    a, b, c = match.group(1, 3, 4)
    year, month, day = {"day-first": (c, b, a), "month-first": (c, a, b)}.get(order, (a, b, c))
    try:
        return datetime(full_year(int(year)), int(month), int(day)) if len(year) > 1 else None
    except ValueError:
        return None


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


def to_text(milliseconds: int) -> str | None:
    """RFC 3339 in UTC. None for a timestamp that is absent or out of range."""
    if not _EARLIEST <= milliseconds <= _LATEST:
        return None
    moment = _EPOCH + milliseconds * _MILLISECOND
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def to_nearest_text(milliseconds: int) -> str:
    """Like `to_text`, but a time that is out of range is clamped."""
    return str(to_text(min(max(milliseconds, _EARLIEST), _LATEST)))


def to_seconds(text: str) -> float:
    """Read a duration.

    >>> to_seconds("1h30m")
    5400.0
    """
    parts = _DURATION.findall(text)
    if not parts or _DURATION.sub("", text).strip():
        raise ValueError(f"{text!r} is not a duration such as 500ms, 30s, 15m, 2h or 7d")
    return float(sum(float(amount) * _UNITS[unit] for amount, unit in parts))


def usual_step(steps: Any) -> int:
    """Their median in milliseconds, rounded as a person would have set it. 0 if none is positive.

    >>> usual_step([59_900, 60_050, 120_000]), usual_step([15_020, 0]), usual_step([])
    (60000, 15000, 0)
    """
    if not (positive := [step for step in steps if step > 0]):
        return 0
    step = float(statistics.median(positive))
    unit = max(unit for unit in (1, 1000, 60_000, 3_600_000) if unit <= 1.1 * step)
    return round(float(f"{step / unit:.2g}" if step > 1.1 * unit else 1) * unit)


def duration_text(milliseconds: int) -> str:
    """
    >>> duration_text(5_400_000), duration_text(250)
    ('1h30m', '250ms')
    """
    text, rest = "", milliseconds
    for unit in ("d", "h", "m", "s", "ms"):
        amount, rest = divmod(rest, round(1000 * _UNITS[unit]))
        text += f"{amount}{unit}" if amount else ""
    return text or "0s"


def rounded_up(milliseconds: int) -> int:
    """Round up to a duration that a person would choose as an interval.

    >>> [duration_text(rounded_up(length)) for length in (800, 45_000, 61_000, 4_000_000)]
    ['1s', '1m', '2m', '2h']
    """
    usual = (1000 * seconds for seconds in (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800))
    whole_hours = -(-milliseconds // 3_600_000) * 3_600_000
    return next((length for length in usual if length >= milliseconds), whole_hours)
