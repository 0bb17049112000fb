"""JSON: a bare array, an object with an array, or an object of named numbers."""

import contextlib
import json
import re
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import simdjson
from numpy.typing import NDArray

from connectors.formats.base import Format
from connectors.formats.documents import MAX_DEPTH, DocumentDecoder
from connectors.records import Layout, Reading, UnusableError

_PARSER_ERRORS = (ValueError, TypeError, LookupError, AttributeError, RuntimeError)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class JsonDecoder(DocumentDecoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._parser = simdjson.Parser()
        self._pointer = "/" + (chosen.vector_path or "values").replace(".", "/")
        self._general = msgspec.json.Decoder()

    def decode(self, value: bytes) -> Reading:
        # simdjson reads an array of numbers five times faster, but would flatten a nested one.
        opening = value.find(b"[")
        if opening >= 0 and value.rfind(b"[") == opening and not self.format.fields:
            numbers = self._flat_array(value, is_bare=opening == 0)
            if numbers:
                self.check_width(len(numbers) // 8)
                return Reading(len(numbers) // 8, numbers)
        return super().decode(value)

    def decode_alike(self, values: Sequence[bytes], layout: Layout) -> NDArray[np.float64] | None:
        if isinstance(layout, int) and not self.format.vector_path:
            parse: Any = self._parser.parse
            with contextlib.suppress(*_PARSER_ERRORS):
                bare = [parse(v).as_buffer(of_type="d") for v in values if v.rfind(b"[") == 0]
                if [numbers.size for numbers in bare].count(8 * layout) == len(values):
                    return np.frombuffer(bytearray().join(bare)).reshape(-1, layout)
        return super().decode_alike(values, layout)

    def _flat_array(self, value: bytes, is_bare: bool) -> bytes | None:
        if is_bare:
            if self.format.vector_path:
                return None
        elif value.count(b"{") >= MAX_DEPTH:
            return None
        try:
            found: simdjson.Array = self._parser.parse(value)  # type: ignore[assignment]
            found = found if is_bare else found.at_pointer(self._pointer)  # type: ignore[assignment]
            return bytes(found.as_buffer(of_type="d"))
        except _PARSER_ERRORS:
            return None  # nulls and faults are for the general way, which can name them

    def document(self, value: bytes) -> object:
        if value.count(b"[") + value.count(b"{") > MAX_DEPTH and _depth(value) > MAX_DEPTH:
            raise UnusableError("too_deep", f"it is nested more than {MAX_DEPTH} levels deep")
        try:
            return self._general.decode(value)
        except (msgspec.DecodeError, UnicodeDecodeError):
            pass
        try:
            # Many producers write NaN and Infinity, which only this parser takes.
            document = json.loads(value.decode("utf-8-sig"))
            json.dumps(document, ensure_ascii=False).encode()  # it also lets broken escapes through
        except ValueError as error:
            raise UnusableError("undecodable", f"it is not JSON ({error})") from None
        return document


def _depth(value: bytes) -> int:
    brackets = np.frombuffer(_STRING.sub(b"", value).translate(None, _NOT_BRACKETS), np.uint8)
    return int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))
