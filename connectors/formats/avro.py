"""Avro in Confluent's wire format, with schemas from a registry."""

import io
import json
from typing import Any

import fastavro
from confluent_kafka.schema_registry import Schema

from connectors.formats import confluent
from connectors.formats.choices import Format
from connectors.formats.documents import DocumentDecoder
from connectors.formats.registry import Registry
from connectors.records import UnusableError


class AvroDecoder(DocumentDecoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._registry = Registry(chosen.registry, _parse)

    def documents(self, value: bytes) -> list[Any]:
        name, body = confluent.split(value)
        schema = self._registry.schema(name)
        try:
            document = fastavro.schemaless_reader(io.BytesIO(body), schema)
        except Exception as error:  # Wrong bytes can make the reader raise any kind of error.
            raise UnusableError(
                "undecodable", f"it does not fit schema {name} ({type(error).__name__})"
            ) from None
        return [document]


def _parse(schema: Schema, references: dict[str, Schema]) -> Any:
    named: dict[str, Any] = {}
    for each in (*references.values(), schema):
        parsed = fastavro.parse_schema(json.loads(each.schema_str or ""), named)
    return parsed
