"""The data types in which records travel. They travel in blocks, as Python's cost is per object."""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

ABSENT = -(2**63)
"""Stands for a partition, offset or timestamp that the source lacks."""

PARTITIONS_PER_TOPIC = 2**20
"""With several input topics, topic n's partitions are numbered from n times this."""

POSITION_BYTES = 24

Layout = int | tuple[str, ...]
"""A record's channels: their names, or only their count."""

Indexes = NDArray[np.int64]

_Item = TypeVar("_Item", bound=Hashable)


class Position(NamedTuple):
    """Where a record came from. In a file, `partition` is absent and `offset` is the line."""

    partition: int
    offset: int
    timestamp: int
    """Milliseconds since 1970."""

    @classmethod
    def at(cls, packed: bytes, index: int) -> "Position":
        """Entry `index` of int64 triples packed end to end. Negative counts from the end."""
        start = index * POSITION_BYTES % len(packed)
        return cls(*np.frombuffer(packed, "<i8", 3, start).tolist())

    def packed(self) -> bytes:
        return np.array(self, "<i8").tobytes()


class Fetched(NamedTuple):
    """The messages that a source read in one go, in order, with keys mixed."""

    keys: list[Any]
    values: list[Any]
    """Bytes, or None for a tombstone."""
    positions: Indexes
    """(messages, 3), as in `Position`."""
    unreadable: Sequence["Rejection"] = ()
    """Dead letters for the messages that the client could not deliver."""


class Shape(NamedTuple):
    """Describes a reading's numbers. A field that holds no number is included, as missing."""

    layout: Layout
    is_given: bool = False
    """Whether the layout is certain: it comes from --fields, or from a file's header."""
    rising: tuple[str, ...] = ()
    """The channels that their format calls counters."""
    is_text: bool = False
    """Whether this reading has nothing but text."""
    is_once: bool = False
    """Whether a second reading of this series with the same time is a duplicate."""
    totals: tuple[str, ...] = ()
    """If the numbers are a `Total`: the channels to derive from it, with "" for an unwanted one."""
    increments: tuple[str, ...] = ()
    """The channels that count what has happened since the last reading. No reading then means 0."""
    span: int = 0
    """The milliseconds that those cover, and so the time until the next. It is 0 if unknown."""
    origin: str = ""
    """Tells apart series that have one name, as they do once a label is dropped."""
    is_gauge: bool = False
    """Whether its format says that it is no counter."""


class Readings(NamedTuple):
    """Decoded messages or rows of a table, as columns. A message may give several readings."""

    keys: list[bytes]
    key_of: Indexes
    shapes: list[Shape]
    shape_of: Indexes
    numbers: NDArray[np.floating[Any]]
    """Those of all readings, end to end, with NaN for a missing value. They stay in single
    precision if they came so, which halves every copy."""
    positions: Indexes
    values: NDArray[Any] | None = None
    """Each one's message, for a dead letter."""
    labels: NDArray[Any] | None = None
    texts: NDArray[Any] | None = None
    """Each one's `Texts`, under --categories or --example-field."""
    has_own_times: bool = False
    """Whether times come from the records, and not from Kafka."""

    def widths(self) -> Indexes:
        return np.array([width(shape.layout) for shape in self.shapes], np.int64)[self.shape_of]

    def take(self, order: Indexes) -> "Readings":
        """The readings at the indexes in `order`, which may leave some out."""
        if len(self.shapes) == 1:
            numbers = (
                self.numbers.reshape(-1, width(self.shapes[0].layout)).take(order, axis=0).ravel()
            )
        else:
            widths = self.widths()
            starts, widths = (np.cumsum(widths) - widths)[order], widths[order]
            shifts = np.repeat(starts - (np.cumsum(widths) - widths), widths)
            numbers = self.numbers[shifts + np.arange(len(shifts))]
        return self._replace(
            key_of=self.key_of[order],
            shape_of=self.shape_of[order],
            numbers=numbers,
            positions=self.positions.take(order, axis=0),
            values=None if self.values is None else self.values[order],
            labels=None if self.labels is None else self.labels[order],
            texts=None if self.texts is None else self.texts[order],
        )

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        def recoded(items: list[list[Any]], codes: list[Indexes]) -> tuple[list[Any], Indexes]:
            distinct, new = coded(item for each in items for item in each)
            starts = np.cumsum([0, *map(len, items)])
            return distinct, np.concatenate([new[starts[i] + old] for i, old in enumerate(codes)])

        def column(each: list[Any]) -> Any:
            return None if any(part is None for part in each) else np.concatenate(each)

        if len(parts) == 1:
            return parts[0]
        keys, key_of, shapes, shape_of, *rest, own = map(list, zip(*parts, strict=True))
        numbers, positions, values, labels, texts = map(column, rest)
        (keys, codes), shaped = recoded(keys, key_of), recoded(shapes, shape_of)
        return cls(keys, codes, *shaped, numbers, positions, values, labels, texts, any(own))


class Rejection(NamedTuple):
    """A record that cannot be used, as it came."""

    key: bytes | None
    value: bytes
    position: Position
    reason: str
    """One of `REASONS`."""
    detail: str

    @property
    def size(self) -> int:
        """Roughly the memory that it takes, in bytes."""
        return len(self.value) + 400


class Decoded(NamedTuple):
    readings: Readings | None
    rejections: Sequence[Rejection] = ()
    tombstones: int = 0
    messages: Indexes | None = None
    """The positions of the messages, with Kafka's timestamps where readings have their own."""


REASONS = (
    "no_key",
    "undecodable",
    "wrong_shape",
    "not_finite",
    "missing_value",
    "too_large",
    "too_deep",
    "too_many_channels",
    "too_many_keys",
    "no_time",
    "late",
    "early",
)


class UnusableError(Exception):
    """Raised for one record; it becomes a `Rejection`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail

    def rejection(self, key: bytes | None, value: bytes, position: Position) -> Rejection:
        return Rejection(key, value, position, self.reason, self.detail)


def coded(items: Iterable[_Item]) -> tuple[list[_Item], Indexes]:
    """The distinct items, and each item's index among them.

    >>> coded("abba")
    (['a', 'b'], array([0, 1, 1, 0]))
    """
    places: defaultdict[_Item, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, items), np.int64)
    return list(places), codes


def objects(items: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(items, object, len(items))


def key_text(key: bytes) -> str:
    """A key for people to read. Bytes that are not UTF-8 appear as escapes."""
    return key.decode("utf-8", "backslashreplace")


def width(layout: Layout) -> int:
    return layout if isinstance(layout, int) else len(layout)


def names_of(layout: Layout) -> tuple[str, ...]:
    return _places(layout) if isinstance(layout, int) else layout


@functools.lru_cache(maxsize=64)
def _places(length: int) -> tuple[str, ...]:
    return tuple(map(str, range(length)))
