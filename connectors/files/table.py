"""The common form of all table files."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from connectors import times
from connectors.errors import UserError
from connectors.files import numbers
from connectors.files.number_columns import NumberColumns, as_floats
from connectors.records import Indexes

Kind = Literal["number", "time", "text", "empty"]

SPARE_COLUMNS = 1000
"""How many more columns than --max-channels a table may have."""

_JUDGED_CELLS = 40


class Chunk(NamedTuple):
    lines: Indexes
    """Each row's line in the file, or its number from 1."""
    columns: Sequence[Any]
    """Arrow arrays."""

    def where(self, kept: Any) -> "Chunk":
        return Chunk(self.lines[kept], [column.filter(kept) for column in self.columns])


class Table:
    """Each column's type is inferred from the first chunk, which is kept as `sample`."""

    def __init__(
        self,
        name: str,
        names: Sequence[str],
        chunks: Iterator[Chunk],
        decimal: str | None = None,
        preamble: str = "",
    ) -> None:
        chunks = (chunk for chunk in chunks if len(chunk.lines))
        sample = next(chunks, None)
        if sample is None:
            raise UserError(f"{name} has no rows")
        self.name, self.preamble, self.sample = name, preamble, sample
        self.chunks = itertools.chain([sample], chunks)
        self.is_named = [bool(each) for each in names]
        self.names = _distinct([each or str(i) for i, each in enumerate(names)])
        self.kinds = [_kind_of_array(column) for column in sample.columns]
        numeric = {i: sample.columns[i] for i, kind in enumerate(self.kinds) if kind == "number"}
        self.numbers = NumberColumns(name, self.names, numeric, decimal)

    def floats(self, chunk: Chunk, column: int) -> Any:
        """The column's numbers, with NaN for missing values."""
        return self.numbers.read(column, chunk.columns[column], chunk.lines)

    def texts(self, column: int, most: int = _JUDGED_CELLS) -> list[str]:
        """Some of the sample's cells that are not missing."""
        return _some_texts(self.sample.columns[column], most)


def check_columns(name: str, count: int, max_channels: int) -> None:
    if count > max_channels + SPARE_COLUMNS:
        raise UserError(
            f"{name} has too many columns: {count:,}, where --max-channels is {max_channels:,}"
        )


def kind_of(cells: Sequence[str]) -> Kind:
    filled = [cell for cell in cells if not numbers.is_missing(cell)]
    if not filled:
        return "empty"
    words = [cell for cell in filled if not numbers.is_number(cell)]
    if 2 * len(words) <= len(filled):
        return "number"
    if 2 * sum(map(times.is_time, words)) > len(filled):
        return "time"
    families = Counter(numbers.unit_family(cell) for cell in words)
    strays = {cell for cell in words if numbers.unit_family(cell) is None}
    del families[None]
    counted = len(filled) - len(words) + max(families.values(), default=0)
    # A logger's one word for "missing" may fill most of a column of numbers.
    is_sparse = len(strays) == 1 and len(set(filled)) > 4 and len(families) < 2
    return "number" if 2 * counted > len(filled) or is_sparse else "text"


def _kind_of_array(column: Any) -> Kind:
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return "time"
    if not pa.types.is_string(column.type):
        is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        return "number" if is_number else "text"
    if column.null_count == len(column):
        return "empty"
    first = column.drop_null()[:200]
    return "number" if as_floats(first) is not None else kind_of(_some_texts(column, 200))


def _some_texts(column: Any, most: int) -> list[str]:
    def some(cells: Any) -> list[str]:
        spread = cells.drop_null()[:: 1 + len(cells) // most].to_pylist()
        return [text for cell in spread if not numbers.is_missing(text := str(cell).strip())]

    found = some(column)
    return found if len(found) > most / 4 or len(column) < most else some(column.unique())


def _distinct(names: list[str]) -> list[str]:
    """
    >>> _distinct(["latency", "latency", "a"])
    ['latency', 'latency (2)', 'a']
    """
    taken, counts, found = set(names), Counter[str](), []
    for name in names:
        counts[name] += 1
        while counts[name] > 1 and f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        found.append(f"{name} ({counts[name]})" if counts[name] > 1 else name)
    return found
