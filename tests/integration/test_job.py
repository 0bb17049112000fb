"""The live job on an ordinary day."""

import json
import signal

import numpy as np
import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from benchmarks.recordings import read_skab, skab_runs
from gsr_core import Settings
from tests.support.fleet import as_json, essence, expected, fleet, interleaved, stream
from tests.support.site import assert_one_line_error, events_of, gsr


@pytest.mark.parametrize("calibration", ["adaptive", "permutation"])
@pytest.mark.parametrize("stopped", [False, True], ids=["in one run", "stopped half-way"])
def test_skab_through_kafka_gives_each_files_own_events(site, data, calibration, stopped):
    streams = {f"{path.parent.name}/{path.stem}": read_skab(path)[1] for path in skab_runs(data)}
    assert len(streams) == 34
    if stopped:
        site.send(interleaved(streams, end=600))
        job = site.start("--calibration", calibration)
        job.catch_up()
        job.stop(signal.SIGINT)
    site.send(interleaved(streams, start=600 if stopped else 0))
    site.run_through("--calibration", calibration)
    assert sum(end > 0 for end in site.ends(site.input).values()) > 1
    assert essence(site.events()) == expected(streams, Settings(calibration=calibration))


@pytest.mark.quick
def test_an_event_points_at_its_records_and_is_keyed_like_them(site):
    key, rows = b"\xff\xfepump", stream(0)
    site.send(
        (
            key,
            json.dumps(dict(zip("abcdef", row, strict=True))),
            {"timestamp": 1_773_050_400_000 + 1000 * t},
        )
        for t, row in enumerate(rows)
    )
    site.run_through()
    (message,) = site.read(site.output)
    event = json.loads(message.value())
    (partition,) = (p for p, end in site.ends(site.input).items() if end)
    assert message.key() == key
    assert event["key_base64"] == "//5wdW1w"
    assert event["change"] == {
        "index": 500,
        "partition": partition,
        "offset": 500,
        "timestamp": "2026-03-09T10:08:20.000Z",
    }
    assert event["detected"]["offset"] == event["detected"]["index"]
    assert {channel["name"] for channel in event["channels"][:2]} == {"a", "b"}


def test_events_are_partitioned_as_java_clients_would(site):
    site.send(interleaved(fleet()), partitioner="murmur2_random")
    site.run_through()
    messages = site.read(site.output)
    assert len({message.partition() for message in messages}) > 1
    assert all(m.partition() == json.loads(m.value())["detected"]["partition"] for m in messages)


@pytest.mark.quick
def test_unusable_records_become_dead_letters_and_harm_no_key(site):
    rows = stream(0)
    bad = {
        b"not json": "undecodable",
        b"[1, 2]": "wrong_shape",
        b"[1, 2, 3, 4, 5, Infinity]": "not_finite",
        b"[1, 2, 3, 4, 5, NaN]": "missing_value",
        b"[" * 5000: "too_deep",
        as_json(np.zeros(101)): "too_many_channels",
        b" " * 20_000: "too_large",
    }
    records = [("key", as_json(row)) for row in rows]
    for i, value in enumerate(bad):
        records.insert(100 * i, ("key", value))
    site.send([*records, (None, b"[0]"), ("key", None)])
    limits = "--max-channels", 100, "--max-record-bytes", 10_000
    job = site.run_through("--missing", "reject", *limits)

    letters = site.dead_letters()
    assert {letter["value"]: letter["reason"] for letter in letters} == bad | {b"[0]": "no_key"}
    originals = {
        (str(m.partition()), str(m.offset())): (m.key(), m.value()) for m in site.read(site.input)
    }
    assert all(originals[x["partition"], x["offset"]] == (x["key"], x["value"]) for x in letters)
    assert essence(site.events()) == expected({"key": rows})
    assert "tombstones=1" in job.stderr


def test_a_dead_letter_too_large_for_its_topic_leaves_a_pointer(site):
    site.create(f"{site.output}.dead-letter", config={"max.message.bytes": "2000"})
    site.send([("key", b"x" * 50_000)])
    site.run_through()
    (letter,) = site.dead_letters()
    assert (letter["truncated"], letter["offset"], letter["reason"]) == ("true", "0", "undecodable")


