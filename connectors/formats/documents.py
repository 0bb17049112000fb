"""Finds the channels in a document: the nested dicts and lists that JSON and Avro decode to."""

import math
from array import array
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from connectors.formats.base import Decoder, Format
from connectors.records import Reading, UnusableError

MAX_DEPTH = 32
NOT_FOUND: Any = object()

_NUMBER_TYPES = {int, float, Decimal, type(None)}


def look_up(document: object, path: str) -> Any:
    """The value at a path with dots, or `NOT_FOUND`. A name may itself contain dots.

    >>> look_up({"a": {"b.c": [7, 8]}}, "a.b.c.1")
    8
    """
    if isinstance(document, list):
        head, dot, rest = path.partition(".")
        if not head.isdecimal() or int(head) >= len(document):
            return NOT_FOUND
        return look_up(document[int(head)], rest) if dot else document[int(head)]
    if not isinstance(document, dict):
        return NOT_FOUND
    if path in document:
        return document[path]
    for cut in (i for i, letter in enumerate(path) if letter == "." and path[:i] in document):
        if (found := look_up(document[path[:cut]], path[cut + 1 :])) is not NOT_FOUND:
            return found
    return NOT_FOUND


class DocumentDecoder(Decoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        special = (chosen.key_field, chosen.time_field, chosen.label_field, *chosen.ignored)
        self._not_channels = {name for name in special if name}

    def decode(self, value: bytes) -> Reading:
        found = self.document(value)
        prefix = ""
        if self.format.vector_path:
            found, prefix = look_up(found, self.format.vector_path), f"{self.format.vector_path}."
            if found is NOT_FOUND:
                raise UnusableError("undecodable", f"it has no field {self.format.vector_path!r}")
        if self.format.fields:
            return self._chosen_fields(found)
        if isinstance(found, dict) and isinstance(found.get("values"), list):
            found = found["values"]
        if isinstance(found, list):
            return Reading(len(found), self._pack(found))
        if not isinstance(found, dict):
            raise UnusableError("undecodable", "it is neither an array nor an object")
        if self._not_channels or not set(map(type, found.values())) <= _NUMBER_TYPES:
            leaves = dict(self._leaves(found, prefix, 1))
            texts = tuple(name for name, leaf in leaves.items() if type(leaf) not in _NUMBER_TYPES)
            found = {name: leaf for name, leaf in leaves.items() if type(leaf) in _NUMBER_TYPES}
            cut = len(prefix)
            names = tuple(name[cut:] for name in found)
            return Reading(
                names, self._pack([*found.values()]), tuple(name[cut:] for name in texts)
            )
        return Reading(tuple(found), self._pack([*found.values()]))

    def _chosen_fields(self, document: object) -> Reading:
        values = [look_up(document, path) for path in self.format.fields]
        if all(value is NOT_FOUND for value in values):
            raise UnusableError("wrong_shape", "it has none of the chosen fields")
        numbers = self._pack([None if value is NOT_FOUND else value for value in values])
        return Reading(self.format.fields, numbers)

    def _leaves(self, node: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        if depth > MAX_DEPTH:
            raise UnusableError("too_deep", f"it is nested more than {MAX_DEPTH} levels deep")
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            path = f"{prefix}{name}"
            if path in self._not_channels:
                continue
            if isinstance(child, dict | list):
                yield from self._leaves(child, f"{path}.", depth + 1)
            else:
                yield path, child

    def _pack(self, values: list[Any]) -> bytes:
        self.check_width(len(values))
        types = set(map(type, values))
        if not types <= _NUMBER_TYPES:
            raise UnusableError("undecodable", "one of its values is not a number")
        if type(None) in types:
            values = [math.nan if value is None else value for value in values]
        try:
            return array("d", values).tobytes()
        except OverflowError:
            raise UnusableError("not_finite", "one of its numbers is too large") from None
