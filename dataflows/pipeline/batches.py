"""The items that are sent to a key."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.formats.texts import Texts
from connectors.records import POSITION_BYTES, Indexes, Position, Shape, width

PARTITION_TIME_BYTES = 32


class Messages(Sequence[bytes]):
    """Some of the messages of one read, by their indexes.

    Only a dead letter ever needs them. Copying them into a list for each key would touch every
    message several times, which on a backlog misses the processor's cache each time.
    """

    __slots__ = ("_all", "_indexes")

    def __init__(self, all_messages: NDArray[Any], indexes: Indexes) -> None:
        self._all = all_messages
        self._indexes = indexes

    def __len__(self) -> int:
        return len(self._indexes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Messages(self._all, self._indexes[index])
        return self._all[self._indexes[index]]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process is sent only these messages."""
        return list, (self._all[self._indexes].tolist(),)


class Batch(NamedTuple):
    """One key's readings, in order. It holds bytes, which cross processes cheaply.

    Those that a key holds back are part of its stored format.
    """

    key: bytes
    shapes: list[Shape]
    """Each reading's shape, or a single one that all share."""
    bounds: list[int]
    """With several shapes: where each reading's numbers start, and where the last one's end."""
    numbers: bytes
    positions: bytes
    values: Sequence[bytes] = ()
    """Each reading's original message, if there is one."""
    partition_times: bytes = b""
    """Where event time matters: the `PartitionTime` at each reading, as int64."""
    latest: bytes = b""
    """For rows that aggregate an interval: for each number, the last reading and its time."""
    labels: list[Any] | None = None
    size: int = 0
    """Roughly the memory that it takes, in bytes."""
    disorder: int = 0
    """The count of readings whose time is not after that of the one before."""
    has_own_times: bool = False
    precision: Literal["d", "f"] = "d"
    """That of `numbers`, as `struct` names it."""
    texts: list[Texts] = []  # noqa: RUF012
    """Each reading's texts, under --categories or --example-field."""

    @property
    def length(self) -> int:
        return len(self.positions) // POSITION_BYTES

    @property
    def floats(self) -> "memoryview[float]":
        return memoryview(self.numbers).cast(self.precision)

    @property
    def stamps(self) -> Indexes:
        return np.frombuffer(self.positions, "<i8")[2::3]

    def each_shape(self) -> list[Shape]:
        return self.shapes if len(self.shapes) > 1 else self.shapes * self.length

    def source(self, i: int) -> tuple[bytes, Position]:
        return self.values[i] if self.values else b"", Position.at(self.positions, i)

    def bare(self) -> "Batch":
        """A copy with only what is worth storing in a key's state."""
        values = list(self.values)
        return self._replace(values=values, labels=None, size=0, disorder=0, has_own_times=False)

    def only(self, is_kept: NDArray[np.bool_]) -> "Batch":
        """The readings that are marked, of which there must be one."""
        edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).tolist()
        parts = [self.part(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]
        if len(parts) == 1:
            return parts[0]
        shapes = [shape for part in parts for shape in part.each_shape()]
        return Batch(
            self.key,
            shapes,
            np.cumsum([0, *(width(shape.layout) for shape in shapes)]).tolist(),
            b"".join(part.numbers for part in parts),
            b"".join(part.positions for part in parts),
            [value for part in parts for value in part.values],
            b"".join(part.partition_times for part in parts),
            precision=self.precision,
            texts=[each for part in parts for each in part.texts],
        )

    def part(self, start: int, end: int) -> "Batch":
        if end - start == self.length:
            return self
        shapes, bounds = self.shapes, self.bounds[start : end + 1]
        if len(shapes) == 1:
            first, last = start * width(shapes[0].layout), end * width(shapes[0].layout)
        else:
            shapes = shapes[start:end]
            first, last = bounds[0] - self.bounds[0], bounds[-1] - self.bounds[0]
        return Batch(
            self.key,
            shapes,
            bounds if len(shapes) > 1 else [],
            self.floats[first:last].tobytes(),
            self.positions[start * POSITION_BYTES : end * POSITION_BYTES],
            self.values[start:end],
            self.partition_times[PARTITION_TIME_BYTES * start : PARTITION_TIME_BYTES * end],
            self.latest[16 * first : 16 * last],
            precision=self.precision,
            texts=self.texts[start:end],
        )


class Mail(NamedTuple):
    """From one process to another, after all the readings that it has sent there before."""

    address: str
    content: Any


def routing_key(key: bytes) -> str:
    """Bytewax routes by text. Latin-1 gives every string of bytes a text of its own."""
    return key.decode("latin-1")
