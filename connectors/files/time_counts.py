"""Columns of numbers that are times: counts since some epoch, or the digits of a date."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors import times
from connectors.files.table import Chunk, Table
from connectors.names import fold
from connectors.time_names import may_name_a_time, names_a_time

_COMPACT = re.compile(r"20[0-3]\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){0,2}")
_DATE_WORD = re.compile(r"(?<!up)date|datum|fecha")
# Other epochs. Each has its unit in milliseconds, its count in 1970, and its zone unless it counts
# local time. They are told apart by the range of their counts in recent years.
_OTHER_COUNTS = {
    "a spreadsheet's count of days": (times.DAY, 25_569, None),
    "MATLAB's count of days": (times.DAY, 719_529, None),
    "Julian days": (times.DAY, 2_440_587.5, "UTC"),
    "LabVIEW's seconds since 1904": (1000, 2_082_844_800, "UTC"),
    "Windows' ticks since 1601": (1e-4, 116_444_736e9, "UTC"),
    ".NET's ticks since the year 1": (1e-4, 621_355_968e9, None),
}
_YEAR_2000, _YEAR_2050 = 10_957 * times.DAY, 29_220 * times.DAY


class Count(NamedTuple):
    cells: Callable[[Chunk], Any]
    assumption: str = ""


def find_count(table: Table, i: int) -> Count | None:
    name, first = table.names[i], table.texts(i, 3)[:1]
    is_named = names_a_time(name) or bool(_DATE_WORD.search(fold(name)))
    is_long = bool(first) and len(first[0].partition(".")[0]) >= 10
    if not (is_named or is_long or may_name_a_time(name)):
        return None
    values = table.floats(table.sample, i)
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    steps = np.abs(np.diff(np.unique(values)))
    usual = float(np.median(steps)) if len(steps) else 0.0

    def as_numbers(chunk: Chunk) -> Any:
        return pa.array(table.floats(chunk, i), from_pandas=True)

    digits = [f"{value:.0f}" for value in values[:: 1 + len(values) // 50]]
    is_hourly = len(digits[0]) == 10
    if (is_named or (len(steps) > 8 and not is_hourly)) and all(map(_COMPACT.fullmatch, digits)):
        return Count(lambda chunk: pc.multiply(as_numbers(chunk), 100 if is_hourly else 1))
    if is_named and (form := _other_count(table, i, _ends(values), usual)):
        return form
    ends = [times.to_milliseconds(end) if abs(end) < 1e19 else 0 for end in _ends(values)]
    if is_named and min(ends) >= times.EARLIEST_GUESSED:
        return Count(as_numbers)
    if all(map(times.is_recent_count, _ends(values))):
        is_steady = len(steps) > 8 and np.mean(np.abs(steps - usual) <= 0.1 * usual) > 0.8
        is_placed = (i == 0 or not table.is_named[i]) and (np.diff(values) >= 0).all()
        if may_name_a_time(name) or (is_steady and is_placed):
            return Count(as_numbers, "is taken as a count since 1970")
    return None


def _other_count(table: Table, i: int, ends: tuple[float, float], step: float) -> Count | None:
    may_be_days = step < 1 or "date" in fold(table.names[i])
    for told, (unit, origin, zone) in _OTHER_COUNTS.items():
        first, last = ((end - origin) * unit for end in ends)
        if _YEAR_2000 <= first <= last < _YEAR_2050 and (may_be_days or unit != times.DAY):
            # Six decimals of a day resolve only a tenth of a second, so round to whole seconds.
            grain = 1000 if unit == times.DAY and step * unit > 900 else 1
            cells = functools.partial(_counted_from, table, i, origin, unit, grain, zone)
            return Count(cells, f"is taken as {told}")
    return None


def _counted_from(
    table: Table, i: int, origin: float, unit: float, grain: int, zone: str | None, chunk: Chunk
) -> Any:
    milliseconds = np.round((table.floats(chunk, i) - origin) * unit / grain) * grain
    return as_times(milliseconds).cast(pa.timestamp("ms", zone))


def _ends(values: Any) -> tuple[float, float]:
    """The lowest and the highest value, leaving out a few that may be wrong."""
    low, high = np.quantile(values, [0.05, 0.95], method="nearest")
    return float(low), float(high)


def as_times(milliseconds: Any) -> Any:
    is_bad = ~(np.abs(milliseconds) < 1e15)
    return pa.array(np.where(is_bad, 0, milliseconds).astype("datetime64[ms]"), mask=is_bad)
