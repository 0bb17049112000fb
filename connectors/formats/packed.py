"""Little-endian floats, packed end to end."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from connectors.formats.base import Decoder, Format
from connectors.records import Layout, Reading, UnusableError, width


class PackedDecoder(Decoder):
    def __init__(self, chosen: Format, names: tuple[str, ...] | None = None) -> None:
        super().__init__(chosen)
        self._dtype = np.dtype("<f4" if chosen.name == "float32" else "<f8")
        self._names = names

    def decode(self, value: bytes) -> Reading:
        channels, spare = divmod(len(value), self._dtype.itemsize)
        if spare:
            raise UnusableError("undecodable", f"{len(value)} bytes are not whole {self._dtype}s")
        self.check_width(channels)
        numbers = np.frombuffer(value, self._dtype).astype(np.float64)
        return Reading(self._names or channels, numbers.tobytes())

    def decode_alike(self, values: Sequence[bytes], layout: Layout) -> NDArray[np.float64] | None:
        sizes = set(map(len, values))
        if sizes != {width(layout) * self._dtype.itemsize} or layout != (
            self._names or width(layout)
        ):
            return None
        return (
            np.frombuffer(b"".join(values), self._dtype).astype(np.float64).reshape(len(values), -1)
        )
