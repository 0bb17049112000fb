"""Decides, once per kind of document, which of its leaves are key, time, name and channels."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from connectors.formats.choices import FIELD_FLAGS, Format, Selection
from connectors.names import fold, matching, rejoined
from connectors.records import Shape, UnusableError, names_of
from connectors.time_names import (
    TIME_NAMES,
    is_part_of_a_time,
    likeliest_time,
    may_name_a_time,
    names_a_time,
    time_in_parts,
)


@dataclass(slots=True)
class Plan:
    """Its numbers are indexes into a document's leaves."""

    key: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    """One leaf, a time of day and its date, or seconds and their nanoseconds."""
    name: list[int] = field(default_factory=list)
    label: int | None = None
    example: int | None = None
    categories: list[int] = field(default_factory=list)
    maybe_times: list[int] = field(default_factory=list)
    """Channels that count as missing whenever their value looks like a time since 1970."""
    nested_times: dict[int, str] = field(default_factory=dict)
    """If there is no `time`: leaves like data.time, with their paths.

    They may also be durations.
    """
    shape: Shape = Shape(0)  # noqa: RUF009
    """In long form, its names are the suffixes that each value adds to the series' name."""
    cells: Callable[[list[Any]], Sequence[Any]] = list


def array_shape(length: int, selection: Selection) -> tuple[Shape, list[int]]:
    """An array's channels are unnamed, unless some are selected by their indexes."""
    names = names_of(length)
    picked = selection.pick(names)
    if not picked:
        raise _none_chosen()
    is_whole = picked == list(range(length))
    return Shape(length if is_whole else tuple(names[i] for i in picked)), picked


