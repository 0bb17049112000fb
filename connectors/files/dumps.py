"""Unwraps what tools print: whole JSON documents, and dumps from kcat and InfluxDB."""

import csv
import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from connectors.errors import UserError
from connectors.files.json_trees import HEADINGS, having, is_a_time, under
from connectors.files.opening import Text
from connectors.files.series_documents import points_in
from connectors.formats.outlines import MAX_DEPTH
from connectors.formats.recognition import first_of
from connectors.records import ABSENT

_FEW_RECORDS, _LONG_LIST = 10, 100
_KCAT_FIELDS = {"topic", "partition", "offset", "payload"}
_FLUX_COLUMNS = {
    "",
    "result",
    "table",
    "_start",
    "_stop",
    "_time",
    "_value",
    "_field",
    "_measurement",
}


class Message(NamedTuple):
    line: int
    value: bytes | None
    key: bytes | None = None
    stamp: int = ABSENT


def is_kcat(document: Any) -> bool:
    return isinstance(document, dict) and document.keys() >= _KCAT_FIELDS


def from_kcat(message: Message) -> Message:
    """Unwrap a line of `kcat -J`.

    A damaged one is passed on unchanged, for the decoder to refuse.
    """
    try:
        envelope = msgspec.json.decode(message.value or b"")
        value, key = (_as_bytes(envelope.get(name)) for name in ("payload", "key"))
        stamp = envelope.get("ts")
    except (msgspec.DecodeError, AttributeError, RecursionError):
        return message
    return Message(
        message.line, value, key, stamp if type(stamp) is int and 0 < stamp < 2**62 else ABSENT
    )


def is_flux(head: Text) -> bool:
    """Whether it is InfluxDB's annotated CSV, which has one value a row."""
    header = next((line for _, line in head.lines() if not line.startswith("#")), "")
    return {"_time", "_value", "_field"} <= set(header[:10_000].replace('"', "").split(","))


def from_flux(name: str, blocks: Iterable[Text]) -> Iterator[Message]:
    names: list[str] = []
    for number, line in (each for block in blocks for each in block.lines()):
        try:
            (cells,) = csv.reader([line])
        except csv.Error as error:
            raise UserError(f"{name}, line {number}: {error}") from None
        if "_value" in cells and "_time" in cells:
            names = cells  # each table has a header of its own
        elif not line.startswith("#"):
            row = dict(zip(names, cells, strict=False))
            tags = {n: value for n, value in row.items() if n not in _FLUX_COLUMNS and value}
            fields = {row.get("_field", ""): row.get("_value")}
            yield _metric(number, row.get("_measurement", ""), tags, fields, row.get("_time", ""))


def from_documents(name: str, documents: list[Any]) -> Iterator[Message]:
    """The records in a file of whole JSON documents. Each record's index serves as its line."""
    if points := points_in(name, documents):
        return (_metric(number, *point) for number, point in enumerate(points, 1))
    document = documents[0] if len(documents) == 1 else documents
    is_otlp = "resourceMetrics" in first_of(documents)
    records = documents if is_otlp else _records(document) or [document]
    if not is_otlp and len(records) < _FEW_RECORDS and _longest_list(records) > _LONG_LIST:
        raise UserError(
            f"{name} is JSON whose layout is not known, with its data in nested lists: save it as "
            "JSON Lines, with a record on each line, or as CSV"
        )
    if any(map(_is_a_column_of_times, records[:_LONG_LIST])):
        raise UserError(
            f"{name} has arrays that look like columns, since one holds nothing but times: give "
            'each its name, as in {"time": […], "flow": […]}, or save it as CSV'
        )
    return (Message(number, _encode(record)) for number, record in enumerate(records, 1))


def _is_a_column_of_times(record: Any) -> bool:
    """Large counts can look like times too, but unlike times they seldom rise in every row."""
    cells = record[:_LONG_LIST] if isinstance(record, list) else []
    if len(cells) < _FEW_RECORDS or not all(map(is_a_time, cells)):
        return False
    return len(set(map(type, cells))) == 1 and sorted(set(cells)) in (cells, cells[::-1])


def _longest_list(node: Any, depth: int = 0) -> int:
    """The longest list that could be a series.

    A lone list of numbers near the root is not one: it is a record's vector.
    """
    if not isinstance(node, dict | list) or not node or depth > MAX_DEPTH:
        return 0
    children = [*node.values()] if isinstance(node, dict) else node
    is_series = isinstance(node, list) and (depth > 2 or isinstance(node[0], dict | list))
    inner = (_longest_list(child, depth + 1) for child in children[:_LONG_LIST])
    return max(len(node) * is_series, *inner)


def _records(node: Any, depth: int = 0) -> list[Any]:
    """The longest run of records in a document, in any of the ways that pandas writes one."""
    if isinstance(node, list):
        if node and all(map(having, node)):
            return [record for inner in node for record in inner]
        if named := _named_rows(node):
            return named
        return node if depth == 0 or all(isinstance(i, dict | list) for i in node) else []
    if not isinstance(node, dict) or not node or depth > 4:
        return []
    rows = node.get("data") or node.get("values")
    names = next((node[n] for n in HEADINGS if isinstance(node.get(n), list)), None)
    if names and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        records, index = under(names, rows), node.get("index")
        return (
            _indexed(index, records)
            if isinstance(index, list) and len(index) == len(records)
            else records
        )
    children = list(node.values())
    if all(isinstance(c, list) and len(c) == len(children[0]) > 1 for c in children) and not any(
        isinstance(c[0], dict | list) for c in children
    ):
        return [dict(zip(node, row, strict=True)) for row in zip(*children, strict=True)]
    if all(isinstance(c, dict) and c.keys() == children[0].keys() for c in children):
        if len(node) > len(children[0]):
            return _indexed(list(node), children)
        if all(label[:1].isdecimal() for label in children[0]):
            by_row = [
                {name: column[label] for name, column in node.items()} for label in children[0]
            ]
            return _indexed(list(children[0]), by_row)
    return max((_records(child, depth + 1) for child in children), key=len)


def _named_rows(rows: list[Any]) -> list[dict[str, Any]]:
    """Rows given as arrays, either under a row of names or each beginning with its time."""
    if len(rows) < 2 or not all(isinstance(row, list) and row for row in rows):
        return []
    if all(isinstance(name, str) and name[:1].isalpha() for name in rows[0]):
        return under(rows[0], rows[1:])
    if is_a_time(rows[0][0]) and is_a_time(rows[-1][0]):
        return under(["time", *range(1, len(rows[0]))], rows)
    return []


def _indexed(index: list[Any], records: list[dict[str, Any]]) -> list[Any]:
    """Use the index as the records' time. An index that holds no times is dropped."""
    if any("time" in record for record in records[:1]):
        return records
    return [{"time": label, **record} for label, record in zip(index, records, strict=True)]


def _metric(line: int, name: str, tags: Any, fields: Any, time: Any) -> Message:
    """The metric as the message that Telegraf would send."""
    return Message(line, _encode({"name": name, "tags": tags, "fields": fields, "timestamp": time}))


def _as_bytes(part: Any) -> bytes | None:
    return None if part is None else part.encode() if isinstance(part, str) else _encode(part)


def _encode(record: Any) -> bytes:
    try:
        return msgspec.json.encode(record)
    except UnicodeEncodeError:
        return json.dumps(record).encode()
