"""Tracks the job's lag, and detects when reading has stalled."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.kafka.reader import Bookmark
from dataflows.live.reading.watermarks import EndOffsets

STALL_SECONDS = 60.0


@dataclass
class Progress:
    """The reader writes here.

    So does the watching thread, which keeps running if the reader hangs.
    """

    bookmarks: Mapping[int, Bookmark] = field(default_factory=dict)
    last_look: EndOffsets | None = None
    snapshot_at: float = field(default_factory=time.monotonic)
    polls: int = 0
    snapshots: int = 0
    snapshot_seconds: float = 0.0
    longest_snapshot: float = 0.0
    was_busy: bool = False
    """Whether a read was full since the last check.

    A partition may then just be awaiting its turn.
    """
    _waiting: dict[int, tuple[int, float]] = field(default_factory=dict)
    """For each partition with lag: its offset, and since when it has not advanced."""

    @property
    def lag(self) -> dict[int, int]:
        ends = self.last_look.ends if self.last_look else {}
        return {p: max(ends.get(p, 0) - mark.offset, 0) for p, mark in self.bookmarks.items()}

    def note_snapshot(self, seconds: float) -> None:
        self.snapshot_at = time.monotonic()
        self.snapshots += 1
        self.snapshot_seconds += seconds
        self.longest_snapshot = max(self.longest_snapshot, seconds)

    def look(self, ends: Mapping[int, int], now: float) -> None:
        before, self.last_look = {} if self.was_busy else self._waiting, EndOffsets(now, ends)
        self.was_busy = False
        offsets = {p: self.bookmarks[p].offset for p, lag in self.lag.items() if lag}
        self._waiting = {
            p: before[p] if p in before and before[p][0] == offset else (offset, now)
            for p, offset in offsets.items()
        }

    def stall(self, now: float) -> str | None:
        """Describes a stall, if there is one.

        It allows for snapshots, during which nothing is read.
        """
        for partition, (offset, since) in self._waiting.items():
            stands = self.bookmarks[partition].offset == offset
            if stands and now - since > STALL_SECONDS + 2 * self.longest_snapshot:
                return (
                    f"partition {partition} has lag, and no progress for {now - since:.0f} seconds"
                )
        return None
