"""True changes, from a column or a file, turned into record indexes as the records go by."""

import dataclasses
import json
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from connectors import times
from connectors.errors import UserError, log
from connectors.files import archives, numbers
from connectors.files.choices import FileOptions
from connectors.files.dumps import Message
from connectors.files.opening import opening
from connectors.files.source import read_content
from connectors.files.table import Chunk, Table
from connectors.files.table_rows import joined_cells
from connectors.files.time_column import UNREADABLE, TimeColumn
from connectors.formats import Format
from connectors.names import abridge, fold
from connectors.records import Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.key.shared import Taken

Mark = tuple[str, int]
"""A true change at the first record whose "index", "offset" or "timestamp" reaches a value, or
whose "line" is that value."""

EVERY_KEY = b""

_KEY_NAMES = ("key", "file", "stream")
_COUNTS = {**dict.fromkeys(("index", "change_index", "row"), "index"), "offset": "offset"}


class Labels:
    def __init__(self, marks: dict[bytes, list[Mark]], every: int) -> None:
        self.given, self._every = marks, every
        self.changes: defaultdict[bytes, list[int]] = defaultdict(list)
        self.unreached: dict[bytes, list[Mark]] = {}
        self.edges: defaultdict[bytes, list[tuple[int, str | None]]] = defaultdict(list)
        """The index and time of each point at which the column turns on or off."""
        self._runs: dict[bytes, tuple[Any, int]] = {}
        self._unreached_edges: defaultdict[bytes, list[Mark]] = defaultdict(list)
        self._ways_to_be_on: set[Any] = set()
        self._has_lasted = False

    @property
    def marks_stretches(self) -> bool:
        """Whether the column is a flag that stays on for a while, and not classes or lone marks."""
        return len(self._ways_to_be_on) == 1 and self._has_lasted

    def arrived(self, batch: Batch) -> None:
        """A change is where the label differs from the one before.

        That serves classes and on/off flags alike. A lone 1 among 0s is one change, not two.
        """
        marks = self._marks_of(batch.key)
        if not batch.labels:
            return
        places = np.frombuffer(batch.positions, "<i8").reshape(-1, 3).tolist()
        previous, run = self._runs.get(batch.key, (_plain(batch.labels[0]), 0))
        for (_, offset, stamp), label in zip(places, map(_plain, batch.labels), strict=True):
            if label != previous or (label != 0 and not run):
                mark = ("timestamp", stamp) if self._every else ("line", offset)
                self._unreached_edges[batch.key].append(mark)
                if label != 0 and len(self._ways_to_be_on) < 2:
                    self._ways_to_be_on.add(repr(float(label) if isinstance(label, int) else label))
            self._has_lasted |= label == previous != 0 and run > 0
            if label != previous:
                if label != 0 or run > 1:
                    marks.append(mark)
                previous, run = label, 0
            run += 1
        self._runs[batch.key] = previous, run

    def taken(self, taken: Taken) -> None:
        self.changes[taken.key] += self._reached(self.unreached[taken.key], taken)
        for index in self._reached(self._unreached_edges[taken.key], taken):
            stamp = Position.at(taken.positions, index - taken.first_index).timestamp
            self.edges[taken.key].append((index, times.to_text(stamp)))

    def _reached(self, marks: list[Mark], taken: Taken) -> list[int]:
        """The row indexes of the marks that these rows reach.

        Those marks are removed from the list.
        """
        found: list[int] = []
        if not marks:
            return found
        _, offsets, stamps = np.frombuffer(taken.positions, "<i8").reshape(-1, 3).T
        indexes, ends = (
            taken.first_index + np.arange(len(offsets)),
            stamps + max(self._every - 1, 0),
        )
        measures = {"index": indexes, "offset": offsets, "timestamp": ends}
        highest = {name: int(values.max()) for name, values in measures.items()}
        lines, left = set(offsets.tolist()), []
        for name, value in marks:
            if name == "line" and value in lines:
                found.append(int(indexes[np.argmax(offsets == value)]))
            elif name != "line" and value <= highest[name]:
                found.append(int(indexes[np.argmax(measures[name] >= value)]))
            else:
                left.append((name, value))
        marks[:] = left
        return found

    def _marks_of(self, key: bytes) -> list[Mark]:
        if key not in self.unreached:
            self.unreached[key] = [*self.given.get(key, ()), *self.given.get(EVERY_KEY, ())]
        return self.unreached[key]


