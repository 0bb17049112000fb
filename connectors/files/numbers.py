"""Numbers as people write them: decimal commas, thousands marks, units, words for "missing"."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "none", "null", "\\n"}
_MISSING |= {"undefined", "unavailable", "unknown", "nat", "<nil>", "no data"}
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

_WITH_UNIT = re.compile(
    r"([$€£¥]?) ?([+−-]?[\d.,]*\d(?:[eE][+-]?\d+)?) ?((?:[^\W\d_]|[%‰°$€£¥])[^\d:]{0,11}\d?)?"
)
_SECONDS = {
    **{"ns": 1e-9, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0},
    **{"h": 3600.0, "hour": 3600.0, "day": 86_400.0, "week": 604_800.0, "year": 31_536_000.0},
}
_PREFIXES = {
    **{"Mil": 1e6, "Bil": 1e9, "Tri": 1e12},
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)},
    **{"k": 1e3, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3},
    **{letter: 1000.0**power for power, letter in enumerate("KMGTP", 1)},
}
_SCALED = re.compile(
    rf"({'|'.join(_PREFIXES)})"
    r"( .+|(?:B|b|bits?|bps|Bps|Wh?|VA?|Ah?|Hz|Pa|bar|g|m|[lL]|J|Ω|ops|p|req|rps)(?:/\w+)?|)"
)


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


def split_unit(cell: str) -> tuple[str, str] | None:
    """
    >>> split_unit("1.2 GiB"), split_unit("$5"), split_unit("web1")
    (('1.2', 'GiB'), ('5', '$'), None)
    """
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell).strip())
    return (match[2], f"{match[3] or ''} {match[1]}".strip()) if match else None


def scale_of(unit: str) -> tuple[str, float]:
    """The base unit of its kind, and how many base units it is.

    >>> scale_of("GiB"), scale_of("mins"), scale_of("K req/s"), scale_of("%")
    (('B', 1073741824.0), ('s', 60.0), ('req/s', 1000.0), ('%', 1.0))
    """
    if seconds := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s")):
        return "s", seconds
    match = _SCALED.fullmatch(unit)
    return (match[2].strip(), _PREFIXES[match[1]]) if match and unit != "m" else (unit, 1.0)


def unit_family(cell: str) -> str | None:
    parts = split_unit(cell)
    return scale_of(parts[1])[0] if parts and is_number(parts[0]) else None


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(parse(cell, mark) is not None for mark in ".,")


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. "1,234" proves none, since it reads either way."""
    shown = set()
    for cell in cells:
        readable = [mark for mark in ".," if parse(cell, mark) is not None]
        if len(readable) == 1:
            shown.add(readable[0])
    return shown
