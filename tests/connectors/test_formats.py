"""JSON and packed floats."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.formats import Format, make_decoder
from connectors.records import Fetched, UnusableError
from connectors.zones import zone_named
from tests.support.decoding import as_tuples, numbers, readings

AT, ISO = 1_773_446_400_000, "2026-03-14T00:00:00Z"


def encoded(value):
    return value if isinstance(value, bytes) else json.dumps(value).encode()


@pytest.mark.parametrize(
    ("value", "chosen", "wanted"),
    [
        ([1, 2.5], {}, {"0": 1, "1": 2.5}),
        (b"\xef\xbb\xbf [1, 2.5]\n", {}, {"0": 1, "1": 2.5}),
        ({"values": [1, 2.5]}, {}, {"0": 1, "1": 2.5}),
        ({"values": [1, 2.5], "site": "a"}, {}, {"0": 1, "1": 2.5}),
        ({"b": 1, "a": 2.5, "site": "x"}, {}, {"b": 1, "a": 2.5, "site": None}),
        (b"[null, NaN, 100000000000000000000]", {}, {"0": None, "1": None, "2": 1e20}),
        ({"a": {"b": 1, "c": [2, 3]}}, {}, {"a.b": 1, "a.c.0": 2, "a.c.1": 3}),
        (b"21.5", {}, {"0": 21.5}),
        (b'"-2e1"', {}, {"0": -20}),
        (
            [1, "2", "HOT", True, "1_0", "inf"],
            {},
            dict(zip("012345", [1, 2] + [None] * 4, strict=True)),
        ),
        ({"on": True, "x": 1}, {"fields": ("on",)}, {"on": 1}),
        ({"p": {"v": [1, 2]}, "values": 3}, {"vector_path": "p.v"}, {"0": 1, "1": 2}),
        ({"p": {"x": 1, "y": 2}, "n": 3}, {"vector_path": "p", "ignored": ("y",)}, {"x": 1}),
        ({"p": {"x": 1, "y": 2}}, {"vector_path": "p", "ignored": ("p.y",)}, {"x": 1}),
        ({"p": {"x": 1, "y": 2}}, {"vector_path": "p", "fields": ("y",)}, {"y": 2}),
        ({"a": {"b": 1}, "c": 2, "d": 3}, {"fields": ("c", "a.b", "e")}, {"c": 2, "a.b": 1}),
        ({"a_1": 1, "a_2": 2, "b": 3}, {"fields": ("a_*",), "ignored": ("*2",)}, {"a_1": 1}),
        ({"a": {"b": 1}, "c": 2}, {"ignored": ("a",)}, {"c": 2}),
        ([5, 6, 7], {"ignored": ("1",)}, {"0": 5, "2": 7}),
        ({"id": 7, "t": 9, "x": 1}, {"key_fields": ("id",), "time_field": "t"}, {"x": 1}),
        ({"time": 0.5, "seen_at": AT, "wait_time": 3}, {}, {"seen_at": None, "wait_time": 3}),
        (b'\0\0\0\0\7{"x": 1}', {}, {"x": 1}),
        (np.array([1, 2.5], "<f4").tobytes(), {"name": "float32"}, {"0": 1, "1": 2.5}),
        (np.array([1, np.nan], "<f8").tobytes(), {"name": "float64"}, {"0": 1, "1": None}),
        (np.array([1, 2], "<f8").tobytes(), {"name": "float64", "fields": ("1",)}, {"1": 2}),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_records_decode(value, chosen, wanted):
    assert [*numbers(encoded(value), **chosen).items()] == [*wanted.items()]


@pytest.mark.parametrize(
    ("fields", "chosen", "stamp"),
    [
        ({"time": ISO}, {}, AT),
        ({"Timestamp": AT // 1000}, {}, AT),
        ({"ts_ms": AT}, {}, AT),
        ({"@timestamp": str(AT * 10**6)}, {}, AT),
        ({"date": "14.03.2026", "time": "00:01:00"}, {}, AT + 60_000),
        ({"time": "2026-03-14 01:00"}, {"zone": zone_named("Europe/Berlin")}, AT),
        ({"time": 12.5}, {}, None),
        ({"time": "morning"}, {}, None),
    ],
)
def test_a_time_is_found_and_is_never_a_channel(fields, chosen, stamp):
    assert readings(encoded(fields | {"x": 1}), **chosen) == [(b"own", stamp, {"x": 1})]


@pytest.mark.parametrize(
    ("value", "chosen"),
    [
        ([{"s": "a", "n": 1, "time": ISO, "x": 1}, {"s": "a", "n": 2.0, "time": ISO, "x": 2}], {}),
        (b'{"s":"a","n":1,"ts":%d,"x":1}\n{"s":"a","n":2,"ts":%d,"x":2}' % (AT, AT), {}),
        ({"s": "a", "time": ISO, "r": [{"n": 1, "x": 1}, {"n": 2, "x": 2}]}, {"vector_path": "r"}),
    ],
    ids=["an array", "lines", "under a path"],
)
def test_several_readings_in_a_message_with_keys_of_several_fields(value, chosen):
    found = readings(encoded(value), key_fields=("s", "n"), **chosen)
    assert found == [(b"a/1", AT, {"x": 1}), (b"a/2", AT, {"x": 2})]


def test_long_form_names_a_channel_by_its_fields():
    record = encoded({"name": "cpu", "value": "2", "labels": {"host": "a", "core": "0"}, "ts": AT})
    long_form = {"key_fields": ("labels.host",), "value_fields": ("value",)}
    assert readings(record, name_fields=("name", "labels.*"), **long_form) == [
        (b"a", AT, {"cpu.0": 2})
    ]
    assert readings(record, name_fields=("name",), **long_form) == [(b"a", AT, {"cpu": 2})]
    assert readings(record, name_fields=("name",), ignored=("c*",), **long_form) == []


@pytest.mark.parametrize(
    ("value", "chosen", "reason"),
    [
        *((value, {}, "undecodable") for value in (b"", b"[]", b"{}", b"[1,", b"\xff[1]")),
        *((value, {}, "undecodable") for value in (b"[[1],[2]]", b'{"\\ud800":NaN}')),
        (b"[1]", {"vector_path": "p"}, "undecodable"),
        (b'{"t": "soon", "x": 1}', {"time_field": "t"}, "undecodable"),
        (b'{"x": 1}', {"key_fields": ("id",)}, "no_key"),
        (b'{"id": null, "x": 1}', {"key_fields": ("id",)}, "no_key"),
        (b'{"a": 1}', {"fields": ("b",)}, "wrong_shape"),
        (b'{"a":' * 40 + b"[1]" + b"}" * 40, {}, "too_deep"),
        (b"[" * 1_000_000, {}, "too_deep"),
        (b"[" * 100_000 + b"]" * 100_000, {}, "too_deep"),
        (b"[1, 2, 3]", {"max_channels": 2}, "too_many_channels"),
        (b"[1, 2, 3]", {"max_record_bytes": 5}, "too_large"),
        (b"12345", {"name": "float32"}, "undecodable"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_unusable_records_give_their_reason(value, chosen, reason):
    with pytest.raises(UnusableError) as raised:
        readings(value, **chosen)
    assert raised.value.reason == reason


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ({"name": "cpu", "tags": {}, "fields": {"x": 1}}, "--format telegraf"),
        ({"metrics": [{"name": "cpu", "tags": {}, "fields": {"x": 1}}]}, "--format telegraf"),
        (
            [
                {
                    "values": [1],
                    "dsnames": ["value"],
                    "dstypes": ["gauge"],
                    "plugin": "load",
                    "type": "load",
                    "host": "a",
                    "time": 1,
                }
            ],
            "--format collectd",
        ),
        (b"cpu,host=a x=1i 1", "--format influx"),
        (b"\0\0\0\0\1\2\3", "--format avro or --format protobuf"),
        ({"metric": "x", "value": 1, "host": "a"}, "--key-field host --name-field metric"),
        ({"schema": {}, "payload": {"x": 1}}, "--vector-path payload"),
        ({"readings": [{"x": 1}]}, "--vector-path readings"),
        ({"metrics": [{"name": "x", "value": 1}]}, "--vector-path metrics --name-field name"),
        (
            {"name": "x", "tags": {"host": "a"}, "gauge": {"value": 1}},
            "--key-field tags.host --name-field name --value-field gauge.value",
        ),
        ({"qos": 0, "payload": '{"x": 1}'}, "--vector-path payload"),
        ({"x": 1, "name": "pump"}, None),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_record_that_is_being_misread_brings_the_flags_that_would_read_it(caplog, value, advice):
    with contextlib.suppress(UnusableError):
        readings(encoded(value))
    assert advice in caplog.text if advice else not caplog.text


def test_a_message_that_is_passed_on_as_text_is_read_inside():
    message = encoded({"topic": "a/b", "qos": 1, "payload": '{"x": 1, "y": "2"}'})
    found = readings(message, vector_path="payload", key_fields=("topic",))
    assert found == [(b"a/b", None, {"x": 1, "y": 2})]


def test_a_field_that_no_record_has_is_named_with_the_nearest(caplog):
    decoder = make_decoder(Format(fields=("flow", "presure")))
    assert numbers(b'{"flow": 1, "pressure": 2}', decoder) == {"flow": 1}
    decoder.selection.warn_of_unmatched()
    assert "'presure' of --fields: did you mean 'pressure'?" in caplog.text


@given(
    st.lists(st.lists(st.floats(-1e99, 1e99), min_size=3, max_size=3), min_size=1), st.booleans()
)
def test_the_quick_way_agrees_with_the_standard_parser(rows, is_wrapped):
    values = [encoded({"values": row} if is_wrapped else row) for row in rows]
    fetched = Fetched([b"k"] * len(rows), values, np.zeros((len(rows), 3), np.int64))
    found = as_tuples(make_decoder(Format()).decode(fetched).readings)
    assert [[*reading[2].values()] for reading in found] == rows


@pytest.mark.parametrize(
    "chosen",
    [{}, {"key_fields": ("host", "tags.rack"), "time_field": "ts"}, {"vector_path": "m"}],
    ids=["plain", "roles", "path"],
)
@pytest.mark.parametrize("odd", [1.5, None, "7", "HOT", True, [1], {"x": 1}, 1e400, 1_773_446_400])
@pytest.mark.parametrize("place", ["host", "ts", "a", "seen_at", "m", "extra"])
def test_records_read_together_are_what_each_is_alone(place, odd, chosen):
    documents = [
        {"host": f"h{i % 2}", "ts": f"2026-03-14T00:00:0{i // 2}Z", "a": i, "seen_at": 2}
        | {"tags": {"rack": 7}, "m": {"b": [i, None], "c": 0.5}}
        for i in range(5)
    ]
    documents[3][place] = odd
    fetched = Fetched([b"k"] * 5, [*map(encoded, documents)], np.arange(15).reshape(5, 3))
    quick, general = (make_decoder(Format(**chosen)) for _ in range(2))
    general.read_alike = lambda values: None
    found, expected = quick.decode(fetched), general.decode(fetched)
    assert as_tuples(found.readings) == as_tuples(expected.readings)
    assert found.rejections == expected.rejections
    if chosen:  # without those, the text in "host" is a channel
        assert quick.read_alike(fetched.values[:3])


DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["", "a", "a.b", "time", "date", "values", "value"]), inner
        )
    ),
    max_leaves=12,
)


@given(
    st.binary() | st.text('[]{}",:1e-.nulN\\ ').map(str.encode) | DOCUMENTS.map(encoded),
    st.sampled_from(
        [
            {},
            {"vector_path": "a"},
            {"key_fields": ("a",)},
            {"name_fields": ("a",)},
            {"fields": ("*",)},
        ]
    ),
)
def test_any_bytes_are_readings_or_unusable(value, chosen):
    with contextlib.suppress(UnusableError):
        assert all(found for _, _, found in readings(value, **chosen))
