"""Suggests flags for messages that are being misread.

Each suggestion is first tried on a sample.
"""

import dataclasses
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from connectors import times
from connectors.errors import UserError
from connectors.formats import make_decoder
from connectors.formats.base import Reading
from connectors.formats.cells import to_key, to_numbers
from connectors.formats.choices import SERIES_FORMATS, Format, Selection
from connectors.formats.documents import DocumentDecoder
from connectors.formats.outlines import unquoted
from connectors.formats.recognition import first_object, first_of, format_of
from connectors.names import fold
from connectors.records import ABSENT, UnusableError, coded, names_of
from connectors.streams import Field, Sample, dividing_fields

Message = tuple[bytes | None, bytes, int]
"""Its key, value and time."""

_NAMES = (
    *("name", "__name__", "metric", "metric_name", "measurement", "sensor", "tag", "series"),
    *("signal", "variable", "parameter", "entity_id", "topic", "n", "type"),
)
_VALUES = ("value", "val", "v", "payload")
_PAYLOADS = ("payload", "data", "body", "value", "message")
_KEYS = ("host", "hostname", "instance", "device", "device_id", "deviceid", "id", "key", "site")
_FLAGS = {
    "key_fields": "--key-field",
    "vector_path": "--vector-path",
    "name_fields": "--name-field",
    "value_fields": "--value-field",
    "time_field": "--time-field",
}
_MOST_DIVIDERS, _MOST_FIELDS, _MOST_READINGS = 3, 200, 5000
_TOLERATED = 0.1  # The share of the sample that a hint's flags may refuse.


class Trial(NamedTuple):
    """The result of reading the sample with some flags."""

    refused: float
    readings: list[Reading]
    fields: list[dict[str, Any]]
    """Each reading's leaves, by path."""
    sample: Sample


def format_advice(messages: Sequence[Message], chosen: Format) -> str | None:
    """The flag for messages that are in another format. One message is enough to show that."""
    value = messages[0][1]
    name = format_of(value) or ("json" if first_object(value) else None)
    if name is None and value[:1] == b"\0" and chosen.name == "json":
        return (
            "the records look like Confluent's wire format: read them with --format avro or "
            "--format protobuf, and --schema-registry-url"
        )
    if name in (None, chosen.name) or (name == "prometheus" and chosen.name_fields):
        return None
    return _with_format(name or "", messages, chosen)


def flag_advice(messages: Sequence[Message], decoder: DocumentDecoder) -> str | None:
    """The flags for documents that are wrapped, are in long form, or mix several series."""
    chosen = decoder.format
    now = _tried(messages, decoder, chosen)
    dividers = dividing_fields(now.sample)
    if dividers and format_of(messages[0][1]) == "prometheus":
        return _with_format("prometheus", messages, chosen)
    kind, wanted = _unwrapped(first_object(messages[0][1]), chosen)
    trial = now if wanted == chosen else _tried(messages, decoder, wanted)
    wanted = _in_long_form(trial, wanted)
    for _ in range(_MOST_DIVIDERS + 1):
        trial = now if wanted == chosen else _tried(messages, decoder, wanted)
        if not (more := dividing_fields(trial.sample)):
            break
        role = "name_fields" if wanted.name_fields else "key_fields"
        kept = getattr(wanted, role)
        wanted = _replaced(wanted, **{role: (*kept, *(_or_its_like(n, trial) for n in more))})
    if dividers:
        kind = f"several series, one for each {' and '.join(dividers)}"
    if (
        wanted == chosen
        or more
        or trial.refused > max(now.refused, _TOLERATED)
        or not trial.readings
    ):
        return f"the records look like {kind}, which are read as one" if dividers else None
    every = "" if not wanted.name_fields else f" --every {_interval(trial.sample)}"
    kind = kind or "one series a message"
    return f"the records look like {kind}: read them with {_flags(wanted)}{every}"


def _with_format(name: str, messages: Sequence[Message], chosen: Format) -> str | None:
    found: list[Reading] = []
    try:
        decoder = make_decoder(Format(name=name, zone=chosen.zone, has_intervals=True))
        decoder.read_message(messages[0][1], found)
    except UserError as error:  # An optional dependency is not installed.
        return f"the records look like {name}'s: read them with --format {name}, but {error}"
    except UnusableError:
        return None
    for _, value, _ in messages[1:]:
        try:
            decoder.read_message(value, found)
        except UnusableError:
            continue
    every = ""
    if name in SERIES_FORMATS:
        streams = coded((key, shape) for key, _, shape, *_ in found)[1]
        every = f" --every {_interval(Sample(streams, np.array([r[1] for r in found]), {}, {}))}"
    alone = ", in place of the flags for fields" * bool(chosen.name_fields or chosen.vector_path)
    kind = "plain JSON" if name == "json" else f"{name}'s"
    return f"the records look like {kind}{alone}: read them with --format {name}{every}"


def _tried(messages: Sequence[Message], reader: DocumentDecoder, chosen: Format) -> Trial:
    """Read the sample under the `chosen` format. `reader` parses it, since it may need schemas."""
    decoder, refused = make_decoder(_replaced(chosen, name="json")), 0
    assert isinstance(decoder, DocumentDecoder)
    decoder.is_quiet = True
    readings, fields, streams = list[Reading](), list[dict[str, Any]](), list[Any]()
    for key, value, _ in messages:
        try:
            for document in reader.documents(value) if len(readings) < _MOST_READINGS else ():
                for reading, leaves in decoder.with_leaves(document):
                    readings.append(reading)
                    fields.append(leaves)
                    streams.append((reading[0] or key, chosen.is_long and reading[2].layout))
        except UnusableError:
            refused += 1
    stamps = np.array([reading[1] for reading in readings], np.int64)
    candidates = _without_a_role(dict(_fields(fields)), chosen)
    sample = Sample(coded(streams)[1], stamps, _channels(readings, chosen), candidates)
    return Trial(refused / len(messages), readings, fields, sample)


