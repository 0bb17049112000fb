"""Tracks which series have joined a key and which have gone, so that only live ones cost anything.

Time is counted in the key's rows.
"""

from collections.abc import Collection, Sequence

import msgspec
import numpy as np

from connectors.records import Indexes
from gsr_core.compiled import Floats

REVIEW_ROWS = 5000
"""A channel that has been missing for so long is dropped at the next multiple of this."""

TURNOVER_ROWS = 24
"""A key's channels change no more often than this, since each change copies its whole model."""

_MISSED_TURNS = 4  # A series has gone only after so many times its longest gap.
_MOST_NEWCOMERS = 4096
_JOINED, _LAST, _GAP = range(3)


class Roster(msgspec.Struct, gc=False):
    """This is a stored format. A key gets one when a value is first missing, or a field is new."""

    table: bytearray
    """Per channel: the row at which it joined, its last with a number, and its longest gap."""
    newcomers: dict[str, tuple[int, int, int]] = msgspec.field(default_factory=dict)
    """Per new field, the least recently seen first: its count, its last row and its longest gap."""
    changed_at: int = -TURNOVER_ROWS

    @classmethod
    def full(cls, channels: int, count: int) -> "Roster":
        """The roster of a key whose channels have had values in all of its `count` rows."""
        return cls(bytearray(np.repeat(np.array([0, count - 1, 1], np.int64), channels).tobytes()))

    def note(self, rows: Floats, first: int) -> None:
        table = self._table
        heard = np.where(rows == rows, np.arange(first, first + len(rows))[:, None], -1)
        lasts = np.maximum.accumulate(np.concatenate([table[_LAST][None], heard]))
        np.maximum(table[_GAP], (lasts[1:] - lasts[:-1]).max(axis=0), out=table[_GAP])
        table[_LAST] = lasts[-1]

    def count_newcomers(
        self, names: Sequence[str], row: int, needed: int, at_once: Collection[str] = ()
    ) -> list[str]:
        """Count new fields. Returns those that have come often enough, if they may join now.

        For those among `at_once`, one reading is enough.
        """
        newcomers = self.newcomers
        for name in names:
            count, last, gap = newcomers.pop(name, (0, row, 1))
            newcomers[name] = count + 1, row, max(gap, row - last)
        if len(newcomers) > _MOST_NEWCOMERS + 2 * len(names):
            self._forget_newcomers(row)
            self.newcomers = dict([*self.newcomers.items()][-_MOST_NEWCOMERS // 2 - len(names) :])
        if row < self.changed_at + TURNOVER_ROWS:
            return []
        return [
            n
            for n, (count, at, gap) in self.newcomers.items()
            if (count >= needed or n in at_once) and row - at <= gap
        ]

    def gone(self, row: int, is_crowded: bool) -> set[int]:
        """The channels to drop.

        When others need room, a channel that joined recently is dropped sooner.
        """
        joined, last, gap = self._table
        patience = np.clip(last - joined, TURNOVER_ROWS, REVIEW_ROWS) if is_crowded else REVIEW_ROWS
        is_gone = row - last > np.maximum(patience, _MISSED_TURNS * gap)
        return set(np.flatnonzero(is_gone).tolist())

    def rearrange(self, names: Sequence[str], sources: Sequence[int], row: int) -> None:
        table = self._table[:, sources]
        for c in np.flatnonzero(np.less(sources, 0)).tolist():
            table[:, c] = row, row, self.newcomers.pop(names[c], (0, 0, 1))[2]
        self.table, self.changed_at = bytearray(table.tobytes()), row
        self._forget_newcomers(row)

    def _forget_newcomers(self, row: int) -> None:
        """A field that has come only once may just be rare, so it is kept while there is room."""
        self.newcomers = {
            name: (count, last, gap)
            for name, (count, last, gap) in self.newcomers.items()
            if count == 1 or row - last <= max(TURNOVER_ROWS, _MISSED_TURNS * gap)
        }

    @property
    def _table(self) -> Indexes:
        return np.frombuffer(self.table, np.int64).reshape(3, -1)