def test_starting_from_latest_skips_the_past_but_never_downtime(site):
    site.send(interleaved(fleet(count=100)))
    first = site.start("--from", "latest")
    first.wait_for_log("reading")
    first.kill()  # before any snapshot
    streams = fleet()
    site.send(interleaved(streams))
    site.run_through("--from", "latest")
    assert essence(site.events()) == expected(streams)


def test_other_settings_are_refused_until_told_to_relearn(site):
    streams = fleet(count=1500)
    site.send(interleaved(streams, end=450))
    site.run_through()
    site.send(interleaved(streams, start=450))
    assert_one_line_error(site.start("--warmup", 300).ended(), "warmup was 400", "--relearn")
    site.run_through("--warmup", 300, "--relearn")
    later = expected({key: rows[450:] for key, rows in streams.items()}, Settings(warmup=300))
    assert essence(site.events()) == [(key, a + 450, b + 450, *rest) for key, a, b, *rest in later]


def test_a_graph_needs_no_second_flag(site):
    streams = fleet(keys=2, count=300, every=200)
    site.send(interleaved(streams))
    job = site.run_through(
        "--graph", "mst", "--windows", "20,40", "--warmup", 80, "--permutations", 100
    )
    assert "uses permutation calibration" in job.stderr
    settings = Settings(graph="mst", windows=(20, 40), warmup=80, permutations=100)
    assert essence(site.events()) == expected(streams, settings)


def test_idle_keys_expire_by_event_time(site):
    hour, start = 3_600_000, 1_700_000_000_000
    site.send(
        (f"key-{i}", b"[1, 2]", {"partition": 0, "timestamp": start + i * hour // 100 + t})
        for i in range(1000)
        for t in range(3)
    )
    job = site.start("--key-expiry", "1h", "--snapshot-interval", "1s")
    job.catch_up()
    # Where every key is new, the partition's time may trail the newest by half the expiry.
    job.wait_for(lambda: job.metrics()["gsr_expired_keys_total"] >= 850, "keys to expire")
    job.stop()
    kept = {key["key"] for key in events_of(gsr("inspect", site.state, "--json"))}
    assert {f"key-{i}" for i in range(900, 1000)} <= kept
    assert len(kept) <= 150


def test_uncommitted_transactions_are_not_read(site):
    producer = Producer(site.client | {"transactional.id": site.input})
    producer.init_transactions(30)
    streams = fleet(keys=2)
    for records, finish in (
        (interleaved(fleet(keys=2, count=70)), producer.abort_transaction),
        (interleaved(streams), producer.commit_transaction),
    ):
        producer.begin_transaction()
        for key, value in records:
            producer.produce(site.input, value, key)
        producer.flush()
        finish(30)
    site.run_through()
    assert essence(site.events()) == expected(streams)
    assert site.replay() == site.events()


def test_avro_whose_schema_is_named_in_a_header(site, registry):
    fields = [{"name": "values", "type": {"type": "array", "items": "double"}}]
    schema = json.dumps({"type": "record", "name": "Reading", "fields": fields})
    conf = {
        "subject.name.strategy": lambda *_: "readings-value",
        "schema.id.serializer": header_schema_id_serializer,
    }
    serializer = AvroSerializer(SchemaRegistryClient(registry.settings), schema, conf=conf)

    def record(row):
        context = SerializationContext(site.input, MessageField.VALUE, [])
        return "key", serializer({"values": [*row]}, context), {"headers": context.headers}

    site.send(map(record, stream(0)))
    flags = "--format", "avro", "--schema-registry-url", registry.settings["url"]
    site.run_through(*flags)
    assert essence(site.events()) == expected({"key": stream(0)})
    assert site.replay(*flags) == site.events()


def test_the_rate_and_the_least_severity_change_without_relearning(site):
    streams = fleet(count=1100)
    site.send(interleaved(streams, end=450))
    site.run_through()
    site.send(interleaved(streams, 450, 700))
    job = site.run_through("--false-alarm-every", "1e8")
    assert "afresh" not in job.stderr
    assert [event["change"]["index"] for event in site.events()] == list(range(500, 508))
    site.send(interleaved(streams, 700))
    job = site.start("--min-severity", 1000)
    job.catch_up()
    assert job.metrics()["gsr_minor_events_total"] == 8
    assert len(site.events()) == 8
