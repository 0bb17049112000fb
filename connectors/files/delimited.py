"""CSV and similar formats. Arrow parses each regular block, and Python's csv any other."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from connectors.errors import UserError, log
from connectors.files import numbers
from connectors.files.choices import FileOptions
from connectors.files.dialect import SPACES, Dialect, find_dialect, from_line, is_amount, split
from connectors.files.opening import Text
from connectors.files.table import Chunk, Table, check_columns

_FEWEST_JUDGED_LINES, _LARGEST_HEAD = 8, 8 * 2**20
# ="007" stops a spreadsheet from reading a cell as a number. Some tools quote with apostrophes.
_FORMULA = re.compile(r'(?<![^,;\t\n])=(?="[^"\n]*"(?![^,;\t\n]))')
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]++|"")*+)"$', re.MULTILINE)
_APOSTROPHES = re.compile(r"""(?<![^,;\t\n])'([^'"\n]*)'(?![^,;\t\n])""")


def read_delimited(
    name: str, blocks: Iterator[Text], options: FileOptions, max_channels: int
) -> Table:
    head, blocks = Text(1, ""), map(_plainly_written, _without_outer_quotes(blocks))
    for block in blocks:
        head = Text(head.line, head.text + block.text) if head.text else block
        longest = max(block.text.split("\n"), key=len)
        cells = 1 + max(map(longest.count, ",;\t|"))
        check_columns(name, cells if cells > 1 else len(longest.split(None, 10**6)), max_channels)
        lines = head.line + head.text.count("\n") - (options.header_line or 0)
        if lines > _FEWEST_JUDGED_LINES or len(head.text) > _LARGEST_HEAD:
            break
    dialect = find_dialect(name, head, options)
    body = _with_quotes_closed(itertools.chain([from_line(head, dialect.first_line)], blocks))
    chunks = map(_Reader(name, dialect).read, body)
    return Table(name, dialect.names, chunks, options.decimal, dialect.preamble)


def _without_outer_quotes(blocks: Iterator[Text]) -> Iterator[Text]:
    """A spreadsheet that read each line as one cell saves each line in quotes. Remove those."""
    is_quoted = None
    for block in blocks:
        if is_quoted is None:
            lines = [line for _, line in itertools.islice(block.lines(), _FEWEST_JUDGED_LINES)]
            has_cells = bool(lines) and any(
                lines[0].count(s) == lines[-1].count(s) > 0 for s in ",;\t"
            )
            is_quoted = (
                has_cells
                and not is_amount(lines[0].strip('"'))
                and all(map(_QUOTED_LINE.fullmatch, lines))
            )
        if is_quoted:
            block = Text(
                block.line, _QUOTED_LINE.sub(lambda m: m[1].replace('""', '"'), block.text)
            )
        yield block


def _plainly_written(block: Text) -> Text:
    """Normalise the quoting.

    Also drop NUL bytes left by a power cut, and DOS's end-of-file mark.
    """
    text = block.text.replace("\0", "").removesuffix("\x1a")
    if "=" in text:
        text = _FORMULA.sub("", text)
    if "'" in text and '"' not in text:
        text = _APOSTROPHES.sub(r'"\1"', text)
    return Text(block.line, text)


def _with_quotes_closed(blocks: Iterator[Text]) -> Iterator[Text]:
    """Join blocks so that none ends inside a quoted cell, which may hold line breaks."""
    for block in blocks:
        while block.text.count('"') % 2 and len(block.text) < _LARGEST_HEAD:
            if (more := next(blocks, None)) is None:
                break
            block = Text(block.line, block.text + more.text)
        yield block


