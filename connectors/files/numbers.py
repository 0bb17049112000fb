"""Numbers as spreadsheets write them: decimal commas, thousands marks, words for "missing"."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "none", "null", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        rf"{_EXPONENT}|[+-]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    cell = cell.strip()
    return cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def parse(cell: str, mark: str) -> float | None:
    """The number in `cell`, given its decimal `mark`; NaN if it is missing; else None.

    >>> parse("1.234,5", ","), parse("(7)", "."), parse("1,5", ".")
    (1234.5, -7.0, None)
    """
    if is_missing(cell):
        return math.nan
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    if text[:1] + text[-1:] == "()":
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\w+\-{mark}]", "", text).replace(",", "."))


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(parse(cell, mark) is not None for mark in ".,")


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with. "1,234" shows none."""
    shown = set()
    for cell in cells:
        readable = [mark for mark in ".," if parse(cell, mark) is not None]
        if len(readable) == 1:
            shown.add(readable[0])
    return shown
