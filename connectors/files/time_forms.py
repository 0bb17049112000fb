"""Finds a table's time: which columns hold it, and how their cells make one value a row."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors import times
from connectors.files.table import Chunk, Table
from connectors.files.time_counts import as_times, find_count
from connectors.names import fold
from connectors.time_names import TIME_NAMES, names_a_time

_PARTS = (
    ("year", "yr", "yy", "yyyy", "jahr"),
    ("month", "mo", "mon", "mm", "monat"),
    ("day", "dd", "dy", "dom", "tag"),
    ("hour", "hh", "hr", "h", "stunde"),
    ("minute", "min", "mn", "mm", "mi"),
    ("second", "sec", "ss", "s"),
)
_DAY_OF_YEAR = ("doy", "day_of_year", "dayofyear", "jday")
PART_NAMES = {name for names in _PARTS for name in names if len(name) > 3} | {
    "weekday",
    *_DAY_OF_YEAR,
}

_DOTTED_CLOCK = re.compile(r"[0-2]?\d\.[0-5]\d\.[0-5]\d")
_NO_YEAR = re.compile(r"(\d\d?)[-/](\d\d?)[ T]+(\d\d?:.*)|([A-Za-z]{3} +\d\d?) +(\d\d?:.*)")
_DATE = re.compile(
    r"\b(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}|[A-Za-z]{3,9} \d\d?,? \d{4})\b"
)
_IN_UTC = re.compile(r"utc|gmt")
_ASSUMED_YEAR = 2000  # a leap year, so every day exists


class Form(NamedTuple):
    columns: list[int]
    cells: Callable[[Chunk], Any]
    """An Arrow array of what `times.to_milliseconds` reads."""
    assumption: str = ""
    rolls_over: int = 0
    """For times that lack their date or their year: the period after which they repeat."""


def find_form(
    table: Table, free: Sequence[int], given: int | None
) -> tuple[Form | None, list[int]]:
    """Find the time's columns. Also returns the other columns that could have been the time."""
    forms = {
        i: form for i in ([given] if given is not None else free) if (form := _form(table, i, free))
    }
    if given is not None:
        return forms.get(given) or _plain(given), []
    whole = [i for i, form in forms.items() if not form.rolls_over]
    if not whole and (parts := _from_parts(table, free)):
        return parts, list(forms)
    if not forms:
        return None, []

    def merit(i: int) -> tuple[float, ...]:
        name = fold(table.names[i])
        rank = TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES)
        rank = -1 if names_a_time(name) and _IN_UTC.search(name) else rank
        is_whole = len(forms[i].columns) > 1 or any(":" in text for text in table.texts(i))
        varies = len(forms[i].columns) > 1 or len(set(table.texts(i))) > 1
        return varies, is_whole or table.kinds[i] == "number", -rank

    best = forms[max(whole or forms, key=merit)]
    return best, [i for i in forms if i not in best.columns]


def _plain(column: int) -> Form:
    return Form([column], lambda chunk: chunk.columns[column])


def _form(table: Table, i: int, free: Sequence[int]) -> Form | None:
    form = None
    if table.kinds[i] == "number":
        form = Form([i], *count) if (count := find_count(table, i)) else None
    elif table.kinds[i] == "time":
        # 08.20.26 could be a date, but right after a date it is a time of day.
        follows_a_date = i - 1 in free and table.kinds[i - 1] == "time"
        form = (
            None
            if follows_a_date and all(map(_DOTTED_CLOCK.fullmatch, table.texts(i)))
            else _plain(i)
        )
    elif table.kinds[i] == "text":
        return _incomplete(table, i)
    longest = 8 if table.kinds[i] == "number" else 30
    is_day = form and all(len(text) <= longest and ":" not in text for text in table.texts(i))
    return (is_day and times.is_time(table.texts(i)[0]) and _with_clock(table, i, free)) or form


def _as_text(cells: Any) -> Any:
    if pa.types.is_floating(cells.type):
        cells = cells.cast(pa.int64(), safe=False)
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))


