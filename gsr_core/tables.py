"""Named columns as a detector's rows. `frames` and `mappings` bring their input into this form."""

import contextlib
import hashlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gsr_core.compiled import Floats
from gsr_core.moments import Moments

_LONGEST_VALUE = 200

Column = Floats | list[Any]
"""Numbers with NaN for gaps, or cells of any kind with None for them."""


class Columns(NamedTuple):
    named: Mapping[str, Column]
    moments: Moments | None = None


class Table(NamedTuple):
    rows: Floats
    names: tuple[str, ...]
    moments: Moments | None
    value_names: dict[float, str]
    """The text of each code that its categories have."""


def as_table(columns: Columns, known: Sequence[str], categories: Sequence[str]) -> Table:
    """Take the `known` columns in that order. If none are known, take categories and numbers."""
    named, value_names = dict(columns.named), dict[float, str]()
    for name in known:  # A column of vectors that are all null shows no positions.
        whole = named.get(name.rpartition(".")[0])
        if name not in named and whole is not None and all(c is None or c != c for c in whole):
            named[name] = np.full(len(whole), np.nan)
    if lacking := [name for name in known or categories if name not in named]:
        raise ValueError(f"the frame lacks the columns {listed(lacking)}")
    chosen = {}
    for name in known or named:
        if name in categories:
            chosen[name] = _codes(named[name], value_names)
        elif (numbers := numbers_in(named[name], is_needed=bool(known))) is not None:
            chosen[name] = numbers
    if not chosen:
        raise ValueError("the frame has no column of numbers")
    vectors = {name.rpartition(".")[0] for name in chosen}
    if left := [name for name in named if name not in chosen and name not in vectors]:
        why = "are not among the numeric ones of the first frame" if known else "hold no numbers"
        warnings.warn(f"the columns {listed(left)} {why}, and are left out", stacklevel=4)
    return Table(np.column_stack([*chosen.values()]), tuple(chosen), columns.moments, value_names)


def is_vector(cell: object) -> bool:
    return isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim == 1)


def expanded(name: str, cells: list[Any]) -> dict[str, Column]:
    """A column of vectors as one for each position, named like "embedding.0". Others stay."""
    vectors = [cell for cell in cells if cell is not None]
    if not vectors or not all(map(is_vector, vectors)):
        return {name: cells}
    lengths = sorted({len(vector) for vector in vectors})
    try:
        block = np.full((len(cells), lengths[-1]), np.nan)
        block[[cell is not None for cell in cells]] = np.array(vectors, np.float64)
    except (TypeError, ValueError):
        if all(isinstance(item, str) for vector in vectors for item in vector):
            return {name: cells}  # They are tags, and are left out like any text.
        problem = f"from {lengths[0]} to {lengths[-1]} long" if lengths[1:] else "not all numbers"
        raise ValueError(f"the vectors in the column {name!r} are {problem}") from None
    return {f"{name}.{position}": values for position, values in enumerate(block.T)}


def numbers_in(column: Column, is_needed: bool) -> Floats | None:
    """Text is a missing value in a column that is already a channel. Any other is left out."""
    if isinstance(column, np.ndarray):
        return column
    values = np.full(len(column), np.nan)
    for i, cell in enumerate(column):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            values[i] = float(cell)
    gaps = sum(cell is None or (isinstance(cell, float) and cell != cell) for cell in column)
    return values if is_needed or np.isnan(values).sum() == gaps else None


def _codes(column: Column, value_names: dict[float, str]) -> Floats:
    """A code is a hash of the value's text, so it is the same in every batch."""
    cells = column.tolist() if isinstance(column, np.ndarray) else column
    texts = [None if cell is None or cell != cell else _text(cell) for cell in cells]
    codes: dict[str | None, float] = {None: np.nan}
    for text in dict.fromkeys(texts):
        if text is not None:
            digest = hashlib.sha256(text.encode(errors="replace")).digest()
            codes[text] = float(int.from_bytes(digest[:6]))
            value_names[codes[text]] = text
    return np.array([codes[text] for text in texts], np.float64)


def _text(cell: Any) -> str:
    """pandas turns whole numbers into floats once there is a gap, so 404.0 is 404."""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell)).lower()
    is_whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell) if is_whole else cell)[:_LONGEST_VALUE]


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:10])) + " and more" * (len(names) > 10)
