"""What the job stores for one key.

    magic "GSRK" | version u16 | length u32 | CRC-32 of the notes | notes (MessagePack) | detector

Since version 2 the detector is an LZ4 block, as a snapshot's time goes with its bytes. Any change
to `KeyNotes` that an older release could not have written needs a new version and a migration here.
"""

import struct
import zlib

import lz4.block
import msgspec

from connectors.records import ABSENT, Layout, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.intervals import Intervals
from dataflows.pipeline.silence import Silence
from gsr_core import Detector, StateError

VERSION = 3
_MAGIC = b"GSRK"
_PREFIX = struct.Struct("<4sHII")
_DAMAGED = "a key's state is damaged: restore the state folder from a backup, or start afresh"


class KeyNotes(msgspec.Struct, gc=False, omit_defaults=True):
    """All that is known of a key beside its detector."""

    key: bytes = b""
    generation: int = 0
    """The state folder's count of relearnings when this detector began."""
    first_index: int = 0
    """Records taken by the key's earlier detectors."""
    born: int = ABSENT
    """Where keys expire, the time of this life's first record."""
    layout: Layout | None = None
    held: list[Batch] = msgspec.field(default_factory=list, name="heard")
    """The first readings, until they agree on a layout."""
    undecoded: list[tuple[bytes, bytes, None]] = msgspec.field(default_factory=list, name="held")
    """The same as version 1 stored them: each one's message and position."""
    stray_length: int = 0
    strays: int = 0
    """Records in a row that do not fit: arrays of `stray_length`, or named if that is 0."""
    newcomers: dict[str, int] = msgspec.field(default_factory=dict)
    """New fields, and how often each has had a number."""
    unseen: list[int] | None = None
    """The channels with no number since the last review; None if no row has come since."""
    counters: bytearray | None = None
    """The table of `counters`; empty once all channels are gauges, and None in version 1."""
    trail: bytes = b""
    """Positions of the newest records taken, for saying where a change began."""
    last: bytes = b""
    """Position of the last record that arrived, taken or not."""
    events: int = 0
    rejections: int = 0
    last_rejection: str = ""
    rejected_at: bytes = b""
    """The partition and offset of the last that this key refused itself."""
    seen: int = ABSENT
    """Where keys expire: the time of its last record, or its partition's then if that is later."""
    doubted: list[Batch] = msgspec.field(default_factory=list)
    """Readings after a leap in its time, until that proves to be a pause or a wrong clock."""
    intervals: Intervals | None = None
    silence: Silence | None = None
    recent_events: dict[int, tuple[str, bool]] = msgspec.field(default_factory=dict)
    """Those that may yet be closed, by the detector's index: the id, and whether it was written."""
    learned_until: int = ABSENT
    """The time of its last record in `--history`, until a later one has come from the topic."""


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(KeyNotes).decode


def save_key(notes: KeyNotes, detector: Detector) -> bytes:
    text = _encode(notes)
    prefix = _PREFIX.pack(_MAGIC, VERSION, len(text), zlib.crc32(text))
    return b"".join([prefix, text, lz4.block.compress(detector.to_bytes())])


def load_key(data: bytes) -> tuple[KeyNotes, Detector]:
    """Raises `StateError`."""
    magic, version, length, checksum = _PREFIX.unpack_from(data.ljust(_PREFIX.size))
    if magic == _MAGIC and version > VERSION:
        raise StateError(f"a key's state has format version {version}: upgrade gsr-stream")
    text = data[_PREFIX.size : _PREFIX.size + length]
    if magic != _MAGIC or zlib.crc32(text) != checksum:
        raise StateError(_DAMAGED)
    notes, saved = _decode(text), data[_PREFIX.size + length :]
    try:
        saved = saved if version == 1 else lz4.block.decompress(saved)
    except (lz4.block.LZ4BlockError, ValueError):
        raise StateError(_DAMAGED) from None
    if version == 1 and notes.last:
        notes.seen = Position.at(notes.last, 0).timestamp
    return notes, Detector.from_bytes(saved)
