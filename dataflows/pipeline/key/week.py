"""Keeps a key's calendar out of most of its snapshots.

Bytewax writes a key's whole state whenever the key has had a record. The calendar's week is about
half of that state, and only one slot of it changes in a quarter of an hour. So the week has a row
of its own, under a second step, and the key's row holds just the parts that differ from it. When
those have become many, the week's row is written anew, in the same snapshot as the key's.

Both steps see the same keys in the same process, and pass the week's bytes through `Rows`. Bytewax
reads no record before both have resumed, and takes the second's snapshot after the first's.
"""

import zlib
from typing import Any, NamedTuple

import lz4.block
import msgspec
from bytewax.operators import StatefulBatchLogic
from numpy.typing import NDArray

from connectors.errors import log
from connectors.records import key_text

_PARTS, _MOST_CHANGED = 28, 3  # A part is six hours.
_NO_HASHES = [hash(b"")] * _PARTS

Rows = dict[bytes, bytes]
"""By key: weeks that have been resumed and not yet taken up, or that are about to be stored."""


class StoredWeek(msgspec.Struct, gc=False, omit_defaults=True):
    """What the key's own row says of its week."""

    checksum: int | None = None
    """Of the week's row, if there is one."""
    changed: dict[int, bytes] = {}
    """The parts that differ from that row, by their places."""


class Notice(NamedTuple):
    """Has the second step write a key's row in this snapshot, or delete it."""

    key: bytes
    is_kept: bool


class Week:
    """What one key knows of its week's row."""

    __slots__ = ("_checksum", "_hashes", "_is_stale", "_is_writing")

    def __init__(self, stored: StoredWeek | None) -> None:
        self._checksum = stored.checksum if stored else None
        self._hashes = _NO_HASHES  # Those of the row's parts spare the memory of a copy.
        self._is_stale = self._is_writing = False

    @property
    def has_row(self) -> bool:
        return self._checksum is not None or self._is_writing

    def asks_for_a_write(self) -> bool:
        """If so, a `Notice` must be sent before the next snapshot."""
        is_asking, self._is_stale = self._is_stale, False
        self._is_writing |= is_asking
        return is_asking

    def expect_a_stop(self) -> None:
        """At a stop, Bytewax writes every row."""
        self._is_writing = self.has_row

    def store(self, table: NDArray[Any], key: bytes, rows: Rows) -> StoredWeek | None:
        if not (table.size or self.has_row):
            return None
        whole = table.tobytes()
        parts = _parts(whole)
        hashes = [*map(hash, parts)]
        if self._is_writing:
            rows[key] = row = lz4.block.compress(whole) if whole else b""
            self._checksum, self._hashes, self._is_writing = zlib.crc32(row), hashes, False
        changed = {i: part for i, part in enumerate(parts) if hashes[i] != self._hashes[i]}
        self._is_stale = len(changed) > _MOST_CHANGED
        return StoredWeek(self._checksum, changed)

    def restore(self, stored: StoredWeek, table: NDArray[Any], key: bytes, rows: Rows) -> None:
        """Fill `table`, which has no rows if the calendar has been turned off."""
        row = rows.pop(key, b"")
        is_sound = zlib.crc32(row) == (stored.checksum or 0)
        parts = _parts(lz4.block.decompress(row) if row and is_sound else b"")
        self._hashes = [*map(hash, parts)]
        whole = b"".join(stored.changed.get(i, part) for i, part in enumerate(parts))
        if table.size and len(whole) == table.nbytes:
            table.data.cast("B")[:] = whole
        elif table.size and not is_sound:
            log.warning(
                "the calendar of the key %r is damaged, and is learned afresh", key_text(key)
            )


def _parts(whole: bytes) -> list[bytes]:
    size = len(whole) // _PARTS
    return [whole[i * size : (i + 1) * size] for i in range(_PARTS)]


class WeekLogic(StatefulBatchLogic[Notice, Any, tuple[bytes, bytes]]):
    """The second step. It only holds the row."""

    def __init__(self, rows: Rows, saved: tuple[bytes, bytes] | None) -> None:
        self._rows, self._key, self._is_stopping = rows, b"", False
        if saved:
            self._key, rows[saved[0]] = saved

    def on_batch(self, values: list[Notice]) -> tuple[list[Any], bool]:
        self._key, is_kept = values[-1]
        return [], self.RETAIN if is_kept else self.DISCARD

    def on_eof(self) -> tuple[list[Any], bool]:
        self._is_stopping = True
        return [], self.RETAIN

    def snapshot(self) -> tuple[bytes, bytes]:
        key = self._key
        return key, self._rows[key] if self._is_stopping else self._rows.pop(key)
