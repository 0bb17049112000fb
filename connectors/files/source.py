"""Files as a Bytewax source, one after another."""

import contextlib
import dataclasses
import itertools
import json
import math
import os
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bytewax.inputs import DynamicSource, StatelessSourcePartition

from connectors import times
from connectors.errors import UserError, halts_on_error, log
from connectors.files import numbers
from connectors.files.binary import read_binary
from connectors.files.columns import TIME_NAMES, Plan, fold, plan_columns
from connectors.files.delimited import read_delimited
from connectors.files.opening import STDIN, Opened
from connectors.files.table import Chunk, FileOptions, Table
from connectors.formats import Format
from connectors.records import ABSENT, Fetched

_LINES_AT_ONCE = 2000


class FileSource(DynamicSource[Fetched]):
    """Each file is one key, unless `chosen.key_field` names a column of keys."""

    def __init__(self, paths: Sequence[str], chosen: Format, options: FileOptions) -> None:
        for path in paths:
            if path != STDIN and (not Path(path).exists() or Path(path).is_dir()):
                raise UserError(f"{path} is not a file: check the path")
        self.format, self._options = chosen, options
        self.total = sum(Path(path).stat().st_size for path in paths if path != STDIN)
        self.done = 0
        self._spellings: dict[str, str] = {}
        self._described: set[str] = set()
        batches = self._read_all(paths)
        # Reading ahead brings faults to light early, and finds the time field of JSON Lines.
        self.batches = itertools.chain(list(itertools.islice(batches, 1)), batches)

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_Part":
        return _Part(self.batches)

    def _read_all(self, paths: Sequence[str]) -> Iterator[Fetched]:
        finished = 0
        for path, key in zip(paths, _keys_for(paths), strict=True):
            with opening(path) as opened:
                for fetched in self._read(opened, os.fsencode(key)):
                    self.done = finished + opened.bytes_read
                    yield fetched
            finished += Path(path).stat().st_size if path != STDIN else 0

    def _read(self, opened: Opened, key: bytes) -> Iterator[Fetched]:
        table = read_binary(opened)
        if table is None:
            lines = opened.lines(self._options.encoding)
            head = list(itertools.islice(lines, 20))
            filled = [line.strip() for line in head if line.strip()]
            objects = [line for line in filled if line.startswith("{")]
            first = objects[0] if 2 * len(objects) > len(filled) else next(iter(filled), "")
            lines = itertools.chain(head, lines)
            if _is_json_lines(opened.name, first):
                self._find_time_field(opened.name, first)
                return _json_batches(lines, key)
            table = read_delimited(opened.name, lines, self._options)
        plan = plan_columns(opened.name, table, self.format)
        if (description := plan.describe(table.names)) not in self._described:
            self._described.add(description)
            log.info("%s: %s", opened.name, description)
            for warning in plan.warnings:
                log.warning("%s: %s", opened.name, warning)
        names = [table.names[i] for i in plan.channels]
        if self.format.key_field and len(set(map(fold, names))) == len(names):
            # A key may go on in a file that spells its columns differently.
            names = [self._spellings.setdefault(fold(name), name) for name in names]
        return _table_batches(opened.name, table, plan, tuple(names), key)

    def _find_time_field(self, name: str, first_line: str) -> None:
        document = json.loads(first_line)
        if self.format.time_field or self.done or not isinstance(document, dict):
            return
        found = [field for field in document if fold(field) in TIME_NAMES]
        if len(found) == 1 and found[0] not in (*self.format.fields, *self.format.ignored):
            self.format = dataclasses.replace(self.format, time_field=found[0])
            log.info("%s: time: %s", name, found[0])


class _Part(StatelessSourcePartition[Fetched]):
    def __init__(self, batches: Iterator[Fetched]) -> None:
        self._batches = batches

    @halts_on_error
    def next_batch(self) -> list[Fetched]:
        return [next(self._batches)]


@contextlib.contextmanager
def opening(path: str) -> Iterator[Opened]:
    try:
        with contextlib.closing(Opened(path)) as opened:
            yield opened
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise UserError(f"cannot read {path} ({cause}): check the file") from None


