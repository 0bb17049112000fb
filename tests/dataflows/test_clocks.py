"""Wrong clocks, pauses and flushes, against a plain model and under any batching."""

import zlib

import numpy as np
import pytest

from dataflows.pipeline.event_time import backpressure
from dataflows.pipeline.event_time.key_clock import CONFIRMING_INTERVALS
from tests.support.clocked_fleets import (
    DAY,
    HOUR,
    NOW,
    PERIOD,
    YEAR,
    generated,
    host,
    in_turn,
    model_rows,
    model_silences,
)
from tests.support.clocked_runs import EVERY, EXPIRY, SILENCE, run, silences, steps, told
from tests.support.worker import Worker

SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 20))]


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_fleets_give_the_models_rows_and_silences_however_they_are_read(seed):
    sent, timing = generated(seed), SILENCE | (EVERY if seed % 3 else {})
    whole, steady = run(sent, timing), (b"right", b"pausing", b"flushing", b"skewed", b"drifting")
    rows = model_rows(sent, timing.get("every", 1))
    for key in (key for key in rows if key.startswith(steady)):
        np.testing.assert_allclose(whole.rows[key], rows[key], atol=1e-12)
    assert all(not each.key.startswith(steady) for each in whole.rejected)
    assert silences(whole) == model_silences(sent, timing["silent_after"])
    parted = run(sent, timing, seed=seed, is_live=True)
    assert (told(parted), parted.rows) == (told(whole), whole.rows)
    assert sorted(parted.rejected) == sorted(whole.rejected)


@pytest.mark.parametrize("seed", SEEDS)
def test_right_clocks_get_the_same_whether_or_not_wrong_ones_share_the_topic(seed):
    sent, right = generated(seed), (b"right", b"pausing")
    timing, partitions = SILENCE | EVERY | (EXPIRY if seed % 2 else {}), 1 + seed % 3
    alone = run([e for e in sent if e.key.startswith((*right, b"flushing"))], timing, partitions)
    for is_live in (False, True):
        mixed = run(sent, timing, partitions, seed, is_live)
        assert told(mixed, *right) == told(alone, *right)
        assert all(mixed.rows[k] == alone.rows[k] for k in alone.rows if k.startswith(right))


@pytest.mark.parametrize(
    "error", [lambda i: 100 * i, lambda i: 300_000, lambda i: -YEAR], ids=["gains", "fast", "slow"]
)
def test_one_wrong_clock_of_twenty_loses_no_reading_and_no_step(error):
    hosts = [host(f"h{i:02}", step=600, error=error if i == 0 else lambda i: 0) for i in range(20)]
    worker = run(hosts[0][:50] + in_turn(hosts[0][50:], *hosts[1:]), EVERY, seed=0)
    assert (len(set(steps(worker))), worker.rejected) == (20, [])


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY], ids=["records", "intervals"])
@pytest.mark.parametrize(
    ("hosts", "partitions", "length"), [(20, 1, 30), (20, 1, 200), (20, 3, 30)]
)
def test_hosts_that_flush_in_turn_are_neither_late_nor_silent(timing, hosts, partitions, length):
    sent = in_turn(*(host(f"h{i}", 300, held=range(50, 50 + length)) for i in range(hosts)))
    worker = run(sent, timing, partitions, seed=0)
    assert (worker.events, worker.rejected) == ([], [])
    assert {len(rows) for rows in worker.rows.values()} == {300}


@pytest.mark.parametrize("lag", [10, 20, 200])
def test_a_partition_is_not_overtaken_by_times_that_all_went_through_before_a_set_back(lag):
    """The second partition is `lag` readings behind the first, or ahead of it by a minute."""
    hosts = [host(f"h{i}", 700, lambda i: -HOUR * (i >= 500)) for i in range(6)]
    for ends in ((620, 620 - lag), (620, 628)):
        worker = Worker(timing=EVERY | SILENCE, partitions=2)
        for partition, end in enumerate(ends):
            sent = in_turn(*(each[:end] for each in hosts[partition::2]))
            worker.feed([e.message for e in sent], [e.key for e in sent], partition=partition)
        assert silences(worker.fire_timers([1] if ends[1] < ends[0] else [])) == set()


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize("pause", [range(300, 330), range(660, 690)])
def test_a_pause_of_all_keys_in_an_hour_that_comes_twice_is_no_silence(pause, partitions, is_live):
    hosts = [host(f"h{i}", 900, lambda i: -HOUR * (i >= 500), pause) for i in range(9)]
    assert silences(run(in_turn(*hosts), EVERY | SILENCE, partitions, 0, is_live)) == set()


def test_a_key_that_flushes_into_any_partition_loses_nothing():
    sent = in_turn(host("cut", 300, held=range(50, 200)), *(host(f"h{i}", 300) for i in range(9)))
    worker = run(sent, EVERY | SILENCE, 3, seed=0, home=lambda each: zlib.crc32(each.message) % 3)
    assert (silences(worker), worker.rejected) == ({(b"cut", 49)}, [])
    assert worker.rows == model_rows(sent, PERIOD)


