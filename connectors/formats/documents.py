"""Reads documents: the nested dicts and lists that JSON, Avro and Protobuf decode to."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

from connectors import times
from connectors.formats.base import Alike, Decoder, Memo, Reading
from connectors.formats.cells import joined_key, to_key, to_numbers
from connectors.formats.choices import Format
from connectors.formats.name_limits import check_name_length
from connectors.formats.outlines import (
    CONTAINERS,
    Outline,
    flatten,
    leaf_columns,
    leaf_paths,
    path_lengths,
    unquoted,
)
from connectors.formats.plans import Plan, Planner
from connectors.formats.texts import Texts, code_of, quote_of, value_of
from connectors.records import ABSENT, Shape, UnusableError, key_text, names_of, width


class DocumentDecoder(Decoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._planner = Planner(chosen, self.selection)
        self._plans: Memo[Outline, tuple[Plan | UnusableError, int]] = Memo()
        """Each plan is cached with the total length of its outline's names."""
        self._series: Memo[tuple[Any, ...], tuple[Shape, list[int]]] = Memo()

    def kept(self, names: Sequence[str]) -> list[int]:
        others = set() if self.format.is_long else self._planner.roles_among(names)
        return [i for i in super().kept(names) if i not in others]

    @abstractmethod
    def documents(self, value: bytes) -> list[Any]:
        """The documents in a message. Raises `UnusableError`."""

    def read(self, value: bytes, found: list[Reading]) -> None:
        documents = self.documents(value)
        if len(documents) == 1:
            self.read_document(documents[0], found)
        else:
            read_each(documents, self.read_document, found)

    def with_leaves(self, document: Any) -> Iterator[tuple[Reading, dict[str, Any]]]:
        """Each reading, with all the leaves of its part of the document, by path."""
        self.name_budget.renew()
        for part in _readings_in(document, self.format.vector_path):
            found, leaves = list[Reading](), list[Any]()
            self._read_one(part, found)
            paths = leaf_paths(flatten(part, leaves, 1), "", set())
            yield from zip(found, [dict(zip(paths, leaves, strict=True))], strict=False)

    def read_document(self, document: Any, found: list[Reading]) -> None:
        if type(document) is dict and not self.format.vector_path:
            self._read_one(document, found)
        else:
            read_each(_readings_in(document, self.format.vector_path), self._read_one, found)

    def read_alike_documents(self, documents: list[Any]) -> Alike | None:
        """A fast path for `read_document`, column by column, for wide records without a label. It
        raises `UnusableError` in the same cases."""
        outline, columns = flatten(documents[0], [], 1), leaf_columns(documents)
        if not columns:
            return None
        self.name_budget.renew()
        plan = self._plan(outline, len(columns))
        channels = {*map(id, plan.cells(columns))}
        others = chain.from_iterable(each for each in columns if id(each) not in channels)
        if not CONTAINERS.isdisjoint(map(type, others)):
            return None
        if plan.nested_times:
            cells = zip(*(columns[i] for i in plan.nested_times), strict=True)
            stamps = [self._nested_stamp(plan, each) for each in cells]
        else:
            stamps = self._stamps([columns[i] for i in plan.time])
        for i in plan.maybe_times:
            columns[i][:] = [None if times.is_recent_count(cell) else cell for cell in columns[i]]
        numbers, has_text = to_numbers([*chain.from_iterable(plan.cells(columns))], False)
        if has_text:
            return None
        parts = [[*map(to_key, columns[i])] for i in plan.key]
        keys = parts[0] if len(parts) == 1 else [*map(joined_key, zip(*parts, strict=True))]
        return Alike(plan.shape, numbers.reshape(-1, len(documents)).T.ravel(), keys, stamps)

    def _stamps(self, columns: list[list[Any]]) -> list[int]:
        """Parse each run of equal times once, since neighbouring records often share their time."""
        stamps, last, stamp, places = [], None, ABSENT, range(len(columns))
        for cells in zip(*columns, strict=True):
            if cells != last or type(cells[0]) is not str:
                last, stamp = cells, self._stamp(cells, places)
            stamps.append(stamp)
        return stamps

    def _read_one(self, document: Any, found: list[Reading]) -> None:
        leaves: list[Any] = []
        outline = flatten(document, leaves, 1)
        plan = self._plan(outline, len(leaves))
        key = None
        if plan.key:
            is_lone = len(plan.key) == 1
            key = to_key(leaves[plan.key[0]]) if is_lone else _joined(leaves, plan.key)
            self.name_budget.spend(len(key))
        stamp = self._stamp(leaves, plan.time) if plan.time else ABSENT
        if plan.nested_times:
            stamp = self._nested_stamp(plan, [leaves[i] for i in plan.nested_times])
        label = None if plan.label is None else leaves[plan.label]
        texts = _take_texts(plan, leaves) if self.format.has_texts else ()
        for i in plan.maybe_times:
            leaves[i] = None if times.is_recent_count(leaves[i]) else leaves[i]
        shape, cells = plan.shape, plan.cells(leaves)
        if plan.name:
            words = [to_key(leaves[i]) for i in plan.name]
            self.name_budget.spend(len(cells) * sum(map(len, words)))
            parts = (shape.layout, *words)
            shape, picked = self._series.get(parts) or self._name_series(parts)
            cells = [cells[i] for i in picked]
        if cells:
            found.append((key, stamp, shape, cells, (label, texts)))

    def _plan(self, outline: Outline, size: int) -> Plan:
        """`size` is its count of leaves. Raises `UnusableError`."""
        if known := self._plans.get(outline):
            plan, name_length = known
            self.name_budget.spend(name_length)
        else:
            plan = self._plan_and_remember(outline, size)
        if isinstance(plan, UnusableError):
            raise UnusableError(plan.reason, plan.detail)
        return plan

    def _plan_and_remember(self, outline: Outline, size: int) -> Plan | UnusableError:
        """The limits are checked first, since they are cheap and planning builds the names."""
        if size > 10 * self.format.max_channels + 1000:
            self.check_width(size)
        longest, total = path_lengths(outline)
        check_name_length(longest)
        self.name_budget.spend(total)
        plan: Plan | UnusableError
        try:
            plan = self._make_plan(outline)
        except UnusableError as error:
            plan = error.with_traceback(None)
        self._plans.keep(outline, (plan, total), size + 20, total)
        return plan

    def _make_plan(self, outline: Outline) -> Plan:
        arrays: set[str] = set()
        paths = [*leaf_paths(outline, "", arrays)]
        plan = self._planner.plan(paths, arrays)
        if plan.time and not self.format.time_field:
            self._announce_time(" + ".join(paths[i] for i in plan.time[::-1]))
        self.check_width(width(plan.shape.layout))
        return plan

    def _announce_time(self, name: str) -> None:
        news = f"records take their time from {name!r}, where that holds a date"
        self.hint(f"{news}: see --time-field", logging.INFO)

    def _nested_stamp(self, plan: Plan, cells: Sequence[Any]) -> int:
        """The first of the plan's `nested_times` that holds a date and not a duration."""
        for path, cell in zip(plan.nested_times.values(), cells, strict=True):
            is_text = type(cell) is str and not times.is_time_of_day(cell)
            stamp = self._stamp([cell], [0]) if is_text or times.is_recent_count(cell) else ABSENT
            if stamp != ABSENT:
                self._announce_time(path)
                return stamp
        return ABSENT

    def _name_series(self, parts: tuple[Any, ...]) -> tuple[Shape, list[int]]:
        name = ".".join(key_text(part) for part in parts[1:] if part)
        if not name:
            raise UnusableError("undecodable", "its series has no name")
        check_name_length(len(name) + max(map(len, names_of(parts[0]))))
        names = [name + end for end in names_of(parts[0])]
        picked = self.selection.pick(names)
        shape = Shape(tuple(names[i] for i in picked))
        return self._series.keep(parts, (shape, picked), 4, sum(map(len, names)))

    def _stamp(self, leaves: Sequence[Any], places: Sequence[int]) -> int:
        chosen, value = self.format, leaves[places[0]]
        if len(places) == 2 and type(value) is str and times.is_time_of_day(value):
            value = f"{leaves[places[1]]} {value}"
        elif (
            len(places) == 2 and type(value) is type(leaves[places[1]]) is int and 1e9 < value < 4e9
        ):
            value = value * 1000 + leaves[places[1]] % 10**9 // 10**6
        try:
            stamp = self.stamp_of(value)
        except ValueError as error:
            if chosen.time_field:
                detail = f"its field {chosen.time_field!r} gives no time: {error}"
                raise UnusableError("undecodable", detail) from None
            if isinstance(error, times.OrderError):
                self.hint("the records' dates are ambiguous, and are not used: give --date-order")
            return ABSENT
        # A field that was only guessed to be the time may hold the time elapsed in a run.
        is_elapsed = stamp < times.EARLIEST_GUESSED and not chosen.time_field
        return ABSENT if is_elapsed else stamp


