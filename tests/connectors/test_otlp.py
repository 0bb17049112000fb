"""OTLP as OpenTelemetry's own SDK and classes write it, down to the rows that a detector gets."""

import contextlib
import json

import numpy as np
import pytest
from google.protobuf import json_format
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
from opentelemetry.sdk.resources import Resource

from connectors.files.choices import FileOptions
from connectors.files.source import FileSource
from connectors.formats import Format
from connectors.records import UnusableError
from tests.support.decoding import everything, readings
from tests.support.worker import Worker

NOW, PERIOD = 1_773_446_400_000, 10_000
ENCODINGS = {
    "protobuf": lambda data: data.SerializeToString(),
    "json": lambda data: json_format.MessageToJson(data, indent=None).encode(),
    "json with numbered enums": lambda data: json_format.MessageToJson(
        data, use_integers_for_enums=True
    ).encode(),
}


def points_of(data):
    scopes = (scope for each in data.resource_metrics for scope in each.scope_metrics)
    metrics = (metric for scope in scopes for metric in scope.metrics)
    return [p for m in metrics for p in getattr(m, m.WhichOneof("data")).data_points]


def exports(count, is_delta=False, is_exponential=False, first=0):
    """A service's exports, with their times moved to one every ten seconds from `first` on."""
    temporality = AggregationTemporality.DELTA if is_delta else AggregationTemporality.CUMULATIVE
    reader = InMemoryMetricReader(dict.fromkeys((Counter, Histogram), temporality))
    views = [View(Histogram, aggregation=ExponentialBucketHistogramAggregation())] * is_exponential
    resource = Resource.create(
        {"host.name": "web1", "service.name": "shop", "service.instance.id": "a"}
    )
    meter = MeterProvider([reader], resource, views=views).get_meter("test")
    requests, latency = meter.create_counter("requests"), meter.create_histogram("latency")
    queue, heat = meter.create_up_down_counter("queue"), meter.create_gauge("heat")
    for i in range(first, first + count):
        requests.add(50 + i, {"code": 200})
        queue.add(1)
        heat.set(20.5)
        for value in range(1, 101):
            latency.record(value * (1 + i // 10))
        data = MetricsData(
            resource_metrics=encode_metrics(reader.get_metrics_data()).resource_metrics
        )
        for point in points_of(data):
            point.start_time_unix_nano = 10**6 * (NOW + PERIOD * ((i if is_delta else first) - 1))
            point.time_unix_nano = 10**6 * (NOW + PERIOD * i)
        yield data


def columns(messages):
    worker = Worker({"name": "otlp"}, {"every": PERIOD, "lateness": 4 * PERIOD}, counters=("none",))
    worker.feed(messages, None).finish()
    assert worker.rejected == []
    names = [
        name.replace("service.instance.id=a service.name=shop", "…")
        for name in worker.layout(b"web1")
    ]
    return dict(zip(names, np.array(worker.rows[b"web1"]).T, strict=True))


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
@pytest.mark.parametrize("is_delta", [False, True], ids=["cumulative", "delta"])
@pytest.mark.parametrize("is_exponential", [False, True], ids=["buckets", "exponential"])
def test_each_instrument_becomes_what_was_measured(encode, is_delta, is_exponential):
    found = columns([*map(encode, exports(20, is_delta, is_exponential))])
    i, scale = np.arange(1, 20), 1 + np.arange(1, 20) // 10
    assert len(found) == 6
    assert found["heat[…]"].tolist() == [20.5] * 20
    assert found["queue[…]"].tolist() == [*range(1, 21)]
    assert found["requests.rate[code=200 …]"][1:] == pytest.approx((50 + i) / 10)
    assert found["latency.rate[…]"][1:] == pytest.approx(10)
    assert found["latency.mean[…]"][1:] == pytest.approx(50.5 * scale)
    # The SDK's own buckets have none between 100 and 250.
    assert found["latency.p95[…]"][1:] == pytest.approx(
        95 * scale, rel=0.02 if is_exponential else 0.25
    )


def test_a_restart_is_no_dip_even_if_the_new_total_is_higher():
    messages = [*exports(1), *exports(19, first=1)]
    found = columns([each.SerializeToString() for each in messages])
    assert found["requests.rate[code=200 …]"][1:] == pytest.approx((50 + np.arange(1, 20)) / 10)


@pytest.mark.parametrize("is_delta", [False, True], ids=["cumulative", "delta"])
def test_duplicates_and_reordering_change_no_row(is_delta):
    messages, rng = (
        [each.SerializeToString() for each in exports(30, is_delta)],
        np.random.default_rng(0),
    )
    sent = [*range(30), *rng.integers(30, size=20)]
    shuffled = [messages[i] for i in sorted(sent, key=lambda i: i + 3 * rng.random())]
    np.testing.assert_equal(columns(shuffled), columns(messages))


def gauges(*resources):
    def pairs(attributes):
        return [{"key": name, "value": {"stringValue": text}} for name, text in attributes.items()]

    point = {"timeUnixNano": 10**6 * NOW, "asInt": "7"}
    scopes = [{"metrics": [{"name": "x", "gauge": {"dataPoints": [point]}}]}]
    each = [{"resource": {"attributes": pairs(r)}, "scopeMetrics": scopes} for r in resources]
    return json_format.ParseDict({"resourceMetrics": each}, MetricsData())


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
def test_a_message_may_hold_many_keys_and_what_parts_resources_names_their_channels(encode):
    service = {"service.name": "shop", "service.instance.id": "7", "os.type": "linux"}
    message = encode(gauges({"host.name": "a", "db.name": "orders"}, service))
    assert readings(message, name="otlp") == [
        (b"a", NOW, {"x[db.name=orders]": 7}),
        (b"shop/7", NOW, {"x": 7}),
    ]
    assert readings(encode(gauges(service)), name="otlp", key_fields=("service.name",)) == [
        (b"shop", NOW, {"x[service.instance.id=7]": 7})
    ]


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
def test_a_stale_point_is_no_reading_and_a_summary_gives_its_high_quantile(encode):
    data = gauges({"host.name": "a"})
    points_of(data)[0].flags = 1
    summary = data.resource_metrics[0].scope_metrics[0].metrics.add(name="gc").summary
    point = summary.data_points.add(time_unix_nano=10**6 * NOW, count=4, sum=2)
    point.start_time_unix_nano = 10**6 * 7
    for quantile in (0.5, 0.99, 1):
        point.quantile_values.add(quantile=quantile, value=10 * quantile)
    total, high = readings(encode(data), name="otlp")
    assert (list(total[2].values()), high[2]) == ([7, 4, 2], {"gc.p99": 9.9})


@pytest.mark.parametrize(
    "frame", [lambda m: len(m).to_bytes(4) + m, bytes], ids=["framed", "end to end"]
)
def test_a_file_of_protobuf_messages(tmp_path, frame):
    messages = [gauges({"host.name": name * 90}).SerializeToString() for name in "ab"]
    (tmp_path / "metrics.pb").write_bytes(b"".join(map(frame, messages)))
    source = FileSource([str(tmp_path / "metrics.pb")], Format(), FileOptions())
    assert everything(source) == [(name * 90, NOW, {"x": 7}) for name in (b"a", b"b")]


@pytest.mark.parametrize("first", ["# exported on Monday", "```json", 'ics": []}'])
def test_a_file_is_recognised_behind_a_line_that_is_no_message(tmp_path, first):
    line = json_format.MessageToJson(gauges({"host.name": "a"}), indent=None)
    (tmp_path / "metrics.jsonl").write_text("\n".join([first, line, line]))
    source = FileSource([str(tmp_path / "metrics.jsonl")], Format(), FileOptions())
    assert source.decoder.format.name == "otlp"


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
def test_a_topic_of_it_brings_the_flag(encode, caplog):
    with contextlib.suppress(UnusableError):
        readings(encode(gauges({"host.name": "a"})))
    assert caplog.text.count("read them with") == caplog.text.count("--format otlp") == 1


SAMPLE = next(exports(1, is_exponential=True))


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
@given(st.integers(0, 3000), st.binary(max_size=3), st.integers(0, 5))
def test_damage_gives_readings_or_a_reason(encode, at, patch, cut):
    message = encode(SAMPLE)
    at %= len(message)
    with contextlib.suppress(UnusableError):
        assert all(
            found for *_, found in readings(message[:at] + patch + message[at + cut :], name="otlp")
        )


def test_prometheus_names_a_channel_by_its_own_labels_and_tells_of_jobs_that_collide(caplog):
    def sample(value="2", **labels):
        labels = {"__name__": "up", "instance": "web1:9100", "job": "node"} | labels
        return {"labels": labels, "name": "up", "timestamp": "2026-03-14T00:00:00Z", "value": value}

    message = json.dumps([sample(), sample("NaN", cpu="0")]).encode()
    assert readings(message, name="prometheus") == [
        (b"web1:9100", NOW, {"up": 2}),
        (b"web1:9100", NOW, {"up[cpu=0]": None}),
    ]
    assert not caplog.text
    readings(json.dumps([sample(), sample(job="other")]).encode(), name="prometheus")
    assert "--key-field instance --key-field job" in caplog.text
