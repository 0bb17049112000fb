"""What a partition's clock shows to the keys. `partition_clock` works it out."""

from typing import NamedTuple

from connectors.records import ABSENT

ClockId = int | bytes
"""A partition's number.

In files, whose keys may come in any order, each key has a clock of its own, and this is the key.
"""


def clock_id(partition: int, key: bytes) -> ClockId:
    return key if partition == ABSENT else partition


class PartitionTime(NamedTuple):
    """A partition's clock at one offset. This is a stored format."""

    time: int = ABSENT
    """The median time of its keys."""
    elapsed: int = 0
    """For how long it has been active. This never goes back, and a jump adds only `max_step`."""
    jumped_to: int = ABSENT
    """The time just after its last jump."""
    leading_time: int = ABSENT
    """The latest time that any of its keys has reached from `time` without a jump."""


class ActiveSpan(NamedTuple):
    """A span of time through which a partition advanced without a jump. This is a stored format."""

    start: int
    end: int
    is_minority: bool = False
    """Whether only a few of its keys did."""


class PartitionProgress(NamedTuple):
    """What the watermark holds of one partition."""

    offset: int
    """Of its last reading."""
    reading_count: int
    now: PartitionTime
    newest: int
    """The time at which it would count as stopped, if nothing more came."""
    key_count: int
    past_spans: tuple[ActiveSpan, ...]

    @property
    def spans(self) -> list[ActiveSpan]:
        """The past ones, and the one that it is in."""
        return [*self.past_spans, ActiveSpan(self.now.jumped_to, self.now.time)]
