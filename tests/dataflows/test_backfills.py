"""Old readings: a backfill stays late, and a clock that was set back is followed."""

import json

import numpy as np
import pytest

from connectors.formats import Format, make_decoder
from connectors.records import Fetched
from dataflows.pipeline.event_time.backfill import LONGEST_BACKFILL, kafka_timestamps
from dataflows.pipeline.event_time.key_clock import CONFIRMING_INTERVALS
from tests.support.clocked_fleets import (
    HOUR,
    NOW,
    PERIOD,
    host,
    in_turn,
)
from tests.support.clocked_runs import EVERY, SILENCE, run, steps, told

KAFKA_TIMES = {
    "when sent": lambda each: each.written + 3,
    "the reading's": lambda each: each.stamp,
    "the sender's clock": lambda each: each.stamp + 3,
    "a bulk load": None,
}


@pytest.mark.parametrize("kafka_time", KAFKA_TIMES)
@pytest.mark.parametrize("partitions", [pytest.param(1, marks=pytest.mark.long), 4])
def test_a_fleet_whose_clock_goes_back_an_hour_is_followed_alike_in_every_run(
    partitions, kafka_time, caplog
):
    hosts = (host(f"h{i}", 800, lambda i: -HOUR * (i >= 500), step=700) for i in range(10))
    sent, timing, times = in_turn(*hosts), EVERY | SILENCE, KAFKA_TIMES[kafka_time]
    whole = run(sent, timing, partitions, kafka_time=times)
    assert len(steps(whole)) == len(whole.events) == whole.tally.clocks_set_back == 10
    if kafka_time == "when sent":
        assert len(whole.rejected) == 10 * CONFIRMING_INTERVALS
    else:
        assert LONGEST_BACKFILL <= len(whole.rejected) / 10 <= LONGEST_BACKFILL + 1
    assert "'h0' has gone back by" in caplog.text
    for seed in (0, 1):
        parted = run(sent, timing, partitions, seed, is_live=bool(seed), kafka_time=times)
        assert told(parted) == told(whole)


def with_backfill(hosts, senders, old, is_key_by_key=False):
    """The first `senders` hosts send the readings `old`, at another level, after reading 500."""
    burst = [
        each._replace(
            written=NOW + 500 * PERIOD + 1,
            stamp=readings[0].stamp + i * PERIOD,
            value=50.0 + i % 2,
        )
        for readings in hosts[:senders]
        for each in readings[:1]
        for i in old
    ]
    burst = burst if is_key_by_key else sorted(burst, key=lambda each: each.written + each.stamp)
    usual = in_turn(*hosts)
    cut = sum(each.written <= NOW + 500 * PERIOD for each in usual)
    return usual, [*usual[:cut], *burst, *usual[cut:]], burst


@pytest.mark.parametrize("kafka_time", KAFKA_TIMES)
@pytest.mark.parametrize(
    ("keys", "senders", "old", "options"),
    [
        (1, 1, range(435, 495), {}),
        (1, 1, range(100, 220), {}),
        (1, 1, range(-9000, -8940), {}),
        (1, 1, range(400, 480), {"pause": range(400, 480)}),
        (5, 5, range(400, 460), {}),
        (5, 3, range(400, 460), {}),
        (5, 2, range(400, 460), {}),
    ],
    ids=["just past", "long past", "before it began", "a gap", "all keys", "most", "a few"],
)
def test_a_backfill_is_late_and_changes_nothing(keys, senders, old, options, kafka_time):
    hosts = [host(f"h{i}", 640, step=560, **options) for i in range(keys)]
    timing, times = EVERY | SILENCE | {"expiry": HOUR}, KAFKA_TIMES[kafka_time]
    for is_key_by_key in {False, senders > 1}:
        usual, sent, burst = with_backfill(hosts, senders, old, is_key_by_key)
        undisturbed = run(usual, timing, kafka_time=times)
        worker = run(sent, timing, seed=keys, is_live=True, kafka_time=times)
        assert len(steps(undisturbed)) == keys
        assert (told(worker), worker.rows) == (told(undisturbed), undisturbed.rows)
        assert [each.reason for each in worker.rejected] == ["late"] * len(burst)


def test_each_reading_gets_the_timestamp_of_its_own_message():
    """Messages of three partitions, with the same offsets, hold from none to three readings."""
    rng = np.random.default_rng(0)
    partitions, counts = rng.choice([0, 1, 2**20], 200), rng.integers(4, size=200)
    offsets = [2**60 + 3 * np.count_nonzero(partitions[:i] == p) for i, p in enumerate(partitions)]
    values = [json.dumps([{"ts": NOW + i, "x": 1}] * n).encode() for i, n in enumerate(counts)]
    positions = np.column_stack([partitions, offsets, np.arange(200)])
    decoded = make_decoder(Format()).decode(Fetched([b"key"] * 200, values, positions))
    found = kafka_timestamps(decoded.readings, decoded.messages)
    assert found.tolist() == np.repeat(np.arange(200), counts).tolist()


def test_kafkas_timestamps_show_a_backfill_of_any_length():
    usual, sent, burst = with_backfill([host("h", 640, step=560)], 1, range(-3000, 490))
    worker = run(sent, EVERY, seed=0, kafka_time=KAFKA_TIMES["when sent"])
    assert (worker.rows, len(worker.rejected)) == (run(usual, EVERY).rows, len(burst))


def test_a_backfill_by_a_fast_clock_is_late_though_it_is_nearer_the_others_time():
    hosts = [host("fast", 640, lambda i: 3 * HOUR), *(host(f"h{i}", 640) for i in range(7))]
    usual, sent, burst = with_backfill(hosts, 1, range(100, 160))
    worker = run(sent, EVERY)
    assert (worker.rows, len(worker.rejected)) == (run(usual, EVERY).rows, len(burst))


def test_old_readings_that_are_sent_again_are_late_and_set_no_clock_back():
    first, *others = (host(f"h{i}", 200) for i in range(3))
    again = [each._replace(written=first[150].written + 1) for each in first[20:50]]
    worker = run(in_turn(first, again, *others), EVERY)
    assert [each.value for each in worker.rejected] == [each.message for each in again]
    assert worker.rows[b"h0"] == [[each.value] for each in first]
