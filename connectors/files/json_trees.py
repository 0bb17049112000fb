"""Looks into a JSON document whose layout is not known beforehand."""

from typing import Any

from connectors import times

HEADINGS = ("columns", "labels", "fields", "header", "headers")
"""The field names under which a document may list the names of its columns."""


def inside(node: Any, *path: str) -> Any:
    for name in path:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def having(items: Any, **kinds: type) -> list[dict[str, Any]]:
    objects = (item for item in items if isinstance(item, dict)) if isinstance(items, list) else ()
    return [o for o in objects if all(isinstance(o.get(n), kind) for n, kind in kinds.items())]


def under(names: list[Any], rows: list[list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(map(str, names), row, strict=False)) for row in rows]


def is_a_time(cell: Any) -> bool:
    """Whether the value is surely a time, even without a name that says so."""
    if not isinstance(cell, str):
        return times.is_recent_count(cell)
    try:
        return times.is_recent_count(float(cell))
    except ValueError:
        return ":" in cell and times.is_time(cell)
