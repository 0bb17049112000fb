"""Protobuf in Confluent's wire format, with schemas from a registry."""

import base64
import re
from decimal import Decimal
from typing import Any

import confluent_kafka.schema_registry.protobuf  # noqa: F401  (loads the well-known types)
from confluent_kafka.schema_registry import Schema
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from connectors.errors import UserError
from connectors.formats import confluent
from connectors.formats.choices import Format
from connectors.formats.documents import DocumentDecoder
from connectors.formats.registry import Registry
from connectors.records import UnusableError

_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]*")


class ProtobufDecoder(DocumentDecoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._registry = Registry(chosen.registry, _parse, "serialized")

    def documents(self, value: bytes) -> list[Any]:
        name, body = confluent.split(value)
        types = self._registry.schema(name)
        try:
            path, start = _message_path(body)
            message = types[path].FromString(body[start:])
        except (LookupError, DecodeError, UnicodeDecodeError):
            raise UnusableError("undecodable", f"it does not fit schema {name}") from None
        return [_document(message)]


def _message_path(body: bytes) -> tuple[tuple[int, ...], int]:
    r"""The place of a message's type in its file, and where the message starts.

    It is a count and that many indexes, as zigzag varints. A lone 0 stands for the first type.

    >>> _message_path(b"\0..."), _message_path(b"\4\2\0...")
    (((0,), 1), ((1, 0), 3))
    """
    numbers: list[int] = []
    number = shift = 0
    for at, byte in enumerate(body[:100], 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number >> 1 ^ -(number & 1))
            number = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), at
    raise LookupError


def _parse(schema: Schema, references: dict[str, Schema]) -> dict[tuple[int, ...], Any]:
    """The class of each message type in the schema, by its path of indexes."""
    pool, added = descriptor_pool.DescriptorPool(), set[str]()

    def add(name: str, known: Schema | None) -> Any:
        if (
            known
            and known.schema_type == "PROTOBUF"
            and not _BASE64.fullmatch(known.schema_str or "")
        ):
            raise UserError(
                "the schema registry gives Protobuf schemas as .proto text, and ignores "
                "?format=serialized: upgrade it (Redpanda has that from 25.2 on)"
            )
        serialized = (
            base64.b64decode(known.schema_str or "")
            if known
            else descriptor_pool.Default().FindFileByName(name).serialized_pb
        )
        file = descriptor_pb2.FileDescriptorProto.FromString(serialized)
        file.name = name
        for needed in file.dependency:
            if needed not in added:
                added.add(needed)
                add(needed, references.get(needed))
        return pool.AddSerializedFile(file.SerializeToString())

    classes: dict[tuple[int, ...], Any] = {}

    def gather(path: tuple[int, ...], descriptors: Any) -> None:
        for i, descriptor in enumerate(descriptors):
            classes[*path, i] = message_factory.GetMessageClass(descriptor)
            # Confluent's serializers do not count the types that stand for a map's entries.
            gather((*path, i), [d for d in descriptor.nested_types if not d.GetOptions().map_entry])

    gather((), add("record.proto", schema).message_types_by_name.values())
    return classes


def _document(message: Any) -> Any:
    """A field that is not sent is 0 if it is a plain number, and missing if it is optional."""
    kind = message.DESCRIPTOR.full_name
    if kind == "google.protobuf.Timestamp":
        return message.seconds + message.nanos // 10**6 / 1000
    if kind == "confluent.type.Decimal" and abs(message.scale) < 400 > len(message.value):
        return Decimal(int.from_bytes(message.value, signed=True)).scaleb(-message.scale)
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return message.value
    document: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            document[field.name] = {str(key): _value(inner, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            document[field.name] = [_value(field, item) for item in value]
        elif not field.has_presence or message.HasField(field.name):
            document[field.name] = _value(field, value)
    return document


def _value(field: Any, value: Any) -> Any:
    if field.enum_type:
        return getattr(field.enum_type.values_by_number.get(value), "name", None)
    return _document(value) if field.message_type else value
