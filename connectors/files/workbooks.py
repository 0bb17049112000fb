"""A workbook's sheet as a table, by the same rules as its export to CSV."""

import csv
import dataclasses
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from connectors.errors import UserError, log
from connectors.files.choices import FileOptions
from connectors.files.delimited import read_delimited
from connectors.files.opening import Opened, Text
from connectors.files.table import Table
from connectors.names import abridge, matching

# A sheet is read whole, with all empty cells in its bounding box.
_MOST_BYTES, _MOST_CELLS = 256 * 2**20, 10_000_000
_CELL = re.compile(rb' r="([A-Z]{1,3})\d{1,7}"')
_ROW = re.compile(rb'row [^>]*?r="(\d{1,7})"')


def read_workbook(opened: Opened, options: FileOptions, max_channels: int) -> Table:
    with opened.seekable() as file:
        _check_size(opened.name, file)
        file.seek(0)
        try:
            book = CalamineWorkbook.from_filelike(file)
            sheet = _chosen_sheet(opened.name, book, options.sheet)
        except CalamineError as error:
            raise UserError(f"{opened.name} is not a readable workbook: {error}") from None
    as_csv = dataclasses.replace(options, separator=",")
    return read_delimited(opened.name, _as_text(sheet), as_csv, max_channels)


def _check_size(name: str, file: IO[bytes]) -> None:
    remedy = f"{name} is too large a workbook: save its sheet as CSV"
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise UserError(remedy)
        for member in (n for n in archive.namelist() if n.startswith("xl/worksheets/")):
            rows, columns = 0, {b""}
            with archive.open(member) as sheet:
                while data := sheet.read(2**22):
                    rows = max([rows, *map(int, _ROW.findall(data))])
                    columns.update(_CELL.findall(data))
            last = max(columns, key=lambda letters: (len(letters), letters))
            if rows * sum((c - 64) * 26**i for i, c in enumerate(last[::-1])) > _MOST_CELLS:
                raise UserError(remedy)


def _chosen_sheet(name: str, book: CalamineWorkbook, wanted: str | None) -> Any:
    names = book.sheet_names
    candidates = [names[i] for i in matching(wanted, names)] if wanted else names
    if not candidates:
        raise UserError(f"{name} has no sheet {wanted!r}; its sheets are {abridge(names)}")
    sheet = max(map(book.get_sheet_by_name, candidates), key=lambda each: each.height)
    if len(candidates) > 1:
        others = abridge([other for other in candidates if other != sheet.name])
        log.warning(
            "%s: read the longest sheet, %r, and not %s: see --sheet", name, sheet.name, others
        )
    if not sheet.height:
        raise UserError(f"{name} is empty")
    return sheet


def _as_text(sheet: Any) -> Iterator[Text]:
    text, first = io.StringIO(), 1
    for line, row in enumerate(sheet.iter_rows(), 1):
        csv.writer(text, lineterminator="\n").writerow(map(_cell_text, row))
        if text.tell() > 2**20:
            yield Text(first, text.getvalue())
            text, first = io.StringIO(), line + 1
    yield Text(first, text.getvalue())


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e19 else repr(cell)
    # Times are stored as fractions of a day, so round off the error.
    if isinstance(cell, datetime):
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).replace("\n", " ").replace("\r", " ")
