"""All of a key's state in one buffer, and the stored form of that.

    directory length u32 | directory (JSON, zlib) | heads | windows | line | three tables

The directory names each field. A state that was stored with other fields is copied by name, and
what it lacks starts from its default. So a scorer that is new or switched on needs no migration.
"""

import functools
import struct
import zlib
from collections.abc import Iterable
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from gsr_core.adaptive.schema import DOUBLES, SHORTS, SINGLES, TABLES, Fields, Part, Schema
from gsr_core.adaptive.scorers.ratios.state import WINDOW, ring_length
from gsr_core.compiled import Integers, Records
from gsr_core.settings import Settings
from gsr_core.squeezing import squeezed, unsqueeze
from gsr_core.state import Block, damaged

_TYPES = ("<f8", "<f4", "<u2")
_LENGTH = struct.Struct("<I")


class _Directory(msgspec.Struct):
    heads: list[Any]
    windows: list[Any]
    """Both are NumPy descriptions of structured types."""
    window_count: int
    line_length: int
    tables: list[dict[str, list[tuple[str, int]]]]
    """For each table and part, the names and the lengths of its rows."""


class Layout:
    """Where each field lies. All keys with the same settings share one."""

    def __init__(self, directory: _Directory) -> None:
        self.heads = _dtype(directory.heads)
        self.windows = np.dtype((np.record, _dtype(directory.windows)))
        self.window_count, self.line_length = directory.window_count, directory.line_length
        self.parts = {name: number for number, name in enumerate(self.heads.names or ())}
        self.bounds = np.zeros((len(self.parts), len(TABLES), 2), np.int64)
        """For each part and table, its first row and the one after its last."""
        self.rows: list[dict[str, slice]] = [{} for _ in TABLES]
        for table, places in enumerate(self.rows):
            end = 0
            for part, number in self.parts.items():
                first = end
                for name, length in directory.tables[table].get(part, ()):
                    places[f"{part}.{name}"] = slice(end, end := end + length)
                self.bounds[number, table] = first, end
        self.part_rows = {
            part: [slice(*each) for each in self.bounds[number].tolist()]
            for part, number in self.parts.items()
        }
        """The same as slices."""
        self.with_rows = {part for part, i in self.parts.items() if np.diff(self.bounds[i]).any()}
        self.heights = self.bounds[-1, :, 1].tolist()
        text = zlib.compress(msgspec.json.encode(directory), 9)
        self.stored = np.frombuffer(_LENGTH.pack(len(text)) + text, np.uint8)
        self.blank: Memory | None = None
        """One channel that has had no reading, with the heads of a new key."""

    @classmethod
    def of(cls, schemas: Iterable[Schema], idle: Iterable[str], settings: Settings) -> Self:
        """The parts named in `idle` get a head and no rows."""
        schemas, idle = list(schemas), set(idle)
        used = [schema for schema in schemas if schema.name not in idle]
        tables = [
            {
                schema.name: [
                    (name, length if isinstance(length, int) else length(settings))
                    for name, length, _ in schema.tables[table]
                ]
                for schema in used
                if schema.tables[table]
            }
            for table in TABLES
        ]
        heads = np.dtype([(schema.name, schema.head) for schema in schemas])
        lengths = len(settings.windows), ring_length(settings)
        layout = cls(_Directory(heads.descr, WINDOW.descr, *lengths, tables))
        blank = Memory(layout, 1)
        blank.windows["length"] = settings.windows
        for schema in schemas:
            for name, value in schema.defaults.items():
                blank.heads[schema.name][name] = value
        for schema, table in ((schema, table) for schema in used for table in TABLES):
            for name, _, default in schema.tables[table]:
                blank.tables[table][layout.rows[table][f"{schema.name}.{name}"]] = default
        layout.blank = blank
        return layout


def _dtype(fields: list[Any]) -> np.dtype[np.void]:
    return np.dtype(
        [
            (name, kind if isinstance(kind, str) else _dtype(kind), *map(tuple, shape))
            for name, kind, *shape in fields
        ]
    )


@functools.lru_cache(maxsize=16)
def _stored_layout(text: bytes) -> Layout:
    try:
        return Layout(msgspec.json.decode(zlib.decompress(text), type=_Directory))
    except (zlib.error, ValueError, TypeError, IndexError) as error:
        raise damaged(f"its directory is unreadable: {error}") from None


