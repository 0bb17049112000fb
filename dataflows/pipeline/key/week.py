"""Keeps a key's calendar out of most of its snapshots.

The calendar's week is about half of a key's state, and only one slot of it changes in a quarter of
an hour. So the week is a row of the side table, and the key's own state holds just the parts that
differ from that row. When those have become many, the row is written anew.
"""

import zlib
from typing import Any

import lz4.block
import msgspec
from numpy.typing import NDArray

from connectors.errors import log
from connectors.records import key_text

_PARTS = 28  # A part is six hours.
_MOST_CHANGED_PARTS = 3
_EMPTY_HASHES = [hash(b"")] * _PARTS


class StoredWeek(msgspec.Struct, gc=False, omit_defaults=True):
    """What the key's own state says of its week."""

    checksum: int | None = None
    """Of the week's row, if there is one."""
    changed: dict[int, bytes] = {}
    """The parts that differ from that row, by their indexes."""


class Week:
    """Tracks how a key's week differs from its stored row.

    `table` is always the detector's week.
    """

    __slots__ = ("_checksum", "_row_hashes", "is_stale")

    def __init__(self, stored: StoredWeek | None) -> None:
        self._checksum = stored.checksum if stored else None
        self._row_hashes = _EMPTY_HASHES  # They show what has changed, without a copy of the row.
        self.is_stale = False
        """Whether the last snapshot held so many changed parts that a new row is due."""

    @property
    def has_row(self) -> bool:
        return self._checksum is not None

    def new_row(self, table: NDArray[Any]) -> bytes:
        """The caller must write it to the side table, since later snapshots refer to it."""
        whole = table.tobytes()
        row: bytes = lz4.block.compress(whole) if whole else b""
        self._checksum = zlib.crc32(row)
        self._row_hashes = [hash(part) for part in _parts(whole)]
        self.is_stale = False
        return row

    def changes(self, table: NDArray[Any]) -> StoredWeek | None:
        if not (table.size or self.has_row):
            return None
        parts = _parts(table.tobytes())
        changed = {i: part for i, part in enumerate(parts) if hash(part) != self._row_hashes[i]}
        self.is_stale = len(changed) > _MOST_CHANGED_PARTS
        return StoredWeek(self._checksum, changed)

    def restore(self, stored: StoredWeek, row: bytes, table: NDArray[Any], key: bytes) -> None:
        """Fill `table`, which has no rows if the calendar has been turned off."""
        is_intact = zlib.crc32(row) == (stored.checksum or 0)
        parts = _parts(lz4.block.decompress(row) if row and is_intact else b"")
        self._row_hashes = [hash(part) for part in parts]
        whole = b"".join(stored.changed.get(i, part) for i, part in enumerate(parts))
        if table.size and len(whole) == table.nbytes:
            table.data.cast("B")[:] = whole
        elif table.size and not is_intact:
            log.warning(
                "the calendar of the key %r is damaged, and is learned afresh", key_text(key)
            )


def _parts(whole: bytes) -> list[bytes]:
    size = len(whole) // _PARTS
    return [whole[i * size : (i + 1) * size] for i in range(_PARTS)]