def _keys_for(paths: Sequence[str]) -> list[str]:
    """Each file's name without its ending, with as many folders as it takes to tell them apart."""
    files = [Path("stdin" if path == STDIN else path).absolute() for path in paths]
    bare = [(f.with_suffix("") if f.suffix.lower() == ".gz" else f).with_suffix("") for f in files]
    for candidates in (bare, files):
        for depth in range(1, max(len(file.parts) for file in files) + 1):
            keys = ["/".join(file.parts[-depth:]) for file in candidates]
            if len(set(keys)) == len(keys):
                return keys
    raise UserError("a file is named twice: give each once")


def _is_json_lines(name: str, first_line: str) -> bool:
    if not first_line.startswith(("{", "[")):
        return False
    try:
        document = json.loads(first_line)
    except (ValueError, RecursionError):
        if len(first_line) > 1 and not first_line.startswith(('{"', "[{", "[[")):
            return False  # a title in brackets
        document = [[]]
    if isinstance(document, list) and any(isinstance(item, dict | list) for item in document):
        raise UserError(f"{name} is not JSON Lines: put one whole record on each line")
    return True


def _positions(lines: Sequence[int], stamps: Sequence[int] | int) -> Any:
    positions = np.empty((len(lines), 3), np.int64)
    positions[:, 0], positions[:, 1], positions[:, 2] = ABSENT, lines, stamps
    return positions


def _json_batches(lines: Iterator[str], key: bytes) -> Iterator[Fetched]:
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    while rows := list(itertools.islice(filled, _LINES_AT_ONCE)):
        values = [line.strip().encode() for _, line in rows]
        yield Fetched([key] * len(rows), values, _positions([n for n, _ in rows], ABSENT))


def _table_batches(
    name: str, table: Table, plan: Plan, names: tuple[str, ...], key: bytes
) -> Iterator[Fetched]:
    empty = [i for i, reason in plan.left_out.items() if reason == "empty"]
    for chunk in table.chunks:
        for i in [i for i in empty if not all(map(numbers.is_missing, chunk.columns[i]))]:
            empty.remove(i)
            log.warning(
                "%s: the column %r was left out as empty, but has values later: see --fields",
                *(name, table.names[i]),
            )
        rows = np.column_stack([table.to_numbers(chunk, i) for i in plan.channels])
        keys = [key] * len(rows) if plan.key is None else as_keys(chunk.columns[plan.key])
        yield Fetched(
            keys,
            np.ascontiguousarray(rows).view(f"V{8 * len(names)}").ravel().tolist(),
            _positions(chunk.lines, _timestamps(name, table, plan, chunk) if plan.time else ABSENT),
            names,
            None if plan.label is None else list(chunk.columns[plan.label]),
        )


def as_keys(cells: Sequence[Any]) -> list[bytes | None]:
    def as_key(cell: Any) -> bytes | None:
        if cell is None or isinstance(cell, bytes):
            return cell
        if isinstance(cell, float):  # integers turn so in a Parquet column with gaps
            cell = "" if math.isnan(cell) else int(cell) if cell.is_integer() else cell
        return unicodedata.normalize("NFC", str(cell).strip()).encode()

    known = {cell: as_key(cell) for cell in set(cells)}
    return [known.get(cell) for cell in cells]


def _timestamps(name: str, table: Table, plan: Plan, chunk: Chunk) -> list[int]:
    cells = chunk.columns[plan.time[0]]
    if len(plan.time) == 2:
        cells = [
            f"{day} {clock}" for day, clock in zip(cells, chunk.columns[plan.time[1]], strict=True)
        ]
    elif isinstance(cells, np.ndarray):
        cells = cells.tolist()
    elif table.kinds[plan.time[0]] == "number":
        cells = [cell.replace(",", ".") for cell in cells]
    stamps = []
    for line, cell in zip(chunk.lines, cells, strict=True):
        try:
            stamps.append(times.to_milliseconds(cell, plan.day_first))
        except ValueError as error:
            if not numbers.is_missing(str(cell)):
                remedy = "give --date-order" if "month" in str(error) else "mend or ignore it"
                raise UserError(
                    f"{name}, line {line}, column {table.names[plan.time[0]]!r}: cannot read "
                    f"{str(cell)[:40]!r} ({error}); {remedy}"
                ) from None
            stamps.append(ABSENT)
    return stamps
