"""Counts of what one process has done. They are plain integers, since every batch updates them."""

import time
from collections import Counter
from dataclasses import dataclass, field

from connectors.records import ABSENT, Indexes

_CLOCK_ERROR_SECONDS = 60


@dataclass
class Tally:
    records: int = 0
    """Taken by a detector."""
    arrivals: int = 0
    """Readings that reached their key."""
    turned_away: int = 0
    """Those of them that the key refused."""
    events: int = 0
    minor_events: int = 0
    """Left out for their low severity."""
    routine_events: int = 0
    """Left out under --skip-routine."""
    repeated_records: int = 0
    """Skipped because --history held them."""
    ignored_records: int = 0
    """Of keys that --keys or --ignore-keys leave out."""
    tombstones: int = 0
    imputed: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    """By reason."""
    partition_changes: int = 0
    unknown_fields: int = 0
    unordered: int = 0
    new_keys: int = 0
    rearranged_keys: int = 0
    reshaped_keys: int = 0
    expired_keys: int = 0
    clocks_set_back: int = 0
    calibration_seconds: float = 0.0
    bytes_routed: int = 0
    bytes_handled: int = 0
    """Over all processes, this trails `bytes_routed` by what is on its way between them."""
    newest: int = ABSENT
    """The time of the newest record read."""

    def note_times(self, stamps: Indexes) -> None:
        """Future times are ignored, so that a wrong clock cannot hide a stopped topic."""
        believable = stamps[stamps <= 1000 * (time.time() + _CLOCK_ERROR_SECONDS)]
        self.newest = max(self.newest, int(believable.max(initial=ABSENT)))
