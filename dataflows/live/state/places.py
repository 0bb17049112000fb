"""How far each partition has been read, and its time there. This is a stored format."""

from collections.abc import Sequence
from typing import Any

import msgspec

from connectors.kafka.reader import Bookmark
from dataflows.pipeline.event_time.partition_clock import PartitionClock


class Places(msgspec.Struct):
    bookmarks: dict[int, Bookmark] = msgspec.field(default_factory=dict)
    clocks: dict[int, PartitionClock] = msgspec.field(default_factory=dict)
    lags: dict[int, int] = msgspec.field(default_factory=dict)
    """As in `Watermark`."""

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def stored_under(cls, part: str, stored: Any) -> "Places":
        """Raises `msgspec.DecodeError`."""
        if part.isdecimal():  # version 1 had a part per partition
            return cls({int(part): Bookmark(*stored)})
        return msgspec.msgpack.decode(stored, type=cls)

    def updated(self, shares: Sequence["Places"]) -> "Places":
        """These places, updated with those that the inputs of one run stored."""
        merged = Places(dict(self.bookmarks), dict(self.clocks))
        for share in shares:
            merged.bookmarks |= share.bookmarks
            for partition in share.bookmarks:
                merged.clocks.pop(partition, None)
            merged.clocks |= share.clocks
        merged.lags = {p: lag for each in shares or [self] for p, lag in each.lags.items()}
        return merged
