"""A second stored row for a key, for a large part of its state that seldom changes.

Bytewax rewrites a key's whole state whenever the key has had an item. So the large part is stored
by a step of its own, downstream, which is woken only by a `Write`. The bytes travel in that item,
so both steps store the same epoch, whichever takes its snapshot first. To save memory, the step
drops them once they are stored. That rests on two facts about Bytewax:

- It reads no input until every step has resumed. So a key may `take` its row from its first item
  on, but not while it is itself being resumed.
- At the end of the input it snapshots every key of every step, woken or not. So a key that has
  taken or written its row must write it once more, from its `on_eof`.
"""

from typing import Any, NamedTuple, cast

import bytewax.operators as op
from bytewax.dataflow import Stream
from bytewax.operators import StatefulBatchLogic

StoredRow = tuple[bytes, bytes]
"""The key and its row. This is a stored format."""


class Write(NamedTuple):
    """Emitted by a key to replace its row, or with None to delete it."""

    key: bytes
    row: bytes | None


class SideTable:
    def __init__(self) -> None:
        self.resumed: dict[bytes, bytes] = {}
        """The rows that were resumed, until their keys take them."""

    def take(self, key: bytes) -> bytes:
        """The row that was stored with the key's resumed state, or b"" if there is none."""
        return self.resumed.pop(key, b"")

    def store_writes(self, step_id: str, stream: Stream[Any]) -> Stream[Any]:
        """Store the stream's `Write`s under `step_id`, and return its other items."""
        split = op.branch(f"{step_id}_writes", stream, lambda item: isinstance(item[1], Write))
        writes = cast(Stream[tuple[str, Write]], split.trues)
        nothing = op.stateful_batch(step_id, writes, lambda saved: RowLogic(self, saved))
        # The input waits only for steps that lead to a sink.
        return op.merge(f"{step_id}_others", split.falses, nothing)


class RowLogic(StatefulBatchLogic[Write, Any, StoredRow]):
    """Holds one key's row from its `Write` until the next snapshot."""

    def __init__(self, table: SideTable, saved: StoredRow | None) -> None:
        self._table = table
        self._key = b""
        self._unsaved: bytes | None = None
        if saved is not None:
            self._key, row = saved
            table.resumed[self._key] = row

    def on_batch(self, values: list[Write]) -> tuple[list[Any], bool]:
        self._key, self._unsaved = values[-1]
        self._table.resumed.pop(self._key, None)
        return [], self.DISCARD if self._unsaved is None else self.RETAIN

    def on_eof(self) -> tuple[list[Any], bool]:
        if self._unsaved is None:
            self._unsaved = self._table.resumed.get(self._key)
        return [], self.DISCARD if self._unsaved is None else self.RETAIN

    def snapshot(self) -> StoredRow:
        row, self._unsaved = self._unsaved, None
        assert row is not None, "a snapshot follows only a write or the end of the input"
        return self._key, row
