"""What the job stores for one key.

    magic "GSRK" | version u16 | length u32 | CRC-32 | notes (MessagePack) | detector

Since version 2 the detector is an LZ4 block, as a snapshot's time goes with its bytes. Since
version 3 it lacks the calendar's week (see `week`), and the CRC covers it as well as the notes, so
that damage shows before it is unpacked. Any change to `KeyNotes` that an older release could not
have written needs a new version and a migration here.
"""

import struct
import zlib
from typing import NamedTuple

import lz4.block
import msgspec

from connectors.records import ABSENT, Layout
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.intervals import Intervals
from dataflows.pipeline.event_time.silence import Silence
from dataflows.pipeline.key.week import StoredWeek
from dataflows.pipeline.rows.roster import Roster
from gsr_core import Detector, Settings, StateError
from gsr_core.monitor import Phase

VERSION = 4
EXPIRED = b""
"""The state of an expired key that `--history` has. It stops the history from being used again."""

_MAGIC = b"GSRK"
_PREFIX = struct.Struct("<4sHII")
_DAMAGED = "a key's state is damaged: restore the state folder from a backup, or start afresh"


class Abandoned(NamedTuple):
    """An event whose channels were dropped or relearned while it was open."""

    event_id: str
    kind: str
    severity: float
    is_written: bool = True


class KeyNotes(msgspec.Struct, gc=False, omit_defaults=True):
    """A key's state, apart from its detector."""

    key: bytes = b""
    generation: int = 0
    """The state folder's count of relearnings when this detector began."""
    first_index: int = 0
    """Records taken by the key's earlier detectors."""
    born: int = ABSENT
    """Under --key-expiry, the time of this life's first record."""
    layout: Layout | None = None
    held: list[Batch] = msgspec.field(default_factory=list, name="heard")
    """The first readings, until they agree on a layout."""
    undecoded: list[tuple[bytes, bytes, None]] = msgspec.field(default_factory=list, name="held")
    """The same as version 1 stored them: each one's message and position."""
    misfit_length: int = msgspec.field(default=0, name="stray_length")
    misfits: int = msgspec.field(default=0, name="strays")
    """Records in a row that do not fit: arrays of `misfit_length`, or named ones if that is 0."""
    roster: Roster | None = None
    counters: bytearray | None = None
    """See `rows.counters`. It is empty once all channels are gauges, and None in version 1."""
    naming: int = 0
    """A checksum of the settings that name and choose its channels."""
    renamed_at: int = 0
    """Until the detector has this count, a new channel may be an old one that those renamed."""
    recent_positions: bytes = msgspec.field(default=b"", name="trail")
    """Of the newest records taken, for saying where a change began."""
    quotes: list[str] = msgspec.field(default_factory=list)
    """Under --example-field, that field of the same records."""
    last: bytes = b""
    """Position of the last record that arrived, taken or not."""
    events: int = 0
    rejections: int = 0
    last_rejection: str = ""
    rejected_at: bytes = b""
    """The partition and offset of the last message that this key refused."""
    life: Life | None = None
    old_held_back: list[Batch] = msgspec.field(default_factory=list, name="doubted")
    """Rows that an earlier version had held back. They are taken before the next."""
    intervals: Intervals | None = None
    silence: Silence | None = None
    recent_events: dict[int, tuple[str, bool]] = msgspec.field(default_factory=dict)
    """The open events, by the detector's index: each one's id, and whether it was written."""
    abandoned: list[Abandoned] = msgspec.field(default_factory=list)
    """They are closed at the key's next row."""
    learned_until: int = ABSENT
    """The time of its last record in `--history`, until a later one has come from the topic."""
    phase: Phase = "warming up"
    week: StoredWeek | None = None
    """These two describe the detector as it was last stored."""


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(KeyNotes).decode


def save_key(notes: KeyNotes, packed: bytes) -> bytes:
    """`packed` is what `pack` has made of its detector."""
    text = _encode(notes)
    checksum = zlib.crc32(packed, zlib.crc32(text))
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, len(text), checksum), text, packed])


def load_key(data: bytes) -> tuple[KeyNotes, bytes]:
    """The notes, and the detector for `unpack`. Raises `StateError`."""
    magic, version, length, checksum = _PREFIX.unpack_from(data.ljust(_PREFIX.size))
    if magic == _MAGIC and version > VERSION:
        raise StateError(f"a key's state has format version {version}: upgrade gsr-stream")
    text, packed = data[_PREFIX.size : _PREFIX.size + length], data[_PREFIX.size + length :]
    if magic != _MAGIC or zlib.crc32(packed if version > 2 else b"", zlib.crc32(text)) != checksum:
        raise StateError(_DAMAGED)
    notes = _decode(text)
    if version < 3:
        detector = Detector.from_bytes(packed) if version == 1 else unpack(packed)
        notes.phase, packed = detector.phase, pack(detector.to_bytes())
    return notes, packed


def pack(saved: bytes) -> bytes:
    packed: bytes = lz4.block.compress(saved)
    return packed


def unpack(packed: bytes, settings: Settings | None = None) -> Detector:
    """Raises `StateError`."""
    try:
        saved = lz4.block.decompress(packed)
    except (lz4.block.LZ4BlockError, ValueError):
        raise StateError(_DAMAGED) from None
    return Detector.from_bytes(saved, settings)