class Planner:
    def __init__(self, chosen: Format, selection: Selection) -> None:
        self._format, self._selection = chosen, selection
        self._prefix = f"{chosen.vector_path}." if chosen.vector_path else ""

    def plan(self, paths: list[str], arrays: set[str]) -> Plan:
        """`paths` lead to the leaves, and `arrays` to arrays of leaves. "" is the root."""
        chosen = self._format
        plan = Plan(key=self._find(chosen.key_fields, paths, "no_key"), time=self._time(paths))
        if not plan.time:
            plan.nested_times = {
                i: path
                for i, path in enumerate(paths)
                if "." in path
                and names_a_time(path.rpartition(".")[2])
                and not self._is_named(path)
            }
        if chosen.label_field:
            plan.label = next(iter(self._places(chosen.label_field, paths)), None)
        taken = {*plan.key, *plan.time, plan.label}
        if chosen.has_texts:
            bare = [path.removeprefix(self._prefix) for path in paths]
            plan.example = next(iter(self._selection.named("--example-field", bare)), None)
            plan.categories = [
                i for i in self._selection.named("--categories", bare) if i not in taken
            ]
            taken |= {plan.example} - {*plan.categories}
        if chosen.name_fields:
            names = self._find(chosen.name_fields, paths, "undecodable")
            picked = self._find(chosen.value_fields or ("value",), paths, "undecodable")
            plan.name = [i for i in names if i not in taken and i not in picked] or names
            ends = [f".{paths[i].removeprefix(self._prefix)}" for i in picked]
            is_lone = len(chosen.value_fields) < 2 and "*" not in "".join(chosen.value_fields)
            plan.shape = Shape(("",) if is_lone and len(picked) == 1 else tuple(ends))
        else:
            plan.shape, picked = self._channels(paths, arrays, taken)
            plan.maybe_times = (
                [] if chosen.fields else [i for i in picked if may_name_a_time(paths[i])]
            )
            # A category may lie beside the vector that holds the other channels.
            if outside := [i for i in plan.categories if i not in picked]:
                layout = (*names_of(plan.shape.layout), *(bare[i] for i in outside))
                plan.shape, picked = plan.shape._replace(layout=layout), picked + outside
        is_run = picked == list(range(picked[0], picked[0] + len(picked)))
        plan.cells = itemgetter(slice(picked[0], picked[-1] + 1)) if is_run else itemgetter(*picked)
        return plan

    def roles_among(self, names: Sequence[str]) -> set[int]:
        """The indexes of a stored key's channels that are now used as key, time or label."""
        wanted = (*self._format.key_fields, self._format.time_field or "")
        if self._format.example_field not in (None, *self._format.categories):
            wanted += (self._format.example_field or "",)
        return {
            i for name in wanted if name for i in matching(name.removeprefix(self._prefix), names)
        }

    def _channels(
        self, paths: list[str], arrays: set[str], taken: set[Any]
    ) -> tuple[Shape, list[int]]:
        root, prefix = self._format.vector_path or "", self._prefix
        inside = [i for i, path in enumerate(paths) if path == root or path.startswith(prefix)]
        if not inside:
            detail = f"it has no field {root!r}" if root else "it holds no numbers"
            raise UnusableError("undecodable", detail)
        names = [paths[i].removeprefix(prefix) for i in inside]
        is_array = root in arrays or [paths[i] for i in inside] == [root]
        if f"{prefix}values" in arrays and not self._selection.named("--fields", names):
            inside = [i for i in inside if paths[i].startswith(f"{prefix}values.")]
            is_array = True
        if is_array:
            inside = [i for i in inside if i not in taken]
            shape, picked = array_shape(len(inside), self._selection)
            return shape, [inside[i] for i in picked]

        is_chosen = bool(self._format.fields)
        picked = [
            i
            for i in self._selection.pick(names)
            if inside[i] not in taken and (is_chosen or not _is_a_time(names[i]))
        ]
        places = {names[i]: inside[i] for i in picked}
        if not places:
            raise (
                _none_chosen() if is_chosen else UnusableError("undecodable", "it holds no numbers")
            )
        return Shape(tuple(places), self._selection.are_all_among(names)), [*places.values()]

    def _time(self, paths: list[str]) -> list[int]:
        if self._format.time_field:
            places = self._find((self._format.time_field,), paths, "undecodable")
            return [places[i] for i in time_in_parts([paths[i] for i in places]) or [0]]
        # A reading's own time takes precedence over that of its envelope.
        for prefix in dict.fromkeys((self._prefix, "")):
            folded = {
                fold(path.removeprefix(prefix)): i
                for i, path in enumerate(paths)
                if path.startswith(prefix) and path.removeprefix(prefix) not in self._format.fields
            }
            known = [name for name in TIME_NAMES if name in folded]
            for name in known or filter(names_a_time, folded):
                has_date = name == "time" and "date" in folded
                return [folded[name], folded["date"]] if has_date else [folded[name]]
        names = [path.removeprefix(self._prefix) for path in paths]
        named = {i for flag in FIELD_FLAGS for i in self._selection.named(flag, names)}
        free = ["" if i in named else path for i, path in enumerate(paths)]
        found = likeliest_time(free)
        return time_in_parts(free) or ([] if found is None else [found])

    def _is_named(self, path: str) -> bool:
        name = path.removeprefix(self._prefix)
        return any(self._selection.named(flag, [name]) for flag in FIELD_FLAGS)

    def _find(self, patterns: Sequence[str], paths: list[str], reason: str) -> list[int]:
        found: list[int] = []
        for pattern in rejoined(patterns, paths):
            places = sorted(self._places(pattern, paths), key=paths.__getitem__)
            if not places and (not found or "*" not in pattern):
                raise UnusableError(reason, f"it has no field {pattern!r}")
            found += places
        return list(dict.fromkeys(found))

    def _places(self, pattern: str, paths: list[str]) -> list[int]:
        return matching(pattern, paths) or matching(self._prefix + pattern, paths)


@functools.lru_cache(maxsize=2**14)
def _is_a_time(name: str) -> bool:
    return fold(name) in TIME_NAMES or is_part_of_a_time(name)


def _none_chosen() -> UnusableError:
    return UnusableError("wrong_shape", "it has none of the chosen fields")
