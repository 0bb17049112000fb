"""Splits a parsed document into its leaves and an outline of its structure."""

import contextlib
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from connectors.records import UnusableError, names_of

Outline = Any
"""A document's structure, without its values.

A leaf is None. An object of leaves is its fields' names, and an array of leaves its length. Any
other node is `_NESTED`, then those names or that length, then each child's outline.
"""

MAX_DEPTH = 32

_NESTED = object()
CONTAINERS = frozenset({dict, list})


def unquoted(node: Any) -> Any:
    """Parse JSON that is embedded in a string, which is how bridges often forward a message."""
    if type(node) is str and node.startswith(("{", "[")):
        with contextlib.suppress(msgspec.DecodeError, UnicodeError, RecursionError):
            return msgspec.json.decode(node)
    return node


def flatten(node: Any, leaves: list[Any], depth: int) -> Outline:
    if type(node) not in CONTAINERS:
        leaves.append(node)
        return None
    is_object = type(node) is dict
    children = node.values() if is_object else node
    if CONTAINERS.isdisjoint(map(type, children)):
        leaves += children
        return tuple(node) if is_object else len(node)
    if depth >= MAX_DEPTH:
        raise UnusableError("too_deep", f"it is nested more than {MAX_DEPTH} levels deep")
    outlines = [flatten(child, leaves, depth + 1) for child in children]
    return _NESTED, tuple(node) if is_object else len(node), *outlines


def leaf_paths(outline: Outline, path: str, arrays: set[str]) -> Iterator[str]:
    if outline is None:
        yield path
        return
    prefix = f"{path}." if path else ""
    if isinstance(outline, tuple) and outline[:1] == (_NESTED,):
        for name, inner in zip(names_of(outline[1]), outline[2:], strict=True):
            yield from leaf_paths(inner, f"{prefix}{name}", arrays)
        return
    if isinstance(outline, int):
        arrays.add(path)
    yield from (f"{prefix}{name}" for name in names_of(outline))


def path_lengths(outline: Outline, prefix: int = 0) -> tuple[int, int]:
    """The longest and the total length of the leaves' paths, without building them.

    >>> path_lengths(flatten({"cpu": {"a": 1, "bb": 2}, "x": 3}, [], 1))
    (6, 12)
    """
    if outline is None:
        return prefix, prefix
    prefix += bool(prefix)  # the dot
    if isinstance(outline, tuple) and outline[:1] == (_NESTED,):
        children = zip(names_of(outline[1]), outline[2:], strict=True)
        lengths = [path_lengths(inner, prefix + len(str(name))) for name, inner in children]
        return max(longest for longest, _ in lengths), sum(total for _, total in lengths)
    own = [prefix + len(str(name)) for name in names_of(outline)]
    return max(own, default=0), sum(own)


def leaf_columns(nodes: list[Any]) -> list[list[Any]] | None:
    """A column for each leaf of the first node, with that leaf from all nodes. None if their
    structures differ. Where the first has a leaf, the others may have anything."""
    kind = type(nodes[0])
    if kind not in CONTAINERS:
        return [nodes]
    outlines = [*map(list if kind is dict else len, nodes)] if {*map(type, nodes)} == {kind} else []
    if not outlines or outlines.count(outlines[0]) < len(nodes):
        return None
    children = [*chain.from_iterable(map(dict.values, nodes) if kind is dict else nodes)]
    columns, count = [], len(nodes[0])
    for i in range(count):
        is_a_reading = kind is list and type(children[i]) in CONTAINERS
        if is_a_reading or (inner := leaf_columns(children[i::count])) is None:
            return None
        columns += inner
    return columns
