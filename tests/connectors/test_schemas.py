"""Protobuf and JSON Schema as Confluent's own serializers write them."""

import contextlib
import json

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf.timestamp_pb2 import Timestamp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from connectors.errors import UserError
from connectors.formats import Format, make_decoder
from connectors.records import UnusableError
from tests.support.decoding import readings

CONTEXT = SerializationContext("readings", MessageField.VALUE)
CONF = {"subject.name.strategy": lambda *_: "readings-value"}
FILES = [
    """name: "pump.proto" syntax: "proto3"
    message_type { name: "Pump" field { name: "flow" number: 1 type: TYPE_DOUBLE } }""",
    """name: "reading.proto" syntax: "proto3"
    dependency: "pump.proto" dependency: "google/protobuf/timestamp.proto"
    message_type { name: "Other" }
    message_type { name: "Outer" nested_type { name: "Reading"
      field { name: "id" number: 1 type: TYPE_STRING }
      field { name: "time" number: 2 type_name: ".google.protobuf.Timestamp" }
      field { name: "pump" number: 3 type_name: ".Pump" }
      field { name: "count" number: 4 type: TYPE_INT64 }
      field { name: "spare" number: 5 type: TYPE_FLOAT proto3_optional: true oneof_index: 0 }
      field { name: "v" number: 6 type: TYPE_FLOAT label: LABEL_REPEATED }
      oneof_decl { name: "_spare" }
    } }""",
]


@pytest.fixture
def protobuf(registry):
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(Timestamp.DESCRIPTOR.file.serialized_pb)
    for text in FILES:
        pool.AddSerializedFile(
            text_format.Parse(text, descriptor_pb2.FileDescriptorProto()).SerializeToString()
        )
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("Outer.Reading"))
    message = kind(
        id="p7", time={"seconds": 1_773_446_400, "nanos": 5 * 10**6}, pump={"flow": 1.5}, v=[2, 3]
    )
    value = ProtobufSerializer(kind, SchemaRegistryClient(registry.settings), CONF)(
        message, CONTEXT
    )
    return value, make_decoder(
        Format(name="protobuf", registry=registry.settings, key_fields=("id",))
    )


def test_a_nested_type_with_references_in_which_an_unsent_number_is_zero(protobuf):
    wanted = {"pump.flow": 1.5, "count": 0, "v.0": 2, "v.1": 3}
    assert readings(*protobuf) == [(b"p7", 1_773_446_400_005, wanted)]


def test_a_registry_that_answers_with_proto_text_stops_the_job(protobuf, registry):
    registry.entries[-1]["schema"] = 'syntax = "proto3"; message Other {}'
    with pytest.raises(UserError, match=r"\.proto text"):
        readings(*protobuf)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(5, 40), st.binary(max_size=4), st.booleans())
def test_damaged_protobuf_gives_readings_or_a_reason(protobuf, at, patch, is_cut):
    value, decoder = protobuf
    with contextlib.suppress(UnusableError):
        assert readings(value[:at] + patch + (b"" if is_cut else value[at + 1 :]), decoder)


def test_json_schema_needs_no_flag(registry):
    schema = json.dumps({"title": "Reading", "type": "object"})
    value = JSONSerializer(schema, SchemaRegistryClient(registry.settings), conf=CONF)(
        {"flow": 1.5}, CONTEXT
    )
    assert readings(value) == [(b"own", None, {"flow": 1.5})]
