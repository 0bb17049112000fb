"""The step of the dataflow that stores a `SideTable`."""

from typing import Any, cast

import bytewax.operators as op
from bytewax.dataflow import Stream
from bytewax.operators import StatefulBatchLogic

from dataflows.engine.side_table import SideTable, Write

StoredRow = tuple[bytes, bytes]
"""The key and its row. This is a stored format."""


def store_writes(table: SideTable, step_id: str, stream: Stream[Any]) -> Stream[Any]:
    """Store the stream's `Write`s under `step_id`, and return its other items."""
    split = op.branch(f"{step_id}_writes", stream, lambda item: isinstance(item[1], Write))
    writes = cast(Stream[tuple[str, Write]], split.trues)
    nothing = op.stateful_batch(step_id, writes, lambda saved: RowLogic(table, saved))
    # Merge its empty output, since the input waits only for steps that lead to a sink.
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
