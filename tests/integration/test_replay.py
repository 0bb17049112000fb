"""Replaying topics, and loading files into them."""

import threading
import time

import numpy as np
import pytest
from confluent_kafka import Producer

from tests.support.broker import wait_until
from tests.support.fleet import essence, expected, fleet, interleaved, stream
from tests.support.site import assert_one_line_error, events_of, gsr, in_order

pytestmark = pytest.mark.usefixtures("epochs")


def test_a_replay_gives_the_live_events_and_touches_nothing_of_the_live_job(site):
    site.send(interleaved(fleet()))
    site.run_through()

    def groups():
        return {each.group_id for each in site.admin.list_consumer_groups().result().valid}

    def written():
        files = {path: path.read_bytes() for path in site.state.rglob("*") if path.is_file()}
        return site.ends(site.output), files

    groups_before, before = groups(), written()
    live = {"GSR_OUTPUT_TOPIC": site.output, "GSR_STATE_DIR": str(site.state)}
    assert in_order(events_of(gsr("replay", *site.flags(), env=live))) == site.events() != []
    assert_one_line_error(
        gsr("replay", *site.flags(), "--output-topic", site.output, env=live), "live"
    )
    assert written() == before
    # Only new groups count, since the broker forgets those of earlier tests at any moment.
    assert not groups() - groups_before - {"test"}

    site.replay("--output-topic", f"{site.output}-copy")
    assert len(site.read(f"{site.output}-copy")) == len(site.events())


@pytest.mark.parametrize("form", ["time", "ago", "offset", "offsets"])
def test_from_and_to_choose_the_records(make_site, form):
    site, rows, hour = make_site(partitions=1), stream(0, count=2000), 3600
    first = int(time.time()) - 2000 * hour
    site.send(
        (k, v, {"timestamp": (first + t * hour) * 1000})
        for t, (k, v) in enumerate(interleaved({"key": rows}))
    )
    written = {
        "time": lambda t: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(first + t * hour)),
        "ago": lambda t: f"{2000 - t}h30m",
        "offset": str,
        "offsets": lambda t: f"0:{t}",
    }[form]
    done = gsr("replay", *site.flags(), "--from", written(550), "--to", written(1400))
    assert essence(events_of(done)) == expected({"key": rows[550:1400]})
    assert " 850 " in done.stderr


def test_a_replay_of_an_empty_topic_ends_and_says_so(site):
    done = gsr("replay", *site.flags())
    assert events_of(done) == []
    assert "no records" in done.stderr


def test_a_replay_ends_while_records_keep_coming(site):
    streams, ended = fleet(), threading.Event()
    site.send(interleaved(streams))

    def keep_sending():
        while not ended.is_set():
            site.send([("other", b"[1]")] * 100)

    sender = threading.Thread(target=keep_sending)
    sender.start()
    try:
        assert essence(site.replay()) == expected(streams)
    finally:
        ended.set()
        sender.join()


def test_a_replay_ends_on_a_compacted_topic(make_site):
    compacted = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    site = make_site(partitions=1, config=compacted)
    site.send(interleaved(fleet(keys=3, count=300)))

    def is_compacted():
        site.send([("filler", b"[1]")])  # only closed segments are compacted
        return len(site.read(site.input)) < 100

    wait_until(is_compacted, "compaction")
    done = gsr("replay", *site.flags(), "--to", "898")  # 897 is the only record left before it
    assert events_of(done) == []
    assert "key-0 (1)" in done.stderr


def test_a_replay_ends_before_an_open_transaction(site):
    streams = fleet()
    site.send(interleaved(streams))
    producer = Producer(site.client | {"transactional.id": site.input})
    producer.init_transactions(30)
    producer.begin_transaction()
    for key, value in interleaved(streams):
        producer.produce(site.input, value, key)
    producer.flush()
    assert essence(site.replay()) == expected(streams)
    producer.abort_transaction(30)


@pytest.mark.parametrize("form", ["json", "float64"])
def test_produced_files_replay_as_the_files_do(site, data, form):
    files = [data / "skab/valve1/0.csv", data / "skab/valve1/3.csv"]
    ignoring = "--ignore-columns", "anomaly,changepoint"
    done = gsr("produce", *files, *ignoring, *site.flags(), "--format", form)
    assert "wrote 2,295 records" in done.stderr
    from_files, from_topic = (
        in_order(events_of(gsr("replay", *files, *ignoring))),
        site.replay("--format", form),
    )
    assert essence(from_topic) == essence(from_files) != []
    for a, b in zip(from_topic, from_files, strict=True):
        assert (a["id"], a["change"]["timestamp"]) == (b["id"], b["change"]["timestamp"])


def test_packed_float32_runs_live(site):
    streams = {key: rows.astype(np.float32) for key, rows in fleet().items()}
    site.send(interleaved(streams, encode=lambda row: row.astype("<f4").tobytes()))
    site.run_through("--format", "float32")
    assert essence(site.events()) == expected(streams)