@pytest.mark.parametrize("size", [DAY, YEAR])
def test_a_partition_that_was_in_the_future_is_not_held_for_good(size, monkeypatch):
    monkeypatch.setattr(backpressure, "MOST_VALUES_AHEAD", 100)
    hosts = [host("a", 900, lambda i: size * (100 <= i < 110)), host("b", 900)]
    worker = Worker(timing=EVERY, partitions=2)
    while unfinished := [p for p in (0, 1) if hosts[p]]:
        least = min(map(worker.router.clocks.time_of, unfinished))
        partition = min(set(unfinished) - worker.router.backpressure.partitions_to_pause(least))
        worker.feed(
            [each.message for each in hosts[partition][:7]], b"%d" % partition, None, partition
        )
        del hosts[partition][:7]
    assert [len(rows) for _, rows in sorted(worker.finish().rows.items())] == [
        900 - CONFIRMING_INTERVALS,
        900,
    ]


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY, SILENCE | EVERY | EXPIRY], ids=str)
@pytest.mark.parametrize("stops", [False, True], ids=["goes on", "stops"])
@pytest.mark.parametrize("at", [50, 149], ids=["early", "last"])
@pytest.mark.parametrize("ahead", [60 * PERIOD, 2 * YEAR], ids=["ten minutes", "two years"])
def test_one_reading_from_the_future_changes_no_silence(timing, stops, at, ahead):
    pause = range(150, 300 if stops else 150)
    others = [host(f"h{i}", 300) for i in range(3)]
    sent = in_turn(host("odd", 300, lambda i: ahead * (i == at), pause), *others)
    replayed = run(sent, timing)
    live = run(sent, timing, seed=0, is_live=True, finishes=False)
    assert told(live) == told(replayed)
    assert [(e.key, e.pattern) for e in replayed.events] == [(b"odd", "silent")] * stops
    if "every" in timing and ahead > YEAR:
        assert all(each.change.timestamp < "2027" for each in replayed.events)
        assert replayed.rejected == []


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY], ids=["records", "intervals"])
def test_a_last_reading_from_the_future_hides_no_silence_of_a_key_with_its_own_partition(timing):
    """In a file, each key is a partition."""
    stopping = host("0", 150, lambda i: 2 * YEAR * (i == 149))
    sent = in_turn(stopping, *(host(f"{i}", 300) for i in range(1, 4)))
    for is_live in (False, True):
        worker = run(sent, timing, 4, 0, is_live, lambda e: int(e.key), finishes=not is_live)
        assert [(event.key, event.pattern) for event in worker.events] == [(b"0", "silent")]


@pytest.mark.parametrize("timing", [{}, EVERY], ids=["records", "intervals"])
def test_a_host_that_is_cut_off_and_flushes_was_silent_live_and_in_a_replay(timing):
    hosts = [host("cut", 900, held=range(50, 770)), *(host(f"h{i}", 900) for i in range(4))]
    sent, timing = in_turn(*hosts), timing | {"silent_after": 90 * 60_000}
    whole = run(sent, timing)
    stopped, back = whole.events
    assert (stopped.pattern, back.closes, len(whole.rows[b"cut"])) == ("silent", stopped.id, 900)
    assert run(sent, timing, seed=0, is_live=True).events == whole.events


def test_a_topic_that_is_added_with_its_history_sends_no_key_back():
    sent = host("a", 600)
    worker = (
        Worker(timing=EVERY, partitions=2).feed([e.message for e in sent[:400]]).fire_timers([0])
    )
    worker.restart().feed([each.message for each in sent[:390]], partition=1).fire_timers()
    worker.feed([each.message for each in sent[400:]]).finish()
    assert worker.rows[b"key"] == [[each.value] for each in sent]
    assert [each.reason for each in worker.rejected] == ["late"] * 390


@pytest.mark.parametrize("error", [HOUR, -HOUR, YEAR])
def test_a_wrong_clock_in_a_partition_of_its_own_makes_no_other_key_silent(error):
    hosts = [
        host(f"{i}", 900, pause=range(100, 200), error=lambda _, i=i: error * (i == 0))
        for i in range(4)
    ]
    worker = run(in_turn(*hosts), SILENCE, 4, home=lambda each: int(each.key))
    assert {key for key, _ in silences(worker)} <= {b"0"}


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY], ids=["records", "intervals"])
def test_a_key_that_has_a_partition_to_itself_is_silent_by_the_others(timing):
    sent = in_turn(*(host(f"{i}", 200, pause=range(50, 100 * (i == 0))) for i in range(4)))
    whole = run(sent, timing, 4, home=lambda each: int(each.key))
    assert [(event.key, event.pattern) for event in whole.events] == [
        (b"0", "silent"),
        (b"0", "recovered"),
    ]
    assert run(sent, timing, 4, 0, True, lambda each: int(each.key)).events == whole.events


@pytest.mark.parametrize("timing", [EXPIRY, EXPIRY | EVERY], ids=["records", "intervals"])
def test_keys_are_freed_after_the_fleet_was_a_year_ahead(timing):
    worker = Worker(timing=timing)
    for i in range(400):
        keys = [b"a", b"b", b"c", b"brief-%d" % (i // 3)]
        stamps = [NOW + i * PERIOD + YEAR * (100 <= i < 110)] * len(keys)
        worker.feed([b"[1]"] * len(keys), keys, stamps).fire_timers()
    assert {b"a", b"brief-130"} < set(worker.keys.live)
    assert len(worker.keys.live) < 25


def test_keys_that_had_gone_before_expiry_was_turned_on_are_freed():
    worker = Worker().feed([b"[1]"] * 60, [b"gone", b"stays", b"slow"] * 20, [NOW, NOW, 0] * 20)
    worker.retime(EXPIRY)
    for i in range(60):
        worker.feed([b"[1]"] * 2, [b"stays", b"slow"], [NOW + i * PERIOD, i * PERIOD]).fire_timers(
            ()
        )
    assert {key: stream.next_index for key, stream in worker.keys.live.items()} == {
        b"stays": 80,
        b"slow": 80,
    }
