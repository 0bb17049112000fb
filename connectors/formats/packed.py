"""Little-endian floats, packed end to end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connectors.errors import UserError
from connectors.formats.base import Alike, Decoder, Memo, Reading
from connectors.formats.choices import Format
from connectors.formats.plans import array_shape
from connectors.records import ABSENT, Shape, UnusableError


class PackedDecoder(Decoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        if chosen.key_fields or chosen.time_field or chosen.name_fields:
            raise UserError(f"{chosen.name} records have no fields: drop --key-field and its like")
        self._dtype = np.dtype("<f4" if chosen.name == "float32" else "<f8")
        self._shapes: Memo[int, tuple[Shape, list[int]]] = Memo()

    def read(self, value: bytes, found: list[Reading]) -> None:
        shape, picked = self._shape(len(value))
        found.append(
            (None, ABSENT, shape, np.frombuffer(value, self._dtype)[picked].tolist(), None)
        )

    def read_alike(self, values: Sequence[bytes]) -> Alike | None:
        return self.read_all_at_once(values)

    def read_all_at_once(self, values: Sequence[Any]) -> Alike | None:
        try:
            (size,) = set(map(len, values))
            shape, picked = self._shape(size)
        except (TypeError, ValueError, UnusableError):  # A tombstone, several sizes, or a bad one.
            return None
        if size > self.format.max_record_bytes:
            return None
        # On a backlog's many records this is three times as fast as `join`.
        numbers = np.fromiter(values, f"V{size}", len(values)).view(self._dtype)
        if not isinstance(shape.layout, int):
            numbers = numbers.reshape(len(values), -1)[:, picked].ravel()
        return Alike(shape, numbers)

    def _shape(self, size: int) -> tuple[Shape, list[int]]:
        if known := self._shapes.get(size):
            return known
        channels, spare = divmod(size, self._dtype.itemsize)
        if spare:
            raise UnusableError("undecodable", f"{size} bytes are not whole {self._dtype}s")
        self.check_width(channels)
        return self._shapes.keep(size, array_shape(channels, self.selection), channels)