def read_each(
    items: Sequence[Any], read: Callable[[Any, list[Reading]], None], found: list[Reading]
) -> None:
    """Read all parts, even if one is bad. The first error is raised at the end."""
    errors = []
    for item in items:
        try:
            read(item, found)
        except UnusableError as error:
            errors.append((error.reason, error.detail))
    if errors:
        raise UnusableError(*errors[0])


def _take_texts(plan: Plan, leaves: list[Any]) -> Texts:
    """Each category's leaf is replaced by its code."""
    quote = "" if plan.example is None else quote_of(leaves[plan.example])
    values = [value_of(leaves[i]) for i in plan.categories]
    for i, value in zip(plan.categories, values, strict=True):
        leaves[i] = code_of(value)
    return quote, *values


def _joined(leaves: list[Any], places: list[int]) -> bytes:
    return joined_key([to_key(leaves[i]) for i in places])


def _readings_in(node: Any, path: str | None) -> list[Any]:
    """An array of objects, at the root or at `path`, gives one document for each of them."""
    if type(node) is list and node and all(type(item) is dict for item in node):
        return [each for item in node for each in _readings_in(item, path)] if path else node
    if type(node) is list and not path and not CONTAINERS.isdisjoint(map(type, node)):
        raise UnusableError("undecodable", "one of its values is not a number")
    if type(node) is dict and path:
        for name in node:
            if path == name or path.startswith(f"{name}."):
                inner = _readings_in(unquoted(node[name]), path[len(name) + 1 :] or None)
                return [node if each is node[name] else {**node, name: each} for each in inner]
    return [node]
