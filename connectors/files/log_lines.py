"""Lines that consumers and loggers print: JSON after a time or a key, and name=value pairs."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import tzinfo

import msgspec

from connectors import times
from connectors.files.dumps import Message
from connectors.records import ABSENT

LineReader = Callable[[int, str, tzinfo | None], Message | None]

_TIME = (
    r"(?:\[?(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?)\]?\s++)?"
)
_JSON = r"(?P<json>\{\s*\".*\}|\[[-\d\s{].*\]|null)"
# Kafka's console consumer prints headers, if at all, between the offset and the key.
_CONSOLE = re.compile(
    r"(?:(?:CreateTime|LogAppendTime):(?P<time>\d++)\t|NO_TIMESTAMP\t|"
    r"(?:Partition|Offset|Epoch):\w++\t){1,4}(?:NO_HEADERS\t|[^\t]*+\t(?=[^\t]*+\t))?"
    rf"(?:(?P<key>[^\t]*+)\t)?{_JSON}"
)
_BEHIND_A_KEY = re.compile(
    rf"{_TIME}(?:(?P<key>[^\t{{\[]{{1,1000}}(?=\t)|[^\s{{\[,;]{{1,1000}}?)(?:[\t:|] ?| ))?{_JSON}"
)
_PAIR = re.compile(r'([\w.@/-]++)=("(?:[^"\\]|\\.)*+"|[^\s,;"]*+)[\s,;]*+')
_PAIRS = re.compile(rf"{_TIME}(?P<pairs>(?:{_PAIR.pattern}){{1,100000}})")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,18})(\.\d+)?([eE][+-]?\d\d?)?", re.ASCII)


def reader_for(lines: Sequence[str]) -> LineReader | None:
    """Choose a reader by a file's first lines.

    A table with a column of JSON has a header, and gets no reader.
    """
    for read in (_json_behind_a_prefix, _pairs):
        found = [read(0, line, None) for line in lines]
        if 2 * sum(bool(each and each.value) for each in found) > len(found) and found[0]:
            return read
    return None


def _json_behind_a_prefix(number: int, line: str, zone: tzinfo | None) -> Message | None:
    found = _CONSOLE.fullmatch(line) or _BEHIND_A_KEY.fullmatch(line)
    if not found or not found.start("json"):
        return None
    value, key = (None if p in (None, "null") else p.encode() for p in found.group("json", "key"))
    return Message(number, value, key, _stamp(found["time"], zone))


def _pairs(number: int, line: str, zone: tzinfo | None) -> Message | None:
    if not (found := _PAIRS.fullmatch(line)):
        return None
    record = {
        name: msgspec.Raw(text) if _NUMBER.fullmatch(text) else text.strip('"')
        for name, text in _PAIR.findall(found["pairs"])
    }
    return Message(number, msgspec.json.encode(record), None, _stamp(found["time"], zone))


def _stamp(text: str | None, zone: tzinfo | None) -> int:
    with contextlib.suppress(ValueError):
        return times.to_milliseconds(text, None, zone)
    return ABSENT
