"""Records with named fields, such as parsed JSON, as named columns with times."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gsr_core.moments import is_time, moments_of
from gsr_core.tables import Column, Columns, is_vector, numbers_in


def as_mappings(values: object) -> list[Mapping[Any, Any]] | None:
    """One record or a list of them, as a list. None for anything else."""
    if isinstance(values, Mapping):
        return [values]
    if isinstance(values, list | tuple) and values and isinstance(values[0], Mapping):
        if not all(isinstance(record, Mapping) for record in values):
            raise ValueError("either all rows have named fields, or none has")
        return list(values)
    return None


def columns_of_mappings(
    records: Sequence[Mapping[Any, Any]], known: Sequence[str], categories: Sequence[str]
) -> Columns:
    """A field that a record lacks is missing there. The first that holds times gives the times.

    The `known` fields and the categories get a column, even if no record has them.
    """
    flat = [dict(_leaves(record, "")) for record in records]
    names = dict.fromkeys([*(name for record in flat for name in record), *known, *categories])
    named: dict[str, Column] = {name: [record.get(name) for record in flat] for name in names}
    for name, cells in named.items():  # What begins as a number is a channel, whatever follows.
        first = next((cell for cell in cells if cell is not None), None)
        if name not in categories and isinstance(first, numbers.Real):
            named[name] = np.asarray(numbers_in(cells, is_needed=True))
    dated = (name for name, cells in named.items() if any(map(is_time, cells)))
    if (clock := next(dated, None)) is None:
        return Columns(named)
    times = [cell if is_time(cell) else None for cell in named.pop(clock)]
    return Columns(named, moments_of(times, len(records)))


def _leaves(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Nested fields are named by their paths, as in "sensors.flow" and "embedding.0"."""
    if isinstance(node, Mapping) or is_vector(node):
        for name, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from _leaves(child, f"{path}.{name}" if path else str(name))
    else:
        yield path, node
