"""Confluent's wire format: a schema's id or GUID, before the value or in a header."""

import uuid
from collections.abc import Sequence

from connectors.records import UnusableError

SCHEMA_HEADER = "__value_schema_id"

SchemaName = int | uuid.UUID

# Inside the job, a schema header is prefixed to its value, after this mark and its length.
_MARK = b"\xffschema\xff"


def attach_schema_header(
    value: bytes | None, headers: Sequence[tuple[str, bytes | None]] | None
) -> bytes | None:
    header = dict(headers).get(SCHEMA_HEADER) if headers else None
    if value is None or not header:
        return value
    return b"".join([_MARK, len(header).to_bytes(4), header, value])


def detach_schema_header(value: bytes) -> tuple[bytes, bytes]:
    """The header, which may be empty, and the value as it came."""
    if not value.startswith(_MARK):
        return b"", value
    start = len(_MARK) + 4
    end = start + int.from_bytes(value[len(_MARK) : start])
    return value[start:end], value[end:]


def split(value: bytes) -> tuple[SchemaName, bytes]:
    r"""The schema's id or GUID, and the payload after it.

    >>> split(b"\0\0\0\0\7abc")
    (7, b'abc')
    """
    framed = b"".join(detach_schema_header(value))
    # Ids are signed. For a larger one, a registry would return an error other than "not found".
    if len(framed) >= 5 and framed[0] == 0 and framed[1] < 128:
        return int.from_bytes(framed[1:5]), framed[5:]
    if len(framed) >= 17 and framed[0] == 1:
        return uuid.UUID(bytes=framed[1:17]), framed[17:]
    raise UnusableError("undecodable", "it lacks the Confluent header")
