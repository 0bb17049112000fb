"""Matches the user's patterns with the names of fields and columns, and lists names in messages."""

import difflib
import fnmatch
import functools
import re
import unicodedata
from collections.abc import Sequence


@functools.lru_cache(maxsize=2**14)
def fold(name: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The names that match `pattern`. If none does: those that match in another case, and if none
    does, those that are nested under it.

    >>> matching("cpu", ["cpu.idle", "cpus"]), matching("*_total", ["a_total", "b"])
    ([0], [0])
    """
    if pattern in names:
        return [i for i, name in enumerate(names) if name == pattern]
    folded, wanted = [fold(name) for name in names], fold(pattern)
    if wanted in folded:
        return [i for i, name in enumerate(folded) if name == wanted]
    return [i for i, name in enumerate(folded) if _compiled(wanted).match(name)]


@functools.lru_cache(maxsize=1000)
def _compiled(pattern: str) -> re.Pattern[str]:
    literal = re.sub(r"[\[?]", r"[\g<0>]", pattern)
    return re.compile("|".join(map(fnmatch.translate, (literal, f"{literal}[.[]*"))))


def rejoined(pieces: Sequence[str], names: Sequence[str]) -> list[str]:
    """Undo the splitting of a list where a name has commas in it.

    >>> rejoined(["Temp", "°C", "flow"], ["Temp, °C", "flow"])
    ['Temp, °C', 'flow']
    """
    joined = list(pieces)
    for name in (name for name in names if "," in name):
        parts = [fold(part) for part in name.split(",") if part.strip()]
        for start in range(len(joined) if parts else 0):
            if [*map(fold, joined[start : start + len(parts)])] == parts:
                joined[start : start + len(parts)] = [name]
    return joined


def nearest(wanted: str, names: Sequence[str]) -> str:
    """For an error about an unknown name: a suggestion of the closest one that exists."""
    near = difflib.get_close_matches(wanted, names, 1, 0.5)
    return f"did you mean {near[0]!r}?" if near else f"there are {abridge(names)}"


def abridge(items: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
