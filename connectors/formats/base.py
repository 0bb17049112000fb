"""What all formats share: checks on a message, and gathering its readings into columns."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from connectors import times
from connectors.errors import log
from connectors.formats.cells import to_numbers
from connectors.formats.choices import Format, Selection
from connectors.formats.name_limits import NameBudget
from connectors.formats.repeated_hour import RepeatedHour, is_repeated
from connectors.formats.texts import Texts, advice_on_text
from connectors.records import (
    ABSENT,
    Decoded,
    Fetched,
    Indexes,
    Position,
    Readings,
    Shape,
    UnusableError,
    coded,
    names_of,
    objects,
)

MAX_KEY_BYTES = 4096

Notes = tuple[Any, Texts]
"""A reading's label and its texts."""

Reading = tuple[bytes | None, int, Shape, Sequence[Any], Notes | None]
"""A key (None for the Kafka key), a time (ABSENT for the Kafka timestamp), shape, cells, notes."""

Errors = dict[int, UnusableError]
"""The errors, by the index of their message."""

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")

# Few enough that their Python objects stay in the processor's cache.
_MESSAGES_AT_ONCE = 500

# In a `Memo`'s size, so many characters of text count as one object.
_CHARACTERS_PER_OBJECT = 256


class Alike(NamedTuple):
    """A batch in which each message is one reading, and all have the same shape."""

    shape: Shape
    numbers: Any
    keys: list[bytes] | None = None
    """These and `stamps` default to the Kafka key and timestamp."""
    stamps: list[int] | None = None


class Memo(dict[_Key, _Value]):
    """A bounded cache of what has been worked out for each kind of record. It empties when full."""

    _size = 0

    def keep(self, key: _Key, value: _Value, size: int = 1, characters: int = 0) -> _Value:
        """`size` counts the entry's objects.

        `characters` counts its text that came from a message.
        """
        size += characters // _CHARACTERS_PER_OBJECT
        self._size += size
        if self._size > 200_000:
            self.clear()
            self._size = size
        self[key] = value
        return value


