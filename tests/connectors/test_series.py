"""The formats of monitoring agents, as their own documents and encoders have them."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point

from connectors.formats import Format, make_decoder
from connectors.records import Fetched, UnusableError
from tests.support.decoding import as_tuples, readings

AT = 1_773_446_400_000
METRIC = {"fields": {"a": 1, "b": 2}, "name": "cpu", "tags": {"host": "h", "z": "1", "c": "0"}}
VALUE_LIST = {
    **{"values": [7, None], "dstypes": ["derive", "derive"], "dsnames": ["rx", "tx"]},
    **{"time": AT / 1000 + 0.25, "interval": 10.0, "host": "h", "plugin": "interface"},
    **{"plugin_instance": "eth0", "type": "if_octets", "type_instance": ""},
}
SAMPLES = {
    "influx": b'cpu,host=h,c=0 a=1i,b=-2.5e3,s="x y" 1773446400000000000\nmem used=t',
    "telegraf": json.dumps({"metrics": [METRIC | {"timestamp": 1}]}).encode(),
    "collectd": json.dumps([VALUE_LIST]).encode(),
}


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        (b"m a=1", (b"own", None, {"m.a": 1})),
        (
            b"m,host=h a=-1.5e2,b=3i,c=4u 1773446400000000000\r\n",
            (b"h", AT, {"m.a": -150, "m.b": 3, "m.c": 4}),
        ),
        (b"# a note\n\nm a=1 1773446400", (b"own", AT, {"m.a": 1})),
        (rb'm s="a \"b\", c=1 2",t=TRUE,a=1', (b"own", None, {"m.s": None, "m.t": None, "m.a": 1})),
        (rb"my\ m,t\=k=v\,1\ 2 f\ k=1", (b"own", None, {"my m.f k[t=k=v,1 2]": 1})),
        ("m,t=🍭 é=1".encode(), (b"own", None, {"m.é[t=🍭]": 1})),
    ],
)
def test_line_protocol(line, wanted):
    assert readings(line, name="influx") == [wanted]


@pytest.mark.parametrize(
    "line",
    [
        b"m",
        b"m a",
        b"m a=",
        b"m a=1,",
        b"m a=1x",
        b"m a=1 x",
        b"m,t a=1",
        b'm s="',
        b"m a=1_0",
        b"\xff a=1",
    ],
)
def test_what_is_not_line_protocol_is_refused(line):
    with pytest.raises(UnusableError):
        readings(line, name="influx")


NAMES = st.text('ab ,="é#', min_size=1, max_size=5).filter(lambda name: name[0] != "#")


@given(
    NAMES,
    st.dictionaries(NAMES, NAMES, max_size=3),
    st.dictionaries(NAMES, st.floats(-1e99, 1e99) | st.integers(-(2**53), 2**53), min_size=1),
    st.text('ab ,="\\\n', max_size=8),
)
def test_what_influxs_own_client_writes_is_read_back(measurement, tags, fields, text):
    point = Point.from_dict(
        {"measurement": measurement, "tags": tags, "fields": fields | {"s": text}}
    )
    line = point.tag("host", "h").time(AT * 10**6).to_line_protocol().encode()
    pairs = " ".join(f"{name}={value}" for name, value in sorted(tags.items()))
    names = {
        f"{measurement}.{f}" + f"[{pairs}]" * bool(tags): v
        for f, v in (fields | {"s": None}).items()
    }
    assert readings(line, name="influx") == [(b"h", AT, names)]


def test_one_bad_line_costs_a_message_none_of_its_others():
    fetched = Fetched([b"k"], [b"m a=1\nbroken\nm b=2"], np.zeros((1, 3), np.int64))
    found, (rejection,), *_ = make_decoder(Format(name="influx")).decode(fetched)
    assert (as_tuples(found), rejection.reason) == (
        [(b"k", 0, {"m.a": 1, "m.b": 2})],
        "undecodable",
    )


@pytest.mark.parametrize("time", [AT // 1000, AT, AT * 10**6, "2026-03-14T00:00:00Z"])
def test_telegraf_in_any_unit_of_time_alone_or_in_a_batch(time):
    metric, wanted = METRIC | {"timestamp": time}, {"cpu.a[c=0 z=1]": 1, "cpu.b[c=0 z=1]": 2}
    assert readings(json.dumps(metric).encode(), name="telegraf") == [(b"h", AT, wanted)]
    batch = json.dumps({"metrics": [metric, metric]}).encode()
    assert readings(batch, name="telegraf") == [(b"h", AT, wanted)] * 2


def test_other_tags_can_be_the_key_and_channels_can_be_chosen():
    chosen = {"name": "telegraf", "key_fields": ("tags.z", "host"), "fields": ("cpu.b",)}
    assert readings(json.dumps(METRIC).encode(), **chosen) == [(b"1/h", None, {"cpu.b[c=0]": 2})]


def test_collectd_names_a_channel_by_its_identifier():
    load = VALUE_LIST | {
        "values": [1],
        "dstypes": ["gauge"],
        "dsnames": ["value"],
        "type_instance": "a",
    }
    assert readings(json.dumps([VALUE_LIST, load]).encode(), name="collectd") == [
        (b"h", AT + 250, {"interface-eth0/if_octets.rx": 7, "interface-eth0/if_octets.tx": None}),
        (b"h", AT + 250, {"interface-eth0/if_octets-a": 1}),
    ]


@pytest.mark.parametrize("name", SAMPLES)
@given(st.data())
def test_damage_gives_readings_or_a_reason(name, data):
    sample = SAMPLES[name]
    start, length = data.draw(st.integers(0, len(sample))), data.draw(st.integers(0, 12))
    patch = data.draw(
        st.binary(max_size=3) | st.sampled_from([b"[]", b"{}", b"null", b"1e999", b'"', b"\\"])
    )
    with contextlib.suppress(UnusableError):
        assert all(
            found
            for _, _, found in readings(
                sample[:start] + patch + sample[start + length :], name=name
            )
        )


@pytest.mark.parametrize(("name", "record"), [("telegraf", METRIC), ("collectd", VALUE_LIST)])
@pytest.mark.parametrize("wrong", [None, [], {}, [[]], {"a": []}, "x", 1e308, True])
def test_a_part_of_the_wrong_type_gives_readings_or_a_reason(name, record, wrong):
    for part in [*record, "timestamp"]:
        with contextlib.suppress(UnusableError):
            assert readings(json.dumps(record | {part: wrong}).encode(), name=name)
