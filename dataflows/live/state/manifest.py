"""The manifest that describes a state folder. This is a stored format."""

import msgspec

from connectors.kafka.reader import Bookmark
from connectors.kafka.sink import Ends
from dataflows.engine.recovery_db import PARTS
from dataflows.live.state.places import Places
from dataflows.pipeline.event_time.partition_clock import PartitionClock
from gsr_core import Settings

VERSION = 4


class Manifest(msgspec.Struct, kw_only=True):
    version: int = VERSION
    job: str
    input_topic: str
    more_topics: list[str] = msgspec.field(default_factory=list)
    """It is only ever appended to, since partition numbers depend on a topic's index here."""
    settings: Settings
    every: int = 0
    generation: int = 0
    """Rises with each --relearn. A key stored under an earlier one starts afresh."""
    run: int | None = None
    """The number that Bytewax gives the run for which this folder was last made ready."""
    parts: list[int] = msgspec.field(default_factory=lambda: list(range(PARTS)))
    """The databases that this folder holds. With fewer than all, it is one host's share."""
    first_bookmarks: dict[int, Bookmark]
    first_clocks: dict[int, PartitionClock] = msgspec.field(default_factory=dict)
    first_lags: dict[int, int] = msgspec.field(default_factory=dict)
    """These three say where that run began. Its snapshots say how far it has come since."""
    first_ends: Ends

    @property
    def topics(self) -> list[str]:
        return [self.input_topic, *self.more_topics]

    @property
    def start(self) -> Places:
        return Places(self.first_bookmarks, self.first_clocks, self.first_lags)

    @property
    def is_whole(self) -> bool:
        return len(self.parts) == PARTS
