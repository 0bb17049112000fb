"""`--every` and `--silent-after` on real partitions, with readings that have no Kafka key."""

import json

import numpy as np
import pytest

from tests.support.clocked_fleets import HOUR, host, in_turn
from tests.support.fleet import fleet, interleaved

NOW, MINUTE, MINUTES = 1_773_446_400_000, 60_000, 640
FLAGS = "--key-field", "host", "--name-field", "name", "--every", "1m", "--silent-after", "10m"


def readings(start=0, end=MINUTES):
    """Host "a" steps at minute 500, and "b" sends nothing from 450 to 470."""
    values = np.random.default_rng(0).standard_normal((MINUTES, 3, 3))
    values[500:, 0, 1] += 6
    for minute in range(start, end):
        for h, name in enumerate("abc"):
            for s in range(3) if name != "b" or not 450 <= minute < 470 else ():
                fields = {"host": name, "name": f"s{s}", "value": values[minute, h, s]}
                yield json.dumps(fields | {"ts": NOW + minute * MINUTE + s}).encode()


def spread(values, partitions, seed=0):
    rng = np.random.default_rng(seed)
    return [(None, value, {"partition": int(rng.choice(partitions))}) for value in values]


def told(events):
    """All but the offsets, which depend on the partitions."""
    places = ("detected", "change")
    return [e | {at: (e[at]["index"], e[at]["timestamp"]) for at in places} for e in events]


@pytest.fixture
def from_one_partition(make_site):
    site = make_site(partitions=1)
    site.send(spread(readings(), [0]))
    events = site.replay(*FLAGS)
    assert [(e["key"], e["pattern"], e["change"]["timestamp"][11:16]) for e in events] == [
        ("a", "step", "08:20"),
        ("b", "silent", "07:29"),
        ("b", "recovered", "07:50"),
    ]
    return told(events)


@pytest.mark.parametrize("processes", [1, 2])
def test_a_backlog_crashes_and_a_replay_give_what_one_partition_would(
    site, from_one_partition, processes
):
    flags = *FLAGS, "--processes", processes, "--snapshot-interval", "0.3s"
    for start, end in ((0, 465), (465, 503), (503, MINUTES)):
        site.send(spread(readings(start, end), range(4), start))
        job = site.start(*flags)
        job.catch_up()
        job.stop() if end == MINUTES else job.kill()
    assert told(site.events()) == from_one_partition
    assert site.events() == site.replay(*FLAGS)
    assert site.dead_letters() == []


def test_an_idle_partition_holds_nothing_up_and_its_straggler_is_late(site, from_one_partition):
    job = site.start(*FLAGS)
    job.wait_for_log("reading")
    site.send(spread(readings(), [0, 1, 2]))
    job.wait_for(lambda: sum(site.ends(site.output).values()) == 3, "the events")
    assert job.metrics()["gsr_newest_record_age_seconds"] > 0
    straggler = next(readings(100))
    site.send(spread([straggler], [3]))
    job.catch_up()
    job.stop()
    assert told(site.events()) == from_one_partition
    assert [(each["value"], each["reason"]) for each in site.dead_letters()] == [
        (straggler, "late")
    ]


def test_a_keys_series_may_come_in_several_topics(site, from_one_partition):
    first, second = site.input, f"{site.input}-more"
    site.create(second, partitions=2)
    for start, end in ((0, 480), (480, MINUTES)):
        for site.input, is_wanted in ((second, True), (first, False)):
            values = [v for v in readings(start, end) if (b'"s1"' in v) == is_wanted]
            site.send(spread(values, [0, 1]))
        job = site.start(*FLAGS, "--input-topic", second)
        job.wait_for_log("reading")
        job.wait_for(lambda n=2 + (end == MINUTES): len(site.events()) == n, "the events")
        job.stop()
    assert told(site.events()) == from_one_partition
    assert site.events() == site.replay(*FLAGS, "--input-topic", second)


@pytest.mark.parametrize("processes", [1, 2])
def test_wrong_clocks_and_flushes_give_the_same_events_live_after_a_kill_and_in_a_replay(
    make_site, processes
):
    site, back = make_site(partitions=2), lambda i: -HOUR * (i >= 500)
    options = [{"error": back, "held": range(200, 230)} for _ in range(12)]
    options[0]["error"] = lambda i: back(i) + 100 * i
    options[1]["error"] = lambda i: back(i) + 24 * HOUR * (100 <= i < 110)
    options[2]["held"] = range(300, 400)
    sent = in_turn(*(host(f"h{i}", step=600, **each) for i, each in enumerate(options)))
    flags = "--every", "10s", "--silent-after", "2m", "--key-expiry", "1h"
    for start, end, interval in ((0, 4000, "0.3s"), (4000, 7600, "1h"), (7600, None, "0.3s")):
        job = site.start(*flags, "--processes", processes, "--snapshot-interval", interval)
        site.send((e.key, e.message, {"partition": int(e.key[1:]) % 2}) for e in sent[start:end])
        job.catch_up()
        job.kill() if end == 7600 else job.stop()
    events = site.events()
    assert events == site.replay(*flags)
    assert [e["key"] for e in events if e["pattern"] == "step"] == sorted(
        f"h{i}" for i in range(12)
    )
    assert [e["key"] for e in events if e["pattern"] == "silent"] == ["h2"]
    assert {each["reason"] for each in site.dead_letters()} == {"late"}


def test_health_fails_while_most_records_are_refused(site):
    job = site.start()
    site.send([(b"key", b"no record")] * 100 + [(b"key", b"[1, 2]")] * 10)
    job.catch_up()
    job.wait_for(lambda: "most records are refused" in job.get("/health")[1], "the ailment")
    site.send([(b"key", b"[1, 2]")] * 200)
    job.wait_for(lambda: job.get("/health")[0] == 200, "health")


def test_an_event_says_which_of_several_topics_its_record_is_in(site):
    first, second, streams = site.input, f"{site.input}-more", fleet(keys=2, count=700)
    site.create(second)
    for site.input, key in ((second, "key-1"), (first, "key-0")):
        site.send(interleaved({key: streams[key]}))
    found = site.replay("--input-topic", second)
    assert [(e["key"], e["detected"]["topic"]) for e in found] == [
        ("key-0", first),
        ("key-1", second),
    ]


@pytest.mark.parametrize("has_timestamps", [False, True], ids=["an hour, in bulk", "a day"])
def test_a_backfill_is_late_and_raises_nothing_live_after_a_kill_or_in_a_replay(
    make_site, has_timestamps
):
    site, values = make_site(partitions=1), np.random.default_rng(0).standard_normal(600)

    def send(minutes, offset=0, written=None):
        for_kafka = [{"timestamp": NOW + (written or m) * MINUTE + 5} for m in minutes]
        site.send(
            ("key", json.dumps({"ts": NOW + m * MINUTE, "x": values[m % 600] + offset}))
            + (options,) * has_timestamps
            for m, options in zip(minutes, for_kafka, strict=True)
        )

    flags, old = ("--every", "1m", "--lateness", "2m"), range(-900 if has_timestamps else 480, 540)
    send(range(600))
    send(old[:30], offset=20, written=600)
    job = site.start(*flags, "--snapshot-interval", "0.2s")
    job.catch_up()
    job.wait_for_a_snapshot()
    job.kill()
    send(old[30:], offset=20, written=600)
    send(range(600, 650))
    send(range(650, 700), offset=8)
    site.run_through(*flags)
    assert [event["change"]["index"] for event in site.events()] == [650]
    assert site.events() == site.replay(*flags)
    assert [each["reason"] for each in site.dead_letters()] == ["late"] * len(old)
