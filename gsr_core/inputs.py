"""Tells which form of input a caller has given."""

from collections.abc import Sequence
from typing import Any

from gsr_core import frames, mappings
from gsr_core.tables import Columns


def named_columns(
    values: Any, known: Sequence[str], categories: Sequence[str], dimension: int
) -> Columns | None:
    """Of a frame, a Series or records with named fields. None for an array.

    `known` are the names of the channels so far, and `dimension` their count.
    """
    if frames.is_frame(values):
        return frames.columns_of(values, categories)
    if frames.is_a_column(values, dimension):
        return frames.columns_of_series(values, known, categories)
    if records := mappings.as_mappings(values):
        return mappings.columns_of_mappings(records, known, categories)
    return None


def category_positions(categories: Sequence[str], names: Sequence[str], width: int) -> list[int]:
    """Without names, a category is given by its position."""
    names = names or [str(position) for position in range(width if categories else 0)]
    if lacking := [name for name in categories if name not in names]:
        raise ValueError(f"the category {lacking[0]!r} is none of the channels")
    return sorted(map(names.index, categories))