def _plain(label: Any) -> Any:
    """0 for all ways to say "no", and one value for "1", "1.0" and true."""
    if isinstance(label, str):
        word = label.strip().lower()
        number = {"false": 0, "no": 0, "true": 1, "yes": 1}.get(word)
        label = numbers.parse(word.replace(",", "."), ".") if number is None else number
        label = word if label is None else label
    return 0 if label is None or (isinstance(label, float) and math.isnan(label)) else label


def read_labels(path: Path, chosen: Format) -> dict[bytes, list[Mark]]:
    """Read a table with a column of indexes, offsets or times, and perhaps one of keys."""
    marks, plain = defaultdict(list), Format(date_order=chosen.date_order, zone=chosen.zone)
    with opening(str(path)) as opened:
        for member, is_workbook in archives.unpacked(opened):
            content = read_content(member, is_workbook, plain, FileOptions())
            table = content if isinstance(content, Table) else _as_table(member.name, content[1])
            for key, mark in _marks_in(
                table, dataclasses.replace(plain, key_fields=chosen.key_fields)
            ):
                marks[key or EVERY_KEY].append(mark)
    return marks


def _marks_in(table: Table, chosen: Format) -> Iterable[tuple[bytes, Mark]]:
    columns = {fold(n): i for i, n in enumerate(table.names) if table.kinds[i] != "empty"}
    if list(columns) in (["0"], ["0", "1"]) and table.kinds[len(columns) - 1] == "number":
        columns = dict(zip(("key", "index")[-len(columns) :], columns.values(), strict=True))
    elif list(columns) == ["0", "1"]:
        columns["key"] = columns.pop("0")
    keyed = [columns[name] for name in _KEY_NAMES if name in columns][:1]
    keyed = keyed or [columns[fold(name)] for name in chosen.key_fields if fold(name) in columns]
    count = next((name for name in _COUNTS if name in columns), None)
    free = [i for i in columns.values() if i not in keyed]
    time = None if count else TimeColumn.find(table, free, None, chosen)[0]
    if not count and not time and "timestamp" in columns:
        time = TimeColumn.find(table, free, columns["timestamp"], chosen)[0]
    for assumption in time.assumptions if time else ():
        log.warning("%s: %s", table.name, assumption)
    for chunk in table.chunks:
        if time:
            values = time.read(chunk)
            is_wrong = values <= UNREADABLE
        elif count:
            values = table.floats(chunk, columns[count])
            is_wrong = ~((values >= 0) & (values == np.floor(values)) & np.isfinite(values))
        else:
            raise UserError(
                f"{table.name} needs a column named index or offset, or one of times; it has "
                f"{abridge(table.names)}"
            )
        if is_wrong.any():
            wanted = "a time" if time else "a whole number from 0"
            raise UserError(f"{table.name}, line {chunk.lines[is_wrong][0]}: it needs {wanted}")
        keys, key_of = joined_cells(chunk, keyed)
        measure = _COUNTS[count] if count else "timestamp"
        yield from ((keys[k], (measure, int(v))) for k, v in zip(key_of, values, strict=True))


def _as_table(name: str, messages: Iterable[Message]) -> Table:
    try:
        rows = [json.loads(message.value or b"") for message in messages]
        columns = {field: pa.array([str(row[field]) for row in rows]) for field in rows[0]}
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{name} is not JSON records with like fields: {error}") from None
    return Table(name, [*columns], iter([Chunk(np.arange(len(rows)) + 1, [*columns.values()])]))
