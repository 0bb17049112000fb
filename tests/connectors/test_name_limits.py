"""A tag or a field that many series share must not multiply into gigabytes of names."""

import json

import numpy as np
import pytest
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from connectors.formats import Format, make_decoder
from connectors.formats.name_limits import MAX_NAME_LENGTH
from connectors.records import Fetched, UnusableError
from tests.support.decoding import readings


def otlp(*resources, series):
    data = MetricsData()
    for attributes in resources:
        resource = data.resource_metrics.add()
        for name, value in attributes.items():
            resource.resource.attributes.add(key=name).value.string_value = value
        scope = resource.scope_metrics.add()
        for i in range(series):
            scope.metrics.add(name=f"m{i}").gauge.data_points.add(
                as_double=1, time_unix_nano=10**18
            )
    return data


def fields(count):
    return {f"f{i}": 1 for i in range(count)}


def encoded(document):
    return json.dumps(document).encode()


def in_otlp(text, count):
    return otlp({"host.name": "a", "note": text}, series=count)


def in_collectd(text, count):
    names = list(fields(count))
    item = {"host": "a", "plugin": text, "dsnames": names, "dstypes": ["gauge"] * count}
    return encoded([item | {"values": [1] * count}])


def in_long_form(text, count):
    return encoded({"site": text, "items": [{"name": name, "value": 1} for name in fields(count)]})


MESSAGES = {
    "otlp": ({"name": "otlp"}, lambda text, n: in_otlp(text, n).SerializeToString()),
    "otlp in JSON": (
        {"name": "otlp"},
        lambda text, n: json_format.MessageToJson(in_otlp(text, n), indent=None).encode(),
    ),
    "influx": (
        {"name": "influx"},
        lambda text, n: f"m,host=a,note={text} {'=1,'.join(fields(n))}=1".encode(),
    ),
    "telegraf": (
        {"name": "telegraf"},
        lambda text, n: encoded({"name": "m", "tags": {"note": text}, "fields": fields(n)}),
    ),
    "prometheus": (
        {"name": "prometheus"},
        lambda text, n: encoded(
            [{"name": name, "labels": {"note": text}, "value": 1} for name in fields(min(n, 9))]
        ),
    ),
    "collectd": ({"name": "collectd"}, in_collectd),
    "nested JSON": ({}, lambda text, n: encoded({text: fields(n)})),
    "long form": ({"vector_path": "items", "name_fields": ("site", "name")}, in_long_form),
}
"""The format's choices, and a message in which `text` is a part of the names of n series."""


@pytest.mark.parametrize("kind", MESSAGES)
@pytest.mark.parametrize("length", [MAX_NAME_LENGTH + 1, 100_000])
def test_a_name_past_the_limit_is_refused_and_one_within_it_is_whole(kind, length):
    chosen, message = MESSAGES[kind]
    with pytest.raises(UnusableError) as refusal:
        readings(message("x" * length, 2000), **chosen)
    assert refusal.value.reason == "too_large"
    text = "x" * (MAX_NAME_LENGTH - 50)
    names = [name for _, _, found in readings(message(text, 9), **chosen) for name in found]
    assert (len(names), all(text in name for name in names)) == (9, True)


@pytest.mark.parametrize(
    "kind", ["otlp", "influx", "telegraf", "collectd", "nested JSON", "long form"]
)
def test_many_long_names_are_refused_however_often_they_come(kind):
    chosen, message = MESSAGES[kind]
    decoder = make_decoder(Format(has_intervals=True, **chosen))
    value = message("x" * 4000, 19_000)
    for _ in range(2):
        with pytest.raises(UnusableError, match="the names of its readings come to over"):
            readings(value, decoder)
    assert readings(message("x" * 200, 19_000), decoder)


def test_a_long_attribute_costs_other_resources_nothing_and_a_descriptive_one_may_be_long():
    long = "x" * 100_000
    data = otlp(
        {"host.name": "odd", "note": long},
        {"host.name": "java", "process.command_args": long},
        series=2000,
    )
    fetched = Fetched([None], [data.SerializeToString()], np.zeros((1, 3), np.int64))
    decoded = make_decoder(Format(name="otlp", has_intervals=True)).decode(fetched)
    assert (decoded.readings.keys, len(decoded.readings.key_of)) == ([b"java"], 2000)
    assert [each.reason for each in decoded.rejections] == ["too_large"]


def test_a_descriptive_attribute_may_still_be_the_key():
    data = otlp({"cloud.region": "north", "os.type": "linux"}, series=1)
    found = readings(data.SerializeToString(), name="otlp", key_fields=("cloud.region",))
    assert found == [(b"north", 10**12, {"m0": 1})]
