import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import UserError
from connectors.formats import Format, make_decoder
from connectors.records import UnusableError
from tests.support.broker import free_port


def decode(value, **chosen):
    reading = make_decoder(Format(**chosen)).decode(value)
    return reading.layout, [None if np.isnan(x) else x for x in np.frombuffer(reading.numbers)]


@pytest.mark.parametrize(
    ("value", "chosen", "layout", "numbers"),
    [
        (b"[1, 2.5]", {}, 2, [1, 2.5]),
        (b"\xef\xbb\xbf [1, 2.5]\n", {}, 2, [1, 2.5]),
        (b'{"values": [1, 2.5], "site": "a"}', {}, 2, [1, 2.5]),
        (b'{"b": 1, "a": 2.5, "site": "x"}', {}, ("b", "a"), [1, 2.5]),
        (b"[null, NaN, 100000000000000000000]", {}, 3, [None, None, 1e20]),
        (b'{"a": {"b": 1, "c": [2, 3]}}', {}, ("a.b", "a.c.0", "a.c.1"), [1, 2, 3]),
        (b'{"p": {"v": [1, 2]}, "values": 3}', {"vector_path": "p.v"}, 2, [1, 2]),
        (b'{"p": {"x": 1}, "n": 3}', {"vector_path": "p"}, ("x",), [1]),
        (
            b'{"a": {"b": 1}, "c": 2, "d": 3}',
            {"fields": ("c", "a.b", "e")},
            ("c", "a.b", "e"),
            [2, 1, None],
        ),
        (
            b'{"id": 7, "t": 9, "x": 1, "n": 2}',
            {"key_field": "id", "time_field": "t", "ignored": ("n",)},
            ("x",),
            [1],
        ),
        (np.array([1, 2.5], "<f4").tobytes(), {"name": "float32"}, 2, [1, 2.5]),
        (np.array([1, np.nan], "<f8").tobytes(), {"name": "float64"}, 2, [1, None]),
    ],
)
def test_records_decode(value, chosen, layout, numbers):
    assert decode(value, **chosen) == (layout, numbers)


@pytest.mark.parametrize(
    ("value", "chosen", "reason"),
    [
        *((value, {}, "undecodable") for value in (b"", b"[]", b"{}", b"7", b"[1,", b"\xff[1]")),
        *(
            (value, {}, "undecodable")
            for value in (b"[[1],[2]]", b'[1,"2"]', b"[true]", b'{"\\ud800":NaN}')
        ),
        (b"[1]", {"vector_path": "p"}, "undecodable"),
        (b'{"a": 1}', {"fields": ("b",)}, "wrong_shape"),
        (b"[1" + b"0" * 400 + b"]", {}, "not_finite"),
        (b'{"a":' * 40 + b"[1]" + b"}" * 40, {}, "too_deep"),
        (b"[" * 1_000_000, {}, "too_deep"),
        (b"[1, 2, 3]", {"max_channels": 2}, "too_many_channels"),
        (b"12345", {"name": "float32"}, "undecodable"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_unusable_records_give_their_reason(value, chosen, reason):
    with pytest.raises(UnusableError) as raised:
        decode(value, **chosen)
    assert raised.value.reason == reason


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_the_fast_parser_agrees_with_the_standard_one(numbers):
    assert decode(json.dumps(numbers).encode()) == (len(numbers), numbers)


@given(st.binary() | st.text('[]{}",:1e-.nulN\\ ').map(str.encode))
def test_any_bytes_are_a_reading_or_unusable(value):
    with contextlib.suppress(UnusableError):
        assert decode(value)[1]


@pytest.fixture
def registry():
    """Answers the two calls that confluent-kafka's client makes."""
    schemas = {}

    class Routes(BaseHTTPRequestHandler):
        def do_POST(self):
            number = len(schemas) + 1
            schemas[number] = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.answer(200, {"id": number, **schemas[number]})

        def do_GET(self):
            number = int(self.path.partition("?")[0].rpartition("/")[2])
            self.answer(
                *(
                    (200, schemas[number])
                    if number in schemas
                    else (404, {"error_code": 40403, "message": "no"})
                )
            )

        def answer(self, status, body):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Routes) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"url": f"http://127.0.0.1:{server.server_port}"}
        server.shutdown()


def test_avro_from_confluents_own_serializer(registry):
    def serialize(record, **types):
        fields = [{"name": name, "type": kind} for name, kind in types.items()]
        schema = json.dumps({"type": "record", "name": "Reading", "fields": fields})
        conf = {"subject.name.strategy": lambda *_: "readings-value"}
        serializer = AvroSerializer(SchemaRegistryClient(registry), schema, conf=conf)
        return serializer(record, SerializationContext("readings", MessageField.VALUE))

    named = serialize(
        {"id": "p", "flow": 1.5, "heat": None}, id="string", flow="double", heat=["null", "float"]
    )
    vector = serialize({"values": [1, 2]}, values={"type": "array", "items": "float"})
    assert decode(named, name="avro", registry=registry) == (("flow", "heat"), [1.5, None])
    assert decode(vector, name="avro", registry=registry) == (2, [1, 2])
    for value, cause in (
        (named[:-4], "does not fit"),
        (b"\0\0\0\0\x63ab", "no schema 99"),
        (b"[1, 2]", "header"),
    ):
        with pytest.raises(UnusableError, match=cause):
            decode(value, name="avro", registry=registry)


def test_a_registry_that_is_down_stops_the_job_and_makes_no_dead_letter():
    down = {"url": f"http://127.0.0.1:{free_port()}", "max.retries": 0}
    with pytest.raises(UserError, match="schema registry"):
        decode(b"\0\0\0\0\1ab", name="avro", registry=down)