def _with_clock(table: Table, day: int, free: Sequence[int]) -> Form | None:
    """A date, with its time of day in another column."""
    for i in sorted((i for i in free if i != day), key=lambda i: (abs(i - day), -i))[:4]:
        texts, name = table.texts(i), fold(table.names[i])
        is_named = names_a_time(name) or name in (*_PARTS[3], "zeit", "uhrzeit", "heure")
        if not texts:
            continue
        if 2 * sum(map(times.is_time_of_day, texts)) > len(texts):
            clock = _as_text
        elif (is_named or i == day + 1) and all(map(_DOTTED_CLOCK.fullmatch, texts)):
            clock = lambda cells: pc.replace_substring(_as_text(cells), ".", ":")  # noqa: E731
        elif is_named and all(text.isdecimal() for text in texts):
            longest = max(map(int, texts))
            digits = 2 if longest <= 24 else 4 if longest <= 2400 else 6
            clock = lambda cells, digits=digits: pc.replace_substring_regex(  # type: ignore[misc]  # noqa: E731
                pc.utf8_rpad(pc.utf8_lpad(_as_text(cells), digits, "0"), 6, "0"),
                r"^(\d\d)(\d\d)(\d\d)$",
                r"\1:\2:\3",
            )
        else:
            continue

        def joined(chunk: Chunk, i: int = i, clock: Any = clock) -> Any:
            parts = _as_text(chunk.columns[day]), clock(chunk.columns[i])
            return pc.binary_join_element_wise(*parts, " ")

        return Form([day, i], joined)
    return None


def _from_parts(table: Table, free: Sequence[int]) -> Form | None:
    left = {i: fold(table.names[i]) for i in free if table.kinds[i] == "number"}
    columns: list[int] = []
    day_of_year = next((i for i, name in left.items() if name in _DAY_OF_YEAR), None)
    for names in _PARTS:
        # A short name such as "min" counts only right after the next larger part.
        found = (
            i
            for i, n in left.items()
            if n in names and (len(n) > 3 or not columns or i == columns[-1] + 1)
        )
        if (column := next(found, None)) is not None:
            columns.append(column)
            del left[column]
        elif day_of_year is not None and len(columns) in (1, 2):
            columns.append(day_of_year)
        else:
            break
    if len(columns) < 3:
        return None
    following = max(columns) + 1
    is_hhmm = len(columns) == 3 and following in left and _counts_as_a_clock(table, following)
    columns += [following] * is_hhmm

    def cells(chunk: Chunk) -> Any:
        year, month, day, *clock = (table.floats(chunk, i) for i in columns)
        clock = [*np.divmod(clock[0], 100)] if is_hhmm else clock
        month = month * 0 + 1 if columns[1] == day_of_year else month
        year = year + np.where(year >= 100, 0, np.where(year < 69, 2000, 1900))
        months = 12 * (year - 1970) + month - 1
        is_known = np.abs(months) < 10**5
        start = np.where(is_known, months, 0).astype("datetime64[M]").astype("datetime64[ms]")
        within = sum(
            part * unit for part, unit in zip(clock, (3_600_000, 60_000, 1000), strict=False)
        )
        return as_times(
            np.where(is_known, start.astype(float), np.nan) + (day - 1) * times.DAY + within
        )

    return Form(list(dict.fromkeys(columns)), cells)


def _counts_as_a_clock(table: Table, i: int) -> bool:
    """Whether it holds hours and minutes as one number, such as 959 and then 1000."""
    values = table.floats(table.sample, i)[:2000]
    hours, minutes = np.divmod(values[np.isfinite(values)], 100)
    steps = np.diff(60 * hours + minutes) % 1440
    is_valid = ((hours >= 0) & (hours <= 24) & (minutes < 60) & (minutes % 1 == 0)).all()
    return bool(
        is_valid
        and hours.any()
        and len(steps)
        and np.mean(steps == np.median(steps)) > 0.8
        and np.median(steps)
    )


def _incomplete(table: Table, i: int) -> Form | None:
    """Times of day alone, as sar writes them, or dates with no year, as dstat and syslog do."""
    texts = table.texts(i)
    dates = [text for text in _DATE.findall(table.preamble) if times.is_time(text)]
    known = dates and times.to_text(
        times.to_milliseconds(dates[0], next(iter(times.possible_orders(dates[0])), None))
    )
    if 2 * sum(map(times.is_time_of_day, texts)) > len(texts):
        day = (known or f"{_ASSUMED_YEAR}-01-01")[:10]
        return Form(
            [i],
            lambda chunk: pc.binary_join_element_wise(day, _as_text(chunk.columns[i]), " "),
            f"has no date, and is taken to begin on {day}",
            times.DAY,
        )
    if 2 * sum(bool(_NO_YEAR.fullmatch(text)) for text in texts) > len(texts):
        year = (known or str(_ASSUMED_YEAR))[:4]

        def with_year(chunk: Chunk) -> Any:
            cells = _as_text(chunk.columns[i])
            cells = pc.replace_substring_regex(cells, r"^(\d\d?)-(\d\d?)[ T]+", rf"\1.\2.{year} ")
            return pc.replace_substring_regex(
                cells, r"^(\d\d?/\d\d?|\w{3} +\d\d?)[ T]+", rf"\1/{year} "
            )

        return Form(
            [i], with_year, f"has no year, and is taken to begin in {year}", 366 * times.DAY
        )
    return None
