"""JSON: a number, an array, an object, or several objects. Also in Confluent's wire format."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from connectors.formats import confluent
from connectors.formats.base import Alike
from connectors.formats.choices import Format
from connectors.formats.documents import DocumentDecoder
from connectors.formats.outlines import MAX_DEPTH
from connectors.records import Shape, UnusableError

_HAS_SIMDJSON = sys.version_info < (3, 13)  # See pyproject.toml.
if _HAS_SIMDJSON:
    import simdjson

_PARSER_ERRORS = (ValueError, TypeError, LookupError, AttributeError, RuntimeError)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_WRAPPED = re.compile(rb'\{"values": ?\[')
# After the fast path has failed on at least a few messages, it is skipped this many times. So it
# costs little on a topic of mixed messages.
_SKIPS, _FEW_MESSAGES = 8, 8
_decode = msgspec.json.Decoder().decode


class JsonDecoder(DocumentDecoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._parser = simdjson.Parser() if _HAS_SIMDJSON else None
        self._skips = 0
        roles = chosen.key_fields, chosen.name_fields, chosen.time_field, chosen.label_field
        self._takes_all = not any((chosen.vector_path, chosen.fields, chosen.ignored, *roles))

    def documents(self, value: bytes) -> list[Any]:
        return parse_json(value)

    def read_alike(self, values: Sequence[bytes]) -> Alike | None:
        if self.format.is_long or self.format.label_field or self.format.has_texts:
            return None
        if self._skips:
            self._skips -= 1
            return None
        alike = self._read_arrays(values) or self._read_documents(values)
        self._skips = 0 if alike or len(values) < _FEW_MESSAGES else _SKIPS
        return alike

    def _read_documents(self, values: Sequence[bytes]) -> Alike | None:
        try:
            return self.read_alike_documents([*map(_decode, values)])
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, UnusableError):
            return None  # The slow path will report the error.

    def _read_arrays(self, values: Sequence[bytes]) -> Alike | None:
        """simdjson reads an array of numbers five times faster, but would flatten a nested one."""
        if self._parser is None or not self._takes_all:
            return None
        if wrapped := _WRAPPED.match(values[0]):
            start = wrapped[0]
            values = [
                v[len(start) - 1 : -1] if v.startswith(start) and v.endswith(b"}") else b""
                for v in values
            ]
        if not values[0].startswith(b"["):
            return None
        parse: Any = self._parser.parse
        try:
            arrays = [parse(v).as_buffer(of_type="d") for v in values if v.rfind(b"[") == 0]
            sizes = [array.size for array in arrays]
            if (
                sizes.count(sizes[0]) == len(values)
                and 0 < sizes[0] <= 8 * self.format.max_channels
            ):
                return Alike(Shape(sizes[0] // 8), np.frombuffer(bytearray().join(arrays)))
        except _PARSER_ERRORS:
            pass  # The array has a null, or is malformed.
        return None


def parse_json(value: bytes) -> list[Any]:
    """The document in a message, or those on its lines."""
    try:
        return [_decode(value)]
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        pass
    if value[:1] in (b"\0", b"\1") and b"{" in (value[5:6], value[17:18]):
        value = confluent.split(value)[1]  # JSON needs no schema to be read
    if _depth(value) > MAX_DEPTH:
        raise UnusableError("too_deep", f"it is nested more than {MAX_DEPTH} levels deep")
    lines = value.splitlines()
    try:
        has_lines = len(lines) > 1 and all(line[:1] + line[-1:] == b"{}" for line in lines)
        # Many producers write NaN and Infinity, which only this parser takes.
        documents = [
            json.loads(each.decode("utf-8-sig")) for each in (lines if has_lines else [value])
        ]
        if b"\\" in value:
            json.dumps(
                documents, ensure_ascii=False
            ).encode()  # That parser also accepts broken escapes.
    except ValueError as error:
        raise UnusableError("undecodable", f"it is not JSON ({error})") from None
    return documents


def _depth(value: bytes) -> int:
    if value.count(b"[") + value.count(b"{") <= MAX_DEPTH:
        return 0
    brackets = np.frombuffer(_STRING.sub(b"", value).translate(None, _NOT_BRACKETS), np.uint8)
    return int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))
