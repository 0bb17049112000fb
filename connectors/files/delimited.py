"""CSV and its kin: finds the separator, the header and each column's way of writing numbers."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from connectors import times
from connectors.errors import UserError, log
from connectors.files import numbers
from connectors.files.table import SAMPLE_ROWS, Chunk, FileOptions, Kind, Table, rows_per_chunk

Row = tuple[int, list[str]]
"""A line number and its cells."""

_SPACES = " "
# Between spaces, a quoted text is one cell, and so is a date with its time of day.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{2,4} \d\d?:\d\d\S*|\S+)')
_JUDGED_CELLS = 40
_SAMPLE_CELLS = 250_000


def read_delimited(name: str, lines: Iterator[str], options: FileOptions) -> Table:
    head = list(itertools.islice(lines, 200))
    separator = {"tab": "\t", "\\t": "\t", "space": _SPACES}.get(
        options.separator or "", options.separator
    )
    if head and (hint := re.fullmatch(r'"?sep=(.)"?[\r\n]*', head[0], re.IGNORECASE)):
        separator, head[0] = separator or hint[1], "\n"
    rows = _split(name, itertools.chain(head, lines), separator or _find_separator(name, head))
    sample = list(itertools.islice(rows, 200))
    if not sample:
        raise UserError(f"{name} is empty")
    width = _usual_width(sample)
    sample += itertools.islice(rows, max(min(SAMPLE_ROWS, _SAMPLE_CELLS // width) - 200, 0))

    header, start = _find_header(sample, width)
    if skipped := [line for line, cells in sample[:start] if cells is not header]:
        log.warning("%s: left out above the data: line %s", name, ", ".join(map(str, skipped)))
    if start == len(sample):
        raise UserError(f"{name} has no rows of numbers")
    if (
        not separator
        and width == 2
        and start
        and len(sample[start - 1][1]) == 1
        and _all_whole(sample[start:])
    ):
        raise UserError(
            f"{name} could hold two columns, or one with decimal commas: give --separator , or ';'"
        )
    width = max(width, len(header or ()))
    names = [cell.strip() for cell in header or ()]
    names = [text or str(i) for i, text in enumerate(names + [""] * (width - len(names)))]

    reader = _Reader(name, names, options)
    first = reader.to_chunk(sample[start:])
    kinds = [_kind(cells) for cells in first.columns]
    reader.choose_marks(first, kinds)
    rest = iter(lambda: list(itertools.islice(rows, rows_per_chunk(width))), [])
    chunks = itertools.chain([first], map(reader.to_chunk, rest))
    return Table(names, kinds, first, chunks, reader.to_numbers)


def _split(name: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == _SPACES:
        for number, line in enumerate(lines, 1):
            if cells := [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]:
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise UserError(f"{name}, line {reader.line_num}: {error}; is a quote unclosed?") from None


def _usual_width(rows: Sequence[Row]) -> int:
    """Judged by the later rows, since titles and notes come first."""
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _find_separator(name: str, lines: list[str]) -> str:
    def merit(separator: str) -> tuple[float, ...]:
        try:
            rows = list(_split(name, lines, separator))
        except UserError:
            return ()
        width = _usual_width(rows)
        if width == 1:
            return ()
        alike = sum(len(cells) == width for _, cells in rows) / len(rows)
        found = [numbers.is_number(cell) for _, cells in rows[-5:] for cell in cells]
        # Commas and spaces also occur inside numbers and dates, so the others are surer.
        return any(found), round(alike, 1), separator in "\t;|", sum(found), -len(found)

    return max(",\t;|" + _SPACES, key=merit)


def _is_time(cell: str) -> bool:
    if numbers.is_number(cell):
        return False
    try:
        times.to_milliseconds(cell, day_first=times.day_comes_first(cell) or False)
    except ValueError:
        return False
    return True


def _kind(cells: Sequence[str]) -> Kind:
    filled = [cell for cell in cells if not numbers.is_missing(cell)]
    filled = filled[:: 1 + len(filled) // _JUDGED_CELLS]
    if not filled:
        return "empty"
    if 2 * sum(map(numbers.is_number, filled)) >= len(filled):
        return "number"
    return "time" if 2 * sum(map(_is_time, filled)) > len(filled) else "text"


def _find_header(rows: Sequence[Row], width: int) -> tuple[list[str] | None, int]:
    """The row of column names, if there is one, and the index of the first row of data."""
    body = [cells + [""] * width for _, cells in rows[len(rows) // 2 :][-_JUDGED_CELLS:]]
    kinds = [_kind([cells[i] for cells in body]) for i in range(width)]
    numeric = [i for i, kind in enumerate(kinds) if kind == "number"]
    timed = [i for i, kind in enumerate(kinds) if kind == "time"]
    used = sum(kind != "empty" for kind in kinds)

    def names_the_columns(cells: list[str]) -> bool:
        filled = [cell.strip() for cell in cells if cell.strip()]
        unnamed_index = len(cells) > 1 and not cells[0].strip()
        return len(filled) + unnamed_index >= used

    def is_data(cells: list[str], has_header: bool) -> bool:
        cells = cells + [""] * width
        if any(not (numbers.is_missing(cells[i]) or _is_time(cells[i])) for i in timed):
            return False
        found = sum(numbers.is_number(cells[i]) for i in numeric)
        words = sum(not numbers.is_missing(cells[i]) for i in numeric) - found
        return found > (0 if has_header else words) or (
            (has_header or not words) and any(_is_time(cells[i]) for i in timed)
        )

    if width > 1 and [cell.strip() for cell in rows[0][1]] == [str(i) for i in range(width)]:
        return rows[0][1], 1  # pandas names unnamed columns so
    above: list[list[str]] = []
    for _, cells in rows:
        has_header = any(map(names_the_columns, above))
        if is_data(cells, has_header) and (has_header or len(cells) >= width):
            break
        if has_header and all(numbers.is_missing(c) for i, c in enumerate(cells) if i in numeric):
            break
        above.append(cells)
    wide = [cells for cells in above if names_the_columns(cells)]
    # Of two full rows, the names come before the units.
    best = max(wide, key=lambda cells: len({c.strip() for c in cells} - {""}), default=None)
    return best, len(above)


def _all_whole(rows: Sequence[Row]) -> bool:
    return all(re.fullmatch(r"-?\d+", cell) for _, cells in rows for cell in cells)


class _Reader:
    def __init__(self, name: str, names: list[str], options: FileOptions) -> None:
        self._name, self._names, self._options = name, names, options
        self._marks = ["."] * len(names)
        self._warned_of_short_rows = False

    def to_chunk(self, rows: Sequence[Row]) -> Chunk:
        width = len(self._names)
        for line, cells in rows:
            if len(cells) > width:
                if any(map(str.strip, cells[width:])):
                    raise UserError(
                        f"{self._name}, line {line}: {len(cells)} cells where the table has "
                        f"{width} columns; mend the line, or give --separator"
                    )
                del cells[width:]
            elif len(cells) < width:
                if not self._warned_of_short_rows:
                    self._warned_of_short_rows = True
                    log.warning(
                        "%s, line %d: %d cells of %d; the rest of short rows counts as missing",
                        *(self._name, line, len(cells), width),
                    )
                cells += [""] * (width - len(cells))
        return Chunk([line for line, _ in rows], list(zip(*(c for _, c in rows), strict=True)))

    def choose_marks(self, sample: Chunk, kinds: list[Kind]) -> None:
        """Each column's decimal mark: the one chosen, the one it shows, or the one others show."""
        if self._options.decimal:
            self._marks = [self._options.decimal] * len(kinds)
            return
        shown = [
            numbers.marks_shown({c for c in cells if "," in c or "." in c})
            if kind == "number"
            else set()
            for cells, kind in zip(sample.columns, kinds, strict=True)
        ]
        anywhere: set[str] = set().union(*shown)
        for i, cells in enumerate(sample.columns):
            marks = shown[i] or anywhere
            doubtful = next((c for c in cells if "," in c and numbers.is_number(c)), None)
            if len(marks) == 1:
                (self._marks[i],) = marks
            elif doubtful and kinds[i] == "number":
                self._marks[i] = ""  # an error only if the column is read

    def to_numbers(self, chunk: Chunk, column: int) -> NDArray[np.float64]:
        cells, mark = chunk.columns[column], self._marks[column]
        if not mark:
            doubtful = next(cell for cell in cells if "," in cell)
            raise UserError(
                f"{self._name}, column {self._names[column]!r}: the comma in {doubtful!r} could "
                "mark decimals or thousands; give --decimal , or --decimal ."
            )
        joined = "".join(cells)
        if "_" not in joined and (mark == "." or "." not in joined):
            try:
                plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
                return np.fromiter(map(float, plain), np.float64, len(cells))
            except ValueError:
                pass
        values = [numbers.parse(cell, mark) for cell in cells]
        if None in values:
            row = values.index(None)
            raise UserError(
                f"{self._name}, line {chunk.lines[row]}, column {self._names[column]!r}: "
                f"{cells[row][:40]!r} is not a number with the decimal mark {mark!r}; mend it, "
                "or give --ignore-columns or --decimal"
            )
        return np.array(values, np.float64)
