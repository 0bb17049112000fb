"""Reads several topics as one. Their partitions get numbers that are unique across the topics."""

from collections.abc import Mapping
from typing import Generic, TypeVar

from connectors.kafka.reader import LONGEST_REST, Bookmark, Reader
from connectors.records import PARTITIONS_PER_TOPIC, Fetched, Position

_Reader = TypeVar("_Reader", bound=Reader)
_Value = TypeVar("_Value")

# On a backlog, a large read gives each key many records at once, which spreads the cost per key.
# More than this for each key would only take memory, and overflow the processor's cache.
_RECORDS_PER_KEY, _BYTES_PER_KEY = 128, 320 * 1024
_LEAST_READ_BYTES, _MOST_READ_BYTES = 8 * 2**20, 80 * 2**20
# Readings take far more memory in an open interval than in a message.
_READ_BYTES_FOR_INTERVALS = 4 * 2**20


def numbered(by_topic: Mapping[int, Mapping[int, _Value]]) -> dict[int, _Value]:
    """Merge values by topic and partition into one mapping, by the unique partition numbers."""
    return {
        number * PARTITIONS_PER_TOPIC + partition: value
        for number, values in by_topic.items()
        for partition, value in values.items()
    }


def _renumbered(fetched: Fetched, first_partition: int) -> Fetched:
    fetched.positions[:, 0] += first_partition
    unreadable = []
    for rejection in fetched.unreadable:
        partition, offset, timestamp = rejection.position
        position = Position(first_partition + partition, offset, timestamp)
        unreadable.append(rejection._replace(position=position))
    return fetched._replace(unreadable=unreadable)


class Readers(Generic[_Reader]):
    def __init__(self, each: Mapping[int, _Reader], has_intervals: bool) -> None:
        """`each` has a reader for each topic's number."""
        self.each, self._has_intervals = each, has_intervals

    @property
    def bookmarks(self) -> dict[int, Bookmark]:
        return numbered({number: reader.bookmarks for number, reader in self.each.items()})

    @property
    def rest(self) -> float:
        return min((reader.rest for reader in self.each.values()), default=LONGEST_REST)

    @property
    def was_full(self) -> bool:
        return any(reader.was_full for reader in self.each.values())

    def read(self, keys: int) -> list[Fetched]:
        """`keys` is roughly the number of keys in the topics. It sets the size of the read."""
        found = []
        for number, reader in self.each.items():
            if fetched := reader.read(self._wanted_bytes(keys, reader) // len(self.each)):
                found.append(_renumbered(fetched, number * PARTITIONS_PER_TOPIC))
        return found

    def _wanted_bytes(self, keys: int, reader: Reader) -> int:
        if self._has_intervals:
            return _READ_BYTES_FOR_INTERVALS
        each = min(_RECORDS_PER_KEY * reader.record_bytes, _BYTES_PER_KEY)
        return min(max(each * keys, _LEAST_READ_BYTES), _MOST_READ_BYTES)

    def hold(self, partitions: set[int]) -> None:
        for number, reader in self.each.items():
            reader.hold({each - number * PARTITIONS_PER_TOPIC for each in partitions})

    def close(self) -> None:
        for reader in self.each.values():
            reader.close()
