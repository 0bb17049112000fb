"""Finds how a text table is laid out: its separator, its header, and where its data start."""

import csv
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from connectors import times
from connectors.errors import UserError, log
from connectors.files import numbers
from connectors.files.choices import FileOptions
from connectors.files.opening import Text
from connectors.files.table import kind_of

Row = tuple[int, list[str]]
"""A line number and its cells."""

SPACES = " "

# In a space-separated file, a quoted text is one cell. So is a date or time that contains spaces.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4} )?\d\d?:\d\d\S*(?: [AP]M\b)?|\S+)'
)
_JUDGED_ROWS, _JUDGED_CELLS, _JUDGED_COLUMNS = 1000, 40, 60
_RUN = 5  # So many data rows in a row show that the preamble is over.


class Dialect(NamedTuple):
    separator: str
    names: list[str]
    """A column without a name has the empty string."""
    width: int
    """Cells in a usual row, which may be fewer than the names."""
    first_line: int
    preamble: str


def find_dialect(name: str, head: Text, options: FileOptions) -> Dialect:
    named = {"tab": "\t", "\\t": "\t", "space": SPACES}
    separator = named.get(options.separator or "", options.separator)
    if hint := re.match(r'"?sep=(.)"?\n', head.text, re.IGNORECASE):
        separator, head = separator or hint[1], Text(head.line + 1, head.text[hint.end() :])
    if options.header_line:
        head = from_line(head, options.header_line)
    separator = separator or _find_separator(name, head)
    rows = list(itertools.islice(split(name, head, separator), _JUDGED_ROWS))
    if not rows:
        raise UserError(f"{name} is empty" + " from --header-line on" * bool(options.header_line))
    _refuse_sections(name, rows)
    width = _usual_width(rows)
    header, start = _find_header(rows, width, options.header_line)
    if start == len(rows):
        raise UserError(f"{name} has no rows of numbers: see --separator and --header-line")
    if not options.separator and not hint and width == 2 and _may_be_one_column(rows, start):
        raise UserError(
            f"{name} could hold two columns, or one with decimal commas: give --separator , or ';'"
        )
    above = [row for row in rows[:start] if row is not header]
    if above:
        source = f"the names are taken from line {header[0]}" if header else "no names were found"
        lines = ", ".join(str(line) for line, _ in above[:8]) + " and more" * (len(above) > 8)
        log.warning("%s: %s, and line %s left out: see --header-line", name, source, lines)
    names = [cell.strip() for cell in header[1]] if header else []
    if names and names[0].startswith("#") and names[0] != "#":
        names[0] = names[0].lstrip("# ")
    if names[:1] in (["#"], ["%"]) and len(names) == width + 1:
        del names[0]  # The header is written as a comment.
    if len(names) == width - 1 and _has_row_names(rows[start:]):
        names.insert(0, "")
    if names and times.is_time_of_day(names[0]):
        names[0] = "time"  # sar writes a time in the header's first cell.
    preamble = " ".join(cell for _, cells in above for cell in cells[:20])
    return Dialect(separator, names + [""] * (width - len(names)), width, rows[start][0], preamble)


def from_line(block: Text, line: int) -> Text:
    skipped = max(line - block.line, 0)
    return Text(block.line + skipped, "".join(block.text.split("\n", skipped)[skipped:]))


def split(name: str, block: Text, separator: str) -> Iterator[Row]:
    """Split a block into rows of cells, and skip the empty rows."""
    if separator == SPACES:
        for number, line in block.lines():
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    lines = (f"{line}\n" for line in block.text.split("\n"))
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield block.line + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise UserError(
            f"{name}, line {block.line + done}: {error}; is a quote unclosed?"
        ) from None


def _refuse_sections(name: str, rows: Sequence[Row]) -> None:
    """Refuse a file that interleaves several tables, each row starting with its table's name."""
    kinds: defaultdict[str, list[list[str]]] = defaultdict(list)
    for _, cells in rows:
        kinds[cells[0]].append(cells[1:_JUDGED_COLUMNS])
    headed = [
        kind
        for kind, (first, *rest) in kinds.items()
        if len(rest) >= _RUN and len(first) > 1 and any(map(is_amount, rest[-1]))
        if not any(is_amount(cell) or numbers.is_missing(cell) for cell in first[:3])
    ]
    if len(headed) > 1:
        raise UserError(
            f"{name} holds several tables, such as {headed[0]!r} and {headed[1]!r}, each with its "
            "own header: save one, or join them"
        )


def _usual_width(rows: Sequence[Row]) -> int:
    """The usual number of cells, judged by the later rows, since titles and notes come first."""
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width), default=1)


def is_amount(cell: str) -> bool:
    return numbers.is_number(cell) or numbers.unit_family(cell) is not None


