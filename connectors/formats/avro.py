"""Avro in Confluent's wire format, with schemas from a registry."""

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from connectors.errors import UserError
from connectors.formats.base import Format
from connectors.formats.documents import DocumentDecoder
from connectors.records import UnusableError

_HEADER_BYTES = 5
_MOST_UNKNOWN_SCHEMAS = 10_000


class AvroDecoder(DocumentDecoder):
    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        if "url" not in chosen.registry:
            raise UserError("Avro needs a schema registry: give --schema-registry-url")
        try:
            self._registry = SchemaRegistryClient(dict(chosen.registry))
        except (ValueError, TypeError) as error:
            raise UserError(f"the schema registry's settings are wrong: {error}") from None
        self._deserializer = AvroDeserializer(
            self._registry, conf={"subject.name.strategy": lambda *_: None}
        )
        self._context = SerializationContext("", MessageField.VALUE)
        self._exists: dict[int, bool] = {}

    def document(self, value: bytes) -> object:
        if len(value) <= _HEADER_BYTES or value[0] != 0:
            raise UnusableError("undecodable", "it lacks the Confluent header")
        schema_id = int.from_bytes(value[1:_HEADER_BYTES])
        if not self._schema_exists(schema_id):
            raise UnusableError("undecodable", f"the registry has no schema {schema_id}")
        try:
            return self._deserializer(value, self._context)
        except Exception as error:  # the reader raises whatever the wrong bytes lead it into
            raise UnusableError(
                "undecodable", f"it does not fit schema {schema_id} ({type(error).__name__})"
            ) from None

    def _schema_exists(self, schema_id: int) -> bool:
        """A registry that is down stops the job: good records must not become dead letters."""
        if schema_id not in self._exists:
            if len(self._exists) > _MOST_UNKNOWN_SCHEMAS:
                self._exists.clear()
            try:
                self._registry.get_schema(schema_id)
                self._exists[schema_id] = True
            except Exception as error:  # the client lets its HTTP library's errors through
                if getattr(error, "error_code", None) != 40403:
                    raise UserError(
                        f"the schema registry did not give schema {schema_id} ({error}): "
                        "check its address and credentials"
                    ) from None
                self._exists[schema_id] = False
        return self._exists[schema_id]
