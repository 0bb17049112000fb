"""How a part of the detector declares its state. Each field is stored under its name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsr_core.compiled import Floats, Record, Records, Singles
from gsr_core.settings import Settings

DOUBLES, SINGLES, SHORTS = TABLES = range(3)

Count = int | Callable[[Settings], int]


class Part(NamedTuple):
    """One part's state: a head of scalar fields, and tables with a column for each channel.

    Levels are kept in double precision, since they may lie far from 0. Scales need only single.
    """

    head: Record
    windows: Records
    line: Floats
    """Only the ratios use these: a record for each scanning window, and a number for each row."""
    doubles: Floats
    singles: Singles
    shorts: NDArray[np.uint16]


class Fields:
    """Gives Python attribute access to a head's fields, as a kernel has.

    `np.record` does the same, but so slowly that it would take a fifth of the time of an event.
    """

    __slots__ = ("_record",)
    _record: np.void

    def __init__(self, record: np.void) -> None:
        object.__setattr__(self, "_record", record)

    def __getitem__(self, name: str) -> Any:
        value = self._record[name]
        return Fields(value) if type(value) is np.void else value

    def __setitem__(self, name: str, value: Any) -> None:
        self._record[name] = value

    __getattr__, __setattr__ = __getitem__, __setitem__


class Rows(NamedTuple):
    name: str
    length: Count
    default: float


class Schema:
    """The fields of a part's head, and the rows of its tables.

    >>> state = Schema("example", [("count", "<i8")])
    >>> state.singles("sums", 3), state.singles("last")
    (0, 3)
    """

    def __init__(self, name: str, head: list[Any], **defaults: float) -> None:
        self.name, self.head, self.defaults = name, np.dtype(head), defaults
        self.tables: tuple[list[Rows], ...] = tuple([] for _ in TABLES)

    def doubles(self, name: str, length: Count = 1, default: float = 0.0) -> int:
        """Add rows, and return the number of the first. Only the last may vary in length."""
        return self._add(DOUBLES, Rows(name, length, default))

    def singles(self, name: str, length: Count = 1, default: float = 0.0) -> int:
        return self._add(SINGLES, Rows(name, length, default))

    def shorts(self, name: str, length: Count = 1, default: int = 0) -> int:
        return self._add(SHORTS, Rows(name, length, default))

    def copy(self, name: str, **defaults: float) -> "Schema":
        """The same fields under another name."""
        other = Schema(name, self.head.descr, **self.defaults | defaults)
        other.tables = self.tables
        return other

    def _add(self, table: int, rows: Rows) -> int:
        lengths = [each.length for each in self.tables[table]]
        self.tables[table].append(rows)
        return sum(lengths)  # type: ignore[arg-type]
