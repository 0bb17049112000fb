"""What every kind of table file is reduced to, and the user's choices about reading one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Kind = Literal["number", "time", "text", "empty"]

SAMPLE_ROWS = 1000
"""What a column holds is judged by this many rows."""


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None


class Chunk(NamedTuple):
    lines: Sequence[int]
    """Each row's line in the file, or its number from 1."""
    columns: Sequence[Any]
    """Per column, a sequence of cells."""


@dataclass
class Table:
    names: list[str]
    kinds: list[Kind]
    sample: Chunk
    chunks: Iterator[Chunk]
    """All rows, the sample's too."""
    to_numbers: Callable[[Chunk, int], NDArray[np.float64]]
    """One column of a chunk, with NaN for missing values."""


def rows_per_chunk(width: int) -> int:
    return max(16, min(8192, 250_000 // width))