class Memory:
    __slots__ = ("arrays", "layout")

    def __init__(self, layout: Layout, d: int) -> None:
        shapes = [(kind, (height, d)) for kind, height in zip(_TYPES, layout.heights, strict=True)]
        # Records are kept as bytes, which numba passes to the compiled scan faster.
        sizes = layout.heads.itemsize, layout.windows.itemsize * layout.window_count
        records = [("u1", (size,)) for size in sizes]
        self.layout, self.arrays = (
            layout,
            Block([*records, ("<f8", (layout.line_length,)), *shapes]).arrays,
        )

    @classmethod
    def new(cls, layout: Layout, d: int) -> Self:
        memory = cls(layout, d)
        assert layout.blank
        for array, defaults in zip(memory.arrays, layout.blank.arrays, strict=True):
            array[:] = defaults
        return memory

    @property
    def heads(self) -> Records:
        return np.frombuffer(self.arrays[0], self.layout.heads)

    @property
    def windows(self) -> Records:
        return np.frombuffer(self.arrays[1], self.layout.windows)

    @property
    def tables(self) -> tuple[NDArray[Any], ...]:
        return self.arrays[3:]

    @property
    def dimension(self) -> int:
        return int(self.arrays[3].shape[1])

    def has(self, schema: Schema) -> bool:
        """Whether the part has rows. An idle part has none."""
        return schema.name in self.layout.with_rows

    def part(self, schema: Schema) -> Part:
        line, doubles, singles, shorts = self.arrays[2:]
        rows = self.layout.part_rows[schema.name]
        head = Fields(self.heads[0][schema.name])
        tables = doubles[rows[DOUBLES]], singles[rows[SINGLES]], shorts[rows[SHORTS]]
        return Part(head, self.windows, line, *tables)

    def rearranged(self, sources: Integers) -> "Memory":
        """A copy whose channel c is this one's `sources[c]`. A source of -1 gives a new channel."""
        assert self.layout.blank
        new = Memory(self.layout, len(sources))
        for array, old in zip(new.arrays[:3], self.arrays, strict=False):
            array[:] = old
        for table, old, blank in zip(
            new.tables, self.tables, self.layout.blank.tables, strict=True
        ):
            table[:] = np.hstack([old, blank])[:, sources]
        return new

    def laid_out(self, layout: Layout) -> "Memory":
        """A copy with the fields of `layout`. A part that gains or loses all its rows is reset."""
        new = Memory.new(layout, self.dimension)
        _copy_fields(self.windows, new.windows)
        new.arrays[2][:] = self.arrays[2]
        for name in self.layout.parts.keys() & layout.parts.keys():
            if (name in self.layout.with_rows) == (name in layout.with_rows):
                _copy_fields(self.heads[name], new.heads[name])
        for table in TABLES:
            for name, rows in layout.rows[table].items():
                target, old = new.tables[table][rows], self.layout.rows[table].get(name)
                if old and old.stop - old.start == len(target):
                    target[:] = self.tables[table][old]
        return new

    def saved(self, with_shorts: bool = True) -> list[NDArray[Any]]:
        """The stored form. If the table of shorts is left out, it is restored with its defaults."""
        doubles, singles, shorts = self.tables
        if not with_shorts:
            assert self.layout.blank
            shorts = self.layout.blank.tables[SHORTS]
        records = (array.view(np.uint8) for array in self.arrays[:3])
        return [self.layout.stored, *records, *squeezed(doubles), *squeezed(singles), shorts]

    @classmethod
    def restored(cls, stored: memoryview, d: int, known: Iterable[Layout]) -> Self:
        """Uses one of the `known` layouts if that equals the stored one."""
        end = _LENGTH.size + int.from_bytes(stored[: _LENGTH.size], "little")
        directory, rest = bytes(stored[:end]), stored[end:]
        layout = next((each for each in known if each.stored.tobytes() == directory), None)
        memory = cls(layout or _stored_layout(directory[_LENGTH.size :]), d)
        doubles, singles, shorts = memory.tables
        try:
            for array in memory.arrays[:3]:
                array.view(np.uint8)[:] = np.frombuffer(rest, np.uint8, array.nbytes)
                rest = rest[array.nbytes :]
            rest = unsqueeze(unsqueeze(rest, doubles), singles)
            shorts[:] = np.frombuffer(rest, shorts.dtype).reshape(
                len(shorts), -1 if shorts.size else d
            )
        except ValueError:
            raise damaged("its size does not fit its header") from None
        return memory


def _copy_fields(source: Records, target: Records) -> None:
    for name in set(source.dtype.names or ()) & set(target.dtype.names or ()):
        if target.dtype[name].names:
            _copy_fields(source[name], target[name])
        elif source[name].shape == target[name].shape:
            target[name] = source[name]
