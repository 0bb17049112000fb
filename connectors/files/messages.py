"""Text files that hold messages, as a topic would, and not a table."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from connectors.errors import UserError, log
from connectors.files import dumps, log_lines
from connectors.files.dumps import Message
from connectors.files.opening import Opened, Text
from connectors.files.series_documents import is_an_answer
from connectors.formats import Format
from connectors.formats.choices import SERIES_FORMATS
from connectors.formats.recognition import first_object, format_of
from connectors.records import ABSENT, Fetched

LARGEST_DOCUMENT = 64 * 2**20
"""A file that is one JSON document is read whole."""

_LINES_LOOKED_AT = 20
_MESSAGES_AT_ONCE, _BYTES_AT_ONCE = 5000, 4 * 2**20
_OPENING = re.compile(r'\s*(\{\s*"|\[\s*([{\[]|-?[\d.]+\s*[,\]]|null|"[^"]*"\s*[,\]]))')
_COMMENTS = r"(?:\s*(?:#|//|```).*+){0,1000}"  # Comments, and Markdown's code fences.
_DOCUMENT = re.compile(_COMMENTS + _OPENING.pattern)
_BETWEEN = re.compile(rf"[\s,]*+{_COMMENTS}\s*")
_INFLUX_STATEMENT = re.compile(r"#|CREATE ")


def find_messages(
    name: str, head: Text, rest: Iterator[Text], chosen: Format
) -> tuple[str, Iterator[Message]] | None:
    """The file's format and its messages.

    None for a table, in which case `rest` is not consumed.
    """
    blocks = itertools.chain([head], rest)
    lines = [line.strip() for _, line in itertools.islice(head.lines(), _LINES_LOOKED_AT)]
    objects = [line for line in lines if line.startswith("{") and line.endswith("}")]
    points = [line for line in lines if not _INFLUX_STATEMENT.match(line)] or lines
    texts = ((n, line.strip()) for block in blocks for n, line in block.lines())
    each_line = (Message(n, text.encode()) for n, text in texts)
    if dumps.is_flux(head):
        return "telegraf", dumps.from_flux(name, blocks)
    read = log_lines.reader_for(lines)
    if chosen.name == "influx" or (
        points and not read and format_of(points[0][:9999].encode()) == "influx"
    ):
        return "influx", (
            m for m in each_line if not (m.value or b"").startswith((b"#", b"CREATE "))
        )
    is_json = bool(_OPENING.match(head.text))
    has_lines = len(lines) > 1 and _is_whole(lines[0]) and not is_an_answer(_parsed(lines[0]))
    if has_lines if is_json else 2 * len(objects) > len(lines):
        messages: Iterator[Message] = each_line
    elif _DOCUMENT.match(head.text):
        messages = _from_whole_file(name, blocks)
    elif read:
        messages = (read(n, text, chosen.zone) or Message(n, text.encode()) for n, text in texts)
    else:
        return None
    opening = list(itertools.islice(messages, _LINES_LOOKED_AT))
    if not opening:
        raise UserError(f"{name} has no records")
    # A comment or a torn line may come first, and says nothing of the format.
    first = next((m for m in opening if first_object(m.value or b"")), opening[0])
    messages = itertools.chain(opening, messages)
    if first.key and not chosen.key_fields:
        log.info("%s: what stands before each record is its key: see --key-column", name)
    if dumps.is_kcat(_parsed((first.value or b"").decode())):
        first, messages = dumps.from_kcat(first), map(dumps.from_kcat, messages)
    if chosen.name in SERIES_FORMATS:
        return chosen.name, messages
    is_told = chosen.vector_path or chosen.name_fields
    return (not is_told and format_of(first.value or b"")) or "json", messages


def otlp_frames(opened: Opened, most_bytes: int) -> Iterator[Message] | None:
    """Split OTLP Protobuf messages. The Collector's file exporter writes each after its length, and
    other tools write them end to end. None if the file begins in neither way."""
    is_framed = opened.head[:1] == b"\0" and format_of(opened.head[4:]) == "otlp"
    if not is_framed and not (opened.head[:1] == b"\n" and format_of(opened.head) == "otlp"):
        return None

    def messages() -> Iterator[Message]:
        read = opened.stream.read
        for number in itertools.count(1):
            if not (head := read(4 if is_framed else 2)):
                return
            while not is_framed and head[-1] >= 128 and len(head) < 6 and (more := read(1)):
                head += more
            # Without length prefixes, each resource is one message: a tag, a varint length and a
            # body.
            size = (
                int.from_bytes(head)
                if is_framed
                else sum((b & 127) << 7 * i for i, b in enumerate(head[1:]))
            )
            if size > most_bytes:
                raise UserError(f"{opened.name}, message {number} is over --max-record-bytes")
            yield Message(number, head * (not is_framed) + read(size))

    return messages()


def in_batches(messages: Iterator[Message], key: bytes) -> Iterator[Fetched]:
    """`key` is given to the messages that have none."""
    while True:
        batch, size = [], 0
        for message in itertools.islice(messages, _MESSAGES_AT_ONCE):
            batch.append(message)
            if (size := size + len(message.value or b"")) > _BYTES_AT_ONCE:
                break
        if not batch:
            return
        lines, values, keys, stamps = zip(*batch, strict=True)
        positions = np.column_stack([np.full(len(batch), ABSENT), lines, stamps])
        yield Fetched([own or key for own in keys], list(values), positions)


def _from_whole_file(name: str, blocks: Iterator[Text]) -> Iterator[Message]:
    pieces, size = [], 0
    for block in blocks:
        pieces.append(block)
        if (size := size + len(block.text)) > LARGEST_DOCUMENT:
            raise UserError(
                f"{name} is one JSON document of over {LARGEST_DOCUMENT >> 20} MiB: save it as "
                "JSON Lines, with a record on each line"
            )
    text, documents = "".join(piece.text for piece in pieces), []
    at = _next_document(text, 0)
    try:
        while at < len(text):  # jq prints one document after another
            document, at = json.JSONDecoder().raw_decode(text, at)
            documents.append(document)
            at = _next_document(text, at)
    except (ValueError, RecursionError) as error:
        lines = [each for piece in pieces for each in piece.lines()]
        if 2 * sum(_is_whole(line) for _, line in lines[:20]) <= len(lines[:20]):
            raise UserError(f"{name} is not valid JSON: {error}") from None
        # This is JSON Lines whose first line is truncated.
        return (Message(n, line.strip().encode()) for n, line in lines)
    return dumps.from_documents(name, documents)


def _next_document(text: str, start: int) -> int:
    return _BETWEEN.match(text, start).end()  # type: ignore[union-attr]


def _is_whole(line: str) -> bool:
    return isinstance(_parsed(line), dict | list)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None
