"""What monitoring systems answer to a query: one JSON document that holds whole series."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from connectors.errors import UserError, log
from connectors.files.json_trees import HEADINGS, having, inside, is_a_time, under
from connectors.names import fold
from connectors.time_names import TIME_NAMES, may_name_a_time

_NAMES = ("target", "metric", "label", "name", "id")
_DEEPEST = 4
# After so many objects that are no series, the document is read as records.
_MOST_PASSED_OVER = 2000


class Point(NamedTuple):
    measurement: str
    tags: dict[str, Any]
    fields: dict[str, Any]
    time: Any


class _Series(NamedTuple):
    measurement: str
    tags: dict[str, Any]
    stamps: list[Any]
    columns: dict[str, list[Any]]
    labels: dict[str, list[Any]]
    """Columns of text, of which some are tags."""

    def points(self) -> Iterator[Point]:
        labels = {name: cells for name, cells in self.labels.items() if _parts_series(cells)}
        width, columns = len(self.columns), [*self.columns.values(), *labels.values()]
        for time, *row in zip(self.stamps, *columns, strict=False):
            tags = self.tags | dict(zip(labels, row[width:], strict=True))
            yield Point(self.measurement, tags, dict(zip(self.columns, row, strict=False)), time)


def is_an_answer(document: Any) -> bool:
    """Whether it is a response of Prometheus or InfluxDB. Those may come as one page a line."""
    return bool(_prometheus(document) or _influx(document))


def points_in(name: str, documents: list[Any]) -> Iterator[Point] | None:
    """The points in a response's pages, or None.

    Raises `UserError` for a server's error message.
    """
    # Grafana's inspector shows the request beside the answer.
    answers = [inside(each, "response") or each for each in documents]
    series = [points for each in answers for points in _prometheus(each)]
    found = [] if series else [each for answer in answers for each in _influx(answer)]
    series = series or _told_apart(found or _gathered(answers[0] if len(answers) == 1 else answers))
    for answer in answers if series or len(answers) == 1 else ():
        _heed_the_server(name, answer, bool(series))
    return (point for each in series for point in each) if series else None


def _heed_the_server(name: str, answer: Any, has_data: bool) -> None:
    parts = (
        itertools.islice(_objects(answer), _MOST_PASSED_OVER) if isinstance(answer, dict) else ()
    )
    is_answer = has_data or any(inside(answer, n) for n in ("results", "status", "error"))
    for part in parts if is_answer else ():
        if isinstance(error := part.get("error"), str) and error and "timestamp" not in part:
            problem = f"{name} holds the server's error: {error[:300]}"
            if not has_data:
                raise UserError(problem)
            log.warning("%s", problem)
        if part.get("partial") is True:
            log.warning("%s is partial, since the server cut it off: query a shorter span", name)
            return
        if isinstance(warnings := part.get("warnings"), list) and warnings:
            log.warning("%s holds the server's warning: %s", name, str(warnings[0])[:300])
    if not has_data and (
        inside(answer, "data", "result") == []
        or having(inside(answer, "results"), statement_id=int)
    ):
        raise UserError(f"{name} is the answer to a query that found no series")


def _parts_series(cells: list[Any]) -> bool:
    """Whether a text column is a tag: it is constant, or cycles through a few values.

    A status, for example, is not.
    """
    distinct, switches = (
        len(set(map(str, cells))),
        sum(a != b for a, b in itertools.pairwise(cells)),
    )
    return distinct == 1 or (distinct <= len(cells) / 2 and switches > len(cells) / 4)


def _prometheus(document: Any) -> list[Iterator[Point]]:
    def points(series: dict[str, Any]) -> Iterator[Point]:
        name, tags = _labelled("value", series["metric"])
        pairs = (pair for pair in series["values"] if isinstance(pair, list) and len(pair) == 2)
        return (Point("", tags, {name: value}, time) for time, value in pairs)

    found = inside(document, "data", "result") or inside(document, "result") or document
    return [points(each) for each in having(found, metric=dict, values=list)]


def _influx(document: Any) -> list[_Series]:
    found = []
    for result in having(inside(document, "results"), series=list):
        for series in having(result["series"], columns=list, values=list):
            rows = under(series["columns"], [r for r in series["values"] if isinstance(r, list)])
            columns = {str(n): [row.get(str(n)) for row in rows] for n in series["columns"]}
            stamps = columns.pop("time", [None] * len(rows))
            texts = {n: cells for n, cells in columns.items() if str in map(type, cells)}
            numbers = {n: cells for n, cells in columns.items() if n not in texts}
            found.append(_Series(series.get("name", ""), _tags(series), stamps, numbers, texts))
    return found


def _gathered(document: Any) -> list[_Series]:
    """Collect the series in a document, wherever near its root they are."""
    found: list[_Series] = []
    for count, each in enumerate(_objects(document)):
        found += _in_a_frame(each) or _named_series(each)
        if count == _MOST_PASSED_OVER and not found:
            break
    return found


def _in_a_frame(frame: dict[str, Any]) -> list[_Series]:
    """The series in a Grafana data frame, which has a schema and a column for each field."""
    fields, values = inside(frame, "schema", "fields"), inside(frame, "data", "values")
    if not isinstance(values, list) or not all(isinstance(each, list) for each in values):
        return []
    by_type, found = defaultdict(list), []
    for field, column in zip(having(fields), values, strict=False):
        by_type[str(field.get("type"))].append((str(field.get("name")), field, column))
    labels = {name: column for name, _, column in by_type["string"]}
    for name, field, column in by_type["number"] if by_type["time"] else ():
        if name == "Value":  # Grafana's default name. The real one is elsewhere.
            others = inside(field, "config", "displayNameFromDS"), inside(frame, "schema", "name")
            name = str(next(filter(None, (*others, inside(frame, "schema", "refId"))), name))
        channel, tags = _labelled(name, field.get("labels"))
        found.append(_Series("", tags, by_type["time"][0][2], {channel: column}, labels))
    return found


def _named_series(series: dict[str, Any]) -> list[_Series]:
    """A name and its points, as from Graphite, CloudWatch, Datadog and OpenTSDB."""
    plain = {fold(n): cell for n, cell in series.items() if not isinstance(cell, dict | list)}
    name = next((plain[n] for n in _NAMES if isinstance(plain.get(n), str)), None)
    is_table = any(isinstance(series.get(n), list) for n in HEADINGS)
    is_record = any(n in plain for n in TIME_NAMES)
    if not name or is_table or is_record or not (columns := _columns(series)):
        return []
    tags = {n: value for n, value in _tags(series).items() if n != "name"}
    stamps, first = columns.pop(""), next(iter(columns.values()))
    prefix, columns = (name, columns) if len(columns) > 1 else ("", {name: first})
    return [_Series(prefix, tags, stamps, columns, {})]


def _told_apart(found: list[_Series]) -> list[Iterator[Point]]:
    """Series with one name are pages of one series.

    If they share a time they are different series, and get numbers.
    """
    taken, distinct = defaultdict[str, dict[str, int]](dict), []
    for series in found:
        numbers = taken[repr((series.measurement, [*series.columns], sorted(series.tags.items())))]
        stamps = [*map(str, series.stamps)][1:]  # One page may begin where the last one ends.
        number = 1 + max((numbers.get(stamp, 0) for stamp in stamps), default=0)
        numbers |= dict.fromkeys(stamps, number)
        tags = series.tags if number == 1 else {**series.tags, "series": number}
        distinct.append(series._replace(tags=tags).points())
    return distinct


def _columns(series: dict[str, Any]) -> dict[str, list[Any]]:
    """The series' columns by name. The times have the empty name."""
    for columns in _ways_to_read(series):
        is_flat = not any(isinstance(column[0], dict | list) for column in columns.values())
        if len(columns) > 1 and is_flat and is_a_time(columns[""][0]):
            return columns
    return {}