class _Reader:
    def __init__(self, name: str, dialect: Dialect) -> None:
        self._name, self._dialect = name, dialect
        self._has_warned_of_short_rows = False
        self._words = [i for i, n in enumerate(dialect.names) if n and not numbers.is_number(n)]

    def read(self, block: Text) -> Chunk:
        return self._without_headers(self._by_arrow(block) or self._row_by_row(block))

    def _by_arrow(self, block: Text) -> Chunk | None:
        separator, names, width, *_ = self._dialect
        if separator == SPACES or not separator.isascii() or f'{separator} "' in block.text:
            return None
        data, places = block.text.encode(), [str(i) for i in range(width)]
        try:
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(use_threads=False, column_names=places, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(places, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != data.count(b"\n") + (not data.endswith(b"\n")):
            return None  # Arrow has skipped blank lines, so its line numbers would be wrong.
        columns = [column.combine_chunks() for column in table.columns]
        columns += [pa.nulls(len(table), pa.string())] * (len(names) - width)
        chunk = Chunk(block.line + np.arange(len(table)), columns)
        if all(column.null_count for column in columns):
            is_filled = [column.is_valid().to_numpy(zero_copy_only=False) for column in columns]
            return chunk.where(np.any(is_filled, axis=0))
        return chunk

    def _row_by_row(self, block: Text) -> Chunk:
        width, usual = len(self._dialect.names), self._dialect.width
        rows, long_ones = [], []
        last_line = block.line + block.text.count("\n")  # The last line has no line end.
        for line, cells in split(self._name, block, self._dialect.separator):
            if len(cells) > width and any(map(str.strip, cells[width:])):
                long_ones.append((line, len(cells)))
            elif len(cells) >= usual or self._is_worth_keeping(line, cells, line == last_line):
                rows.append(
                    (line, [cell or None for cell in cells[:width]] + [None] * (width - len(cells)))
                )
        for line, count in long_ones:
            problem = (
                f"{self._name}, line {line}: {count} cells where the table has {width} columns"
            )
            if len(long_ones) > max(len(rows) / 10, 2):
                raise UserError(f"{problem}; mend the line, or give --separator or --header-line")
            log.warning("%s, so it is left out", problem)
        columns = list(zip(*(cells for _, cells in rows), strict=True)) or [()] * width
        lines = np.array([line for line, _ in rows], np.int64)
        return Chunk(lines, [pa.array(cells, pa.string()) for cells in columns])

    def _is_worth_keeping(self, line: int, cells: list[str], is_cut: bool) -> bool:
        """Whether a row with too few cells still counts as data."""
        if cells[-1].count("\n") > 1:
            raise UserError(f"{self._name}, line {line}: a quote is not closed; mend the line")
        is_note = cells[0].startswith("#") or not any(map(is_amount, cells))
        if is_cut or is_note:
            why = "is cut short" if is_cut else "holds no data"
            log.warning("%s, line %d %s, so it is left out", self._name, line, why)
        elif not self._has_warned_of_short_rows:
            self._has_warned_of_short_rows = True
            log.warning(
                "%s, line %d: %d cells of %d; the rest of short rows counts as missing",
                *(self._name, line, len(cells), self._dialect.width),
            )
        return not (is_cut or is_note)

    def _without_headers(self, chunk: Chunk) -> Chunk:
        """Drop repeats of the header, which come from joined files and from some loggers."""
        if not self._words or not len(chunk.lines):
            return chunk
        names, words = self._dialect.names, [i for i in self._words if i < self._dialect.width]
        known = pa.array([names[i] for i in words], pa.string())
        is_header = np.ones(len(chunk.lines), bool)
        for i in words[-2:]:
            is_header &= pc.is_in(chunk.columns[i], known).to_numpy(zero_copy_only=False)
        if not words or not is_header.any():
            return chunk
        for row in np.flatnonzero(is_header).tolist():
            cells = [str(chunk.columns[i][row].as_py()).strip() for i in words]
            # A row of marks for "missing" could otherwise pass for a header.
            if any(map(is_amount, cells)):
                is_header[row] = False
            elif cells[1:] != [names[i] for i in words[1:]]:
                raise UserError(
                    f"{self._name} holds several tables, since line {chunk.lines[row]} is another "
                    "header: split the file there"
                )
        return chunk.where(~is_header)
