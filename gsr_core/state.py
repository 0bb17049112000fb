"""The saved form of a detector: plain data, with a version and a checksum.

    magic "GSRD" | version u16 | header length u32 | header (JSON) | arrays | rows | CRC-32

Numbers are little-endian. `arrays` is what the monitor saves, and `rows` are the float64 records
that it is still collecting. The adaptive monitor stores its fields by name, so it can gain and lose
some. Any other change, and a field that takes a new meaning, needs a new version and a migration.
"""

import dataclasses
import functools
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gsr_core.settings import ADJUSTABLE, Settings

VERSION = 4
_MAGIC = b"GSRD"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_ALIGNMENT = 64


class StateError(ValueError):
    """Saved state cannot be used. The message says why, and what to do."""


class Header(msgspec.Struct, omit_defaults=True):
    settings: msgspec.Raw
    dimension: int
    count: int
    imputed: int
    collected: int
    names: tuple[str, ...] = ()
    instants: bytes = b""
    time_form: str = ""


class Block:
    """Zeroed arrays that share one buffer, so that saving them is a single copy."""

    __slots__ = ("arrays", "buffer")

    def __init__(self, layout: Sequence[tuple[DTypeLike, tuple[int, ...]]]) -> None:
        offsets = [0]
        for dtype, shape in layout:
            size = np.dtype(dtype).itemsize * math.prod(shape)
            offsets.append(offsets[-1] + size + -size % _ALIGNMENT)
        memory = np.zeros(offsets[-1] + _ALIGNMENT, np.uint8)
        skip = -memory.ctypes.data % _ALIGNMENT  # vector loads then never straddle a cache line
        self.buffer = memory[skip : skip + offsets[-1]]
        self.arrays: tuple[NDArray[Any], ...] = tuple(
            np.ndarray(shape, dtype, memory, skip + offset)
            for (dtype, shape), offset in zip(layout, offsets, strict=False)
        )

    def fill(self, stored: memoryview) -> None:
        if len(stored) != len(self.buffer):
            raise damaged("its size does not fit its header")
        self.buffer[:] = np.frombuffer(stored, np.uint8)


def pack(header: Header, arrays: Sequence[NDArray[Any]]) -> bytes:
    text = msgspec.json.encode(header)
    parts: list[Any] = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text, *arrays]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: bytes) -> tuple[int, Header, memoryview]:
    """Return the version, the header and the bytes of the arrays."""
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[:4] != _MAGIC:
        raise damaged("it is not a saved detector")
    body = view[: -_CHECKSUM.size]
    if zlib.crc32(body) != _CHECKSUM.unpack(view[-_CHECKSUM.size :])[0]:
        raise damaged("its checksum is wrong")
    _, version, length = _PREFIX.unpack_from(view)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"the detector state has format version {version} and this release reads up to "
            f"{VERSION}: upgrade gsr-stream"
        )
    end = _PREFIX.size + length
    try:
        return version, msgspec.json.decode(body[_PREFIX.size : end], type=Header), body[end:]
    except msgspec.DecodeError as error:
        raise damaged(f"its header is unreadable: {error}") from None


def damaged(cause: str) -> StateError:
    return StateError(
        f"the detector state is damaged ({cause}): restore it from a backup, or start afresh"
    )


@functools.lru_cache(maxsize=16)
def encode_settings(settings: Settings) -> bytes:
    return msgspec.json.encode(settings)


@functools.lru_cache(maxsize=16)
def decode_settings(text: bytes) -> Settings:
    try:
        return msgspec.json.decode(text, type=Settings)
    except msgspec.DecodeError as error:
        raise damaged(f"its settings are unreadable: {error}") from None


def describe_differences(saved: Settings, wanted: Settings) -> str:
    """The differences in those settings that a detector's past depends on."""
    return "; ".join(
        f"{name} was {old!r} and is now {getattr(wanted, name)!r}"
        for name, old in dataclasses.asdict(saved).items()
        if old != getattr(wanted, name) and name not in ADJUSTABLE
    )