def _ways_to_read(series: dict[str, Any]) -> Iterator[dict[str, list[Any]]]:
    """Candidate readings of a series: as a map from times, as pairs, or as parallel arrays."""
    parts = {n: part for n, part in series.items() if isinstance(part, dict | list) and part}
    for name, part in parts.items():
        if isinstance(part, dict):
            yield {"": [*part], "value": [*part.values()]}
        elif all(isinstance(pair, list) and len(pair) == 2 for pair in part):
            # A value can look like a time, so try the usual order first. Graphite puts the value
            # first.
            for time in (1, 0) if name == "datapoints" else (0, 1):
                yield {"": [p[time] for p in part], "value": [p[1 - time] for p in part]}
    lists = {n: part for n, part in parts.items() if n and isinstance(part, list)}
    if clock := next(filter(may_name_a_time, lists), None):
        stamps = lists.pop(clock)
        yield {"": stamps} | {n: part for n, part in lists.items() if len(part) == len(stamps)}


def _labelled(name: str, labels: Any) -> tuple[str, dict[str, Any]]:
    """In Prometheus, the name is one of the labels, and the host is the label `instance`."""
    tags = dict(labels) if isinstance(labels, dict) else {}
    if "instance" in tags and "host" not in tags:
        tags["host"] = tags.pop("instance")
    return str(tags.pop("__name__", name)), tags


def _tags(series: dict[str, Any]) -> dict[str, Any]:
    if isinstance(scope := series.get("scope"), str):
        return dict(part.split(":", 1) for part in scope.split(",") if ":" in part)
    return tags if isinstance(tags := series.get("tags"), dict) else {}


def _objects(node: Any, depth: int = 0) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list) and depth < _DEEPEST:
        for child in node.values() if isinstance(node, dict) else having(node):
            yield from _objects(child, depth + 1)