def _find_separator(name: str, head: Text) -> str:
    def merit(separator: str) -> tuple[float, ...]:
        try:
            rows = list(itertools.islice(split(name, head, separator), _JUDGED_ROWS // 2))
        except UserError:
            return ()
        width, later = _usual_width(rows), rows[len(rows) // 2 :]
        if width == 1:
            return (0.5,) * any(is_amount(cells[0]) for _, cells in later[:5])
        alike = sum(len(cells) == width for _, cells in rows) / len(rows)
        found = [is_amount(cell) for _, cells in later[:5] for cell in cells[:_JUDGED_COLUMNS]]
        is_steady = sum(len(cells) == width for _, cells in later) > 0.9 * len(later)
        # Commas and spaces also occur inside numbers and dates, so other separators are surer
        # signs.
        is_sure = separator in "\t;|" and is_steady
        # A file of labels may be all text.
        is_a_table = any(found) or (alike == 1 and separator != SPACES)
        return is_a_table, is_sure, round(alike, 2), sum(found) / len(found), sum(found)

    return max(",\t;|" + SPACES, key=merit)


def _find_header(rows: Sequence[Row], width: int, given: int | None) -> tuple[Row | None, int]:
    """The row of column names, if there is one, and the index of the first row of data."""
    judged = range(min(width, _JUDGED_COLUMNS))
    body = [cells[: len(judged)] + [""] * len(judged) for _, cells in rows[len(rows) // 2 :]]
    kinds = [kind_of([cells[i] for cells in body[:_JUDGED_CELLS]]) for i in judged]
    numeric, timed = ([i for i in judged if kinds[i] == kind] for kind in ("number", "time"))
    used = sum(kind != "empty" for kind in kinds)

    def is_data(row: Row, has_header: bool = False) -> bool:
        cells = row[1][: len(judged)] + [""] * len(judged)
        if any(not (numbers.is_missing(cells[i]) or re.search(r"\d", cells[i])) for i in timed):
            return False
        found = sum(is_amount(cells[i]) for i in numeric)
        words = sum(not numbers.is_missing(cells[i]) for i in numeric) - found
        if has_header:
            is_gap = not timed and not words and any(cells)  # A "-" under a name may be its unit.
            return bool(found or is_gap or any(times.is_time(cells[i]) for i in timed))
        is_dated = not words and any(times.is_time(cells[i]) for i in timed)
        return len(row[1]) >= width and (found > words or is_dated)

    def fitness(row: Row) -> tuple[int, ...]:
        """Ranks candidates for the header.

        Of two full rows, the first has names and the second units.
        """
        cells = [cell.strip() for cell in row[1]]
        count = len(cells) - next((i for i, cell in enumerate(cells[::-1]) if cell), 0)
        names = {cell for cell in cells if cell and not numbers.is_number(cell)}
        is_full = sum(map(bool, cells)) + (width > 1 and not cells[0]) >= used - (width > 2)
        is_dated = any(times.is_time(cells[i]) for i in numeric if i < count and cells[i] in names)
        return is_full and bool(names), count <= width + 1, not is_dated, len(names)

    if given == 0:
        return None, 0
    header: Row | None = rows[0]
    # pandas numbers unnamed columns, and a spectrum's columns are named by numbers too.
    is_numbered = width > 1 and [cell.strip() for cell in rows[0][1]] == [*map(str, range(width))]
    if not given and not is_numbered:
        runs = (i for i in range(len(rows)) if all(map(is_data, rows[i : i + _RUN])))
        above = rows[: next(runs, len(rows))]
        header = max((row for row in above if not is_data(row)), key=fitness, default=None)
        header = header if header and fitness(header)[0] else None
        if header is None and len(above) == 0 and _heads_a_text_column(rows, kinds):
            header = rows[0]
    after = rows.index(header) + 1 if header else 0
    starts = (i for i in range(after, len(rows)) if is_data(rows[i], bool(header)))
    return header, next(starts, len(rows))


def _heads_a_text_column(rows: Sequence[Row], kinds: Sequence[str]) -> bool:
    """A header such as "id,400,410,420" shows by having a word above a column of numbers."""
    first = rows[0][1][0].strip()
    return kinds[0] == "number" and not numbers.is_missing(first) and not is_amount(first)


def _has_row_names(rows: Sequence[Row]) -> bool:
    """Whether rows begin with a name that has no header cell, as R's write.table saves them. A row
    that merely ends in a separator does not count."""
    firsts = [cells[0] for _, cells in rows]
    return (
        len(set(firsts)) == len(firsts)
        and any(cells[-1].strip() for _, cells in rows)
        and (all(first.strip().isdecimal() for first in firsts) or kind_of(firsts) != "number")
    )


def _may_be_one_column(rows: Sequence[Row], start: int) -> bool:
    is_whole = all(re.fullmatch(r"-?\d+", cell) for _, cells in rows[start:] for cell in cells)
    return start > 0 and len(rows[start - 1][1]) == 1 and is_whole