class Decoder(ABC):
    keyless_detail = "it has no key"

    def __init__(self, chosen: Format) -> None:
        self.format, self.selection = chosen, Selection(chosen)
        self.is_quiet = self.has_recommended = False
        self._hinted, self._repeated_hour = set[str](), RepeatedHour()
        self.name_budget = NameBudget()

    @abstractmethod
    def read(self, value: bytes, found: list[Reading]) -> None:
        """Add a message's readings to `found`. Raises `UnusableError` if any cannot be used."""

    def read_message(self, value: bytes, found: list[Reading]) -> None:
        """`read`, within the limits on one message."""
        limit = self.format.max_record_bytes
        if len(value) > limit:
            detail = f"it has {len(value):,} bytes, and max_record_bytes is {limit:,}"
            raise UnusableError("too_large", detail)
        self.name_budget.renew(len(value))
        self.read(value, found)

    def read_alike(self, values: Sequence[bytes]) -> Alike | None:
        """A fast path that gives what `read` would. None if any message differs from the rest."""
        return None

    def read_all_at_once(self, values: Sequence[Any]) -> Alike | None:
        """Like `read_alike`, for any number of messages, which have not been checked yet. Only a
        format that makes no objects for each message can do that."""
        return None

    def kept(self, names: Sequence[str]) -> list[int]:
        """The indexes of a stored key's channels that the present settings still select."""
        return sorted(Selection(self.format).pick(names))

    def check_width(self, channels: int) -> None:
        if channels == 0:
            raise UnusableError("undecodable", "it holds no numbers")
        if channels > self.format.max_channels:
            raise UnusableError(
                "too_many_channels",
                f"it has {channels:,} channels, and max_channels is {self.format.max_channels:,}",
            )

    def advise(self) -> None:
        """Give the hints that need many records to be sure of."""
        if self.format.dropped_labels:
            self.hint(
                "--drop-labels applies only to the formats that have labels, such as prometheus "
                "and otlp: in these records, leave the field out of --key-field and --name-field"
            )

    def hint(self, advice: str | None, level: int = logging.WARNING) -> None:
        if advice and not self.is_quiet and advice not in self._hinted and len(self._hinted) < 20:
            self._hinted.add(advice)
            log.log(level, "%s", advice)

    def recommend(self, flags: str | None) -> None:
        """Recommend flags, but only once, since two recommendations could contradict each other."""
        if flags and not self.has_recommended:
            self.has_recommended = True
            self.hint(flags)

    def stamp_of(self, time: Any) -> int:
        """Parse a time into milliseconds since 1970. Raises `ValueError`."""
        order, zone = self.format.date_order, self.format.zone
        stamp = times.to_milliseconds(time, order, zone)
        if zone and is_repeated(stamp, zone) and stamp != times.to_milliseconds(time, order):
            self._repeated_hour.doubtful.add(stamp)
        return stamp

    def decode(self, fetched: Fetched) -> Decoded:
        parts, rejections = [], [*fetched.unreadable]
        alike = self.read_all_at_once(fetched.values) if fetched.values else None
        tombstones = 0 if alike or all(fetched.values) else fetched.values.count(None)
        for messages in [fetched] if alike else _in_parts(fetched):
            errors = Errors()
            if readings := self._gather(messages, alike or self._alike(messages.values), errors):
                parts.append(readings)
            for i, error in sorted(errors.items()):
                place = Position(*messages.positions[i].tolist())
                rejections.append(error.rejection(messages.keys[i], messages.values[i], place))
        joined = Readings.joined(parts) if parts else None
        return Decoded(joined, rejections, tombstones, fetched.positions)

    def _alike(self, values: list[Any]) -> Alike | None:
        is_plain = all(values) and max(map(len, values)) <= self.format.max_record_bytes
        return self.read_alike(values) if is_plain else None

    def _gather(self, fetched: Fetched, alike: Alike | None, errors: Errors) -> Readings | None:
        values = fetched.values
        if alike:
            sources = np.arange(len(values))
            positions = fetched.positions.copy()
            has_own_times = _set_times(positions, alike.stamps or [])
            readings = Readings(
                *coded(alike.keys or fetched.keys),
                [alike.shape],
                0 * sources,
                alike.numbers,
                positions,
                has_own_times=has_own_times,
            )
        elif found := self._read_each(values, errors):
            sources = np.array(found[1])
            readings = self._as_columns(found[0], found[1], fetched)
        else:
            return None
        if self._repeated_hour.doubtful:
            self._repeated_hour.settle(readings, fetched.positions[sources, 2])
        readings = readings._replace(values=objects(values) if alike else objects(values)[sources])
        return _with_usable_keys(readings, sources, errors, self.keyless_detail)

    def _read_each(
        self, values: list[Any], errors: Errors
    ) -> tuple[list[Reading], list[int]] | None:
        """The readings, and the message that each is from."""
        found: list[Reading] = []
        sources: list[int] = []
        read = self.read_message
        joins = self.format.is_long and not self.format.has_intervals
        for i, value in enumerate(values):
            try:
                if value is None:
                    continue
                read(value, found)
            except UnusableError as error:
                errors[i] = error.with_traceback(None)
            if joins and len(found) > len(sources) + 1:
                found[len(sources) :] = _joined_by_time(found[len(sources) :])
            sources += [i] * (len(found) - len(sources))
        return (found, sources) if found else None

    def _as_columns(self, found: list[Reading], sources: list[int], fetched: Fetched) -> Readings:
        keys, stamps, shapes, cells, notes = map(list, zip(*found, strict=True))
        if None in keys:
            keys = [fetched.keys[i] if k is None else k for k, i in zip(keys, sources, strict=True)]
        numbers, has_text = to_numbers([*chain.from_iterable(cells)], bool(self.format.fields))
        if has_text:
            widths = np.fromiter(map(len, cells), np.int64)
            is_blank = np.logical_and.reduceat(np.isnan(numbers), np.cumsum(widths) - widths)
            for i in np.flatnonzero(is_blank).tolist():
                if all(isinstance(cell, str | bool) for cell in cells[i]):
                    shapes[i] = shapes[i]._replace(is_text=True)
            if self.format.fields:
                self._warn_of_chosen_text(shapes[0], cells[0], numbers)
        positions = fetched.positions[sources]
        has_own_times = _set_times(positions, stamps)
        # Hashing ids is far quicker than shapes.
        by_identity = dict(zip(map(id, shapes), shapes, strict=True))
        identities, shape_of = coded(map(id, shapes))
        distinct, merged = coded(by_identity[identity] for identity in identities)
        return Readings(
            *coded(keys),
            distinct,
            merged[shape_of],
            numbers,
            positions,
            labels=objects([n and n[0] for n in notes]) if self.format.label_field else None,
            texts=objects([n[1] if n else ("",) for n in notes]) if self.format.has_texts else None,
            has_own_times=has_own_times,
        )

    def _warn_of_chosen_text(self, shape: Shape, cells: Sequence[Any], numbers: Any) -> None:
        """Warn if a field in --fields is text.

        Checking a batch's first reading is enough for a field that always is.
        """
        for name, cell, number in zip(names_of(shape.layout), cells, numbers, strict=False):
            if type(cell) is str and number != number and cell.strip():
                self.hint(advice_on_text(name))


def _in_parts(fetched: Fetched) -> Iterator[Fetched]:
    for start in range(0, len(fetched.values), _MESSAGES_AT_ONCE):
        part = slice(start, start + _MESSAGES_AT_ONCE)
        yield Fetched(fetched.keys[part], fetched.values[part], fetched.positions[part])


def _set_times(positions: Indexes, stamps: list[int]) -> bool:
    """Put the readings' own times in place of their messages', and say whether there are any."""
    own = np.array(stamps, np.int64)
    given = np.flatnonzero(own != ABSENT)
    positions[given, 2] = own[given]
    return len(given) > 0


def _with_usable_keys(
    readings: Readings, sources: Any, errors: Errors, keyless_detail: str
) -> Readings | None:
    if all(readings.keys) and max(map(len, readings.keys)) <= MAX_KEY_BYTES:
        return readings
    is_usable = np.array([0 < len(key or b"") <= MAX_KEY_BYTES for key in readings.keys])
    usable = is_usable[readings.key_of]
    for i in np.flatnonzero(~usable).tolist():
        errors[int(sources[i])] = (
            UnusableError("too_large", f"its key is over {MAX_KEY_BYTES:,} bytes")
            if readings.keys[readings.key_of[i]]
            else UnusableError("no_key", keyless_detail)
        )
    return readings.take(np.flatnonzero(usable)) if usable.any() else None


def _joined_by_time(readings: list[Reading]) -> list[Reading]:
    rows: dict[tuple[bytes | None, int], tuple[dict[str, Any], list[str], Any]] = {}
    for key, stamp, shape, cells, notes in readings:
        row, rising, _ = rows.setdefault((key, stamp), ({}, [], notes))
        row.update(zip(names_of(shape.layout), cells, strict=True))
        rising += shape.rising
    return [
        (key, stamp, Shape(tuple(row), rising=tuple(rising)), [*row.values()], notes)
        for (key, stamp), (row, rising, notes) in rows.items()
    ]
