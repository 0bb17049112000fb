"""Influx line protocol: `measurement,tag=a field=1.5,other=2i 1773446400000000000`."""

import re
from typing import Any

from connectors.formats.base import Reading
from connectors.formats.documents import read_each
from connectors.formats.series import Series, SeriesDecoder
from connectors.records import UnusableError

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_FLOAT = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_TRUTHS = {
    spelled: word == "true"
    for word in ("true", "false")
    for spelled in (word, word.title(), word.upper(), word[0], word[0].upper())
}
_FIELD = re.compile(rf"({_NAME})=(?:(-?\d++)[iu]|({_FLOAT})|({_STRING}|[A-Za-z]++))", re.ASCII)
# A quoted string may hold a line break. The last group catches any line that is malformed.
_LINE = re.compile(
    rf"[ \t\r\n]*+(?:#.*+|((?:[^\\ \n]++|\\.)++) ++"
    rf'((?:{_NAME}=(?:{_STRING}|[^\s,"]++)(?:,(?=\S)|(?![^\s])))++)'
    r"(?: ++(-?\d{1,19}+))?[ \t\r]*+(?=\n|\Z)|(.++))",
    re.ASCII,
)
_PIECE = re.compile(r"(?:[^\\,]++|\\.)++")
_TAG = re.compile(rf"({_NAME})=(.+)")
_ESCAPE = re.compile(r"\\([ ,=\\])")


class InfluxDecoder(SeriesDecoder):
    def read(self, value: bytes, found: list[Reading]) -> None:
        try:
            lines = _LINE.findall(value.decode().rstrip())
        except UnicodeDecodeError:
            raise UnusableError("undecodable", "it is not UTF-8") from None
        if len(lines) == 1:
            self._read_line(lines[0], found)
        else:
            read_each(lines, self._read_line, found)

    def channels(self, series: Series, fields: tuple[Any, ...]) -> list[tuple[str, bool]]:
        return super().channels(series, tuple(map(_unescaped, fields)))

    def _read_line(self, line: tuple[str, str, str, str], found: list[Reading]) -> None:
        head, body, time, unfit = line
        if unfit:
            raise _wrong("a measurement, fields and perhaps a time")
        if not head:
            return  # a comment
        names, at = [], 0
        cells: list[Any] = []
        while at < len(body):
            field = _FIELD.match(body, at)
            if not field or body[(at := field.end()) : at + 1] not in ",":
                raise _wrong("a number, a truth value or a quoted text in each field")
            name, whole, decimal, other = field.groups()
            names.append(name)
            cells.append(_TRUTHS.get(other, "") if other else float(whole or decimal))
            at += 1
        series = self.known.get(head) or self.remember(head, self._series(head))
        self.add(series, tuple(names), cells, int(time) if time else None, found)

    def _series(self, head: str) -> Series:
        pieces = _PIECE.findall(head)
        tags = [_TAG.fullmatch(piece) for piece in pieces[1:]]
        if ",".join(pieces) != head or not all(tags):
            raise _wrong("tags like name=value")
        pairs = {_unescaped(tag[1]): _unescaped(tag[2]) for tag in tags if tag}
        return self.tagged(_unescaped(pieces[0]), pairs)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


def _wrong(wanted: str) -> UnusableError:
    return UnusableError("undecodable", f"it is not line protocol, which has {wanted}")