def _channels(readings: list[Reading], chosen: Format) -> dict[str, Any]:
    if chosen.is_long:
        return {"": to_numbers([reading[3][0] for reading in readings], False)[0]}
    rows = [dict(zip(names_of(r[2].layout)[:_MOST_FIELDS], r[3], strict=False)) for r in readings]
    return {name: to_numbers([row.get(name) for row in rows], False)[0] for name in _paths(rows)}


def _fields(rows: list[dict[str, Any]]) -> Iterator[tuple[str, Field]]:
    """The fields that could name a series: text and whole numbers, well-known names first."""
    known = {name: rank for rank, name in enumerate((*_NAMES, *_KEYS))}
    for path in sorted(_paths(rows), key=lambda path: known.get(_last_part(path), len(known))):
        cells = [row.get(path) for row in rows]
        kinds = set(map(type, cells)) - {type(None)}
        if kinds <= {str, int} and _last_part(path) not in _VALUES and not path.isdecimal():
            yield path, Field(coded(map(to_key, cells))[1], is_number=kinds == {int})


def _without_a_role(fields: dict[str, Field], chosen: Format) -> dict[str, Field]:
    """The user has said that a category or an example varies within one stream."""
    selection, paths = Selection(chosen), list(fields)
    names = [path.removeprefix(f"{chosen.vector_path}.") for path in paths]
    taken = {*selection.named("--categories", names), *selection.named("--example-field", names)}
    return {path: fields[path] for i, path in enumerate(paths) if i not in taken}


def _unwrapped(document: dict[str, Any], chosen: Format) -> tuple[str, Format]:
    if chosen.vector_path or chosen.name_fields:
        return "", chosen
    if {"before", "after", "op"} <= document.keys():
        return "Debezium's", _replaced(chosen, vector_path="after")
    if {"schema", "payload"} <= document.keys():
        return "Kafka Connect's", _replaced(chosen, vector_path="payload")
    for field, inner in document.items() if not chosen.fields else ():
        if isinstance(inner, list) and first_of(inner):
            return "several readings in a message", _replaced(chosen, vector_path=field)
        if fold(field) in _PAYLOADS and unquoted(inner) is not inner:
            return "messages passed on as text", _replaced(chosen, vector_path=field)
    return "", chosen


def _in_long_form(trial: Trial, chosen: Format) -> Format:
    """The format that reads the records as a name and a value, and perhaps a key and a time."""
    paths, prefix = _paths(trial.fields), f"{chosen.vector_path}." if chosen.vector_path else ""
    values = [p for p in paths if _last_part(p) in _VALUES and _holds_numbers(trial.fields, p)]
    if (
        chosen.name_fields
        or not values
        or any(sum(p in row for p in values) > 1 for row in trial.fields)
    ):
        return chosen
    texts = [p for p, field in trial.sample.fields.items() if not field.is_number]
    keys = [p for name in _KEYS for p in texts if _last_part(p) == name]
    key_fields = chosen.key_fields or tuple(keys[:1])
    named = [p for p in texts if _last_part(p) in _NAMES and p not in key_fields]
    varying = [p for p in named if trial.sample.fields[p].codes.any()]
    dividers = [p for p in dividing_fields(trial.sample) if p not in key_fields]
    if not (names := varying[:1] or dividers or named[:1]):
        return chosen
    time = chosen.time_field
    if (trial.sample.stamps == ABSENT).all():
        time = next(
            (p for p in paths if all(_is_a_time(r.get(p)) for r in trial.fields[:20])), time
        )
    return _replaced(
        chosen,
        key_fields=key_fields,
        name_fields=tuple(name.removeprefix(prefix) for name in names),
        value_fields=(
            values[0].removeprefix(prefix) if len(values) == 1 else f"*.{_last_part(values[0])}",
        ),
        time_field=time,
    )


def _or_its_like(path: str, trial: Trial) -> str:
    """If only some series have this label, return a pattern that the others need not match."""
    is_everywhere = all(path in row for row in trial.fields)
    return path if is_everywhere else f"{path.rpartition('.')[0]}.*" if "." in path else f"{path}*"


def _interval(sample: Sample) -> str:
    dated = np.flatnonzero(sample.stamps != ABSENT)
    order = dated[np.argsort(sample.streams[dated], kind="stable")]
    steps = np.diff(sample.stamps[order])[np.diff(sample.streams[order]) == 0]
    return times.duration_text(times.usual_step(steps) or 10_000)


def _flags(chosen: Format) -> str:
    given = {flag: getattr(chosen, name) for name, flag in _FLAGS.items()}
    each = ((f, v) for f, vs in given.items() for v in ((vs,) if isinstance(vs, str) else vs or ()))
    return " ".join(f"{flag} {shlex.quote(value)}" for flag, value in each)


def _paths(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(path for row in rows for path in row))[:_MOST_FIELDS]


def _last_part(path: str) -> str:
    return fold(path).rpartition(".")[2]


def _holds_numbers(rows: list[dict[str, Any]], path: str) -> bool:
    return not np.isnan(to_numbers([row.get(path) for row in rows], False)[0]).all()


def _is_a_time(cell: Any) -> bool:
    return ":" in cell and times.is_time(cell) if type(cell) is str else times.is_recent_count(cell)


def _replaced(chosen: Format, **changes: Any) -> Format:
    return dataclasses.replace(chosen, **changes)
