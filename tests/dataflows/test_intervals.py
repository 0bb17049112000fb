"""`--every` and `--silent-after`: what event time makes of a topic."""

import json
from collections import defaultdict
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.kafka.reader import Bookmark
from dataflows.live.reading.watermarks import (
    QUIET_SECONDS,
    EndOffsets,
    ReadReporter,
    WatermarkTracker,
)
from dataflows.pipeline.event_time import backpressure
from dataflows.pipeline.event_time.key_clock import MOST_INTERVALS_AHEAD
from dataflows.pipeline.event_time.timing import END_OF_TIME
from dataflows.pipeline.event_time.watermark import Watermark
from tests.support.worker import Worker

NOW, MINUTE, YEAR = 1_773_446_400_000, 60_000, 365 * 86_400_000
LONG = {"key_fields": ("host",), "name_fields": ("name",)}
EVERY = {"every": MINUTE, "lateness": MINUTE}
SILENCE = {"silent_after": 10 * MINUTE}


def reading(host, name, stamp, value):
    return json.dumps({"host": host, "name": name, "ts": int(stamp), "value": value}).encode()


def topic(minutes=560, pause=range(0)):
    """Two hosts whose series come three times a minute. Host "a" steps at minute 500."""
    rng, total = np.random.default_rng(0), 0
    for stamp in range(NOW, NOW + minutes * MINUTE, MINUTE // 3):
        minute, total = (stamp - NOW) // MINUTE, total + int(rng.poisson(100))
        yield reading("a", "temp", stamp, rng.normal() + 5 * (minute >= 500))
        yield reading("a", "sent_total", stamp, total)
        if minute not in pause:
            yield reading("b", "temp", stamp, rng.normal())


def told(worker):
    return sorted((e.id, e.key, e.pattern, e.change.timestamp, e.statistic) for e in worker.events)


def test_a_row_has_exact_means_increases_and_gaps():
    rng, values, cells = np.random.default_rng(0), [], defaultdict(list)
    for second in range(0, 20 * 60):
        for name in ("x", "y")[: 1 if second // 60 == 12 else 2]:
            for value in (rng.normal(size=2) * 10.0 ** rng.integers(-8, 8)).tolist():
                values.append(reading("a", name, NOW + 1000 * second, value))
                cells[second // 60, name].append(Fraction(value))
        if second % 7 == 0:
            values.append(reading("a", "z", NOW + 1000 * second, 3 * second))
    rows = Worker(LONG, EVERY, counters=("z",)).feed(values).finish().rows[b"a"]
    means = [[float(np.mean(cells.get((m, n), np.nan))) for n in "xy"] for m in range(20)]
    np.testing.assert_allclose(rows, np.c_[means, [np.nan] + [180] * 19], rtol=1e-7)


def test_increments_are_added_up_and_none_is_a_sum_of_0():
    counts = [3, 1, 0, 5] * 5
    values = [
        reading("a", name, NOW + m * MINUTE + i, 2)
        for m, count in enumerate(counts)
        for name, i in [("load", 0), *(("hits_total", i) for i in range(count))]
    ]
    rows = Worker(LONG, EVERY, sums=("hits*",)).feed(values).finish().rows[b"a"]
    assert rows == [[2 * count, 2] for count in counts]


def test_in_a_topic_the_time_of_writing_tells_the_two_readings_of_a_repeated_hour_apart():
    first = 1_792_886_400_000  # 02:00 on 25 October 2026 in Berlin, in summer time.
    written, berlin = [first + 1000, first + 60 * MINUTE + 1000], ZoneInfo("Europe/Berlin")
    values = [b'{"time": "2026-10-25 02:00:00", "x": 1}'] * 2
    worker = Worker({"zone": berlin}, EVERY).feed(values, stamps=written)
    assert sorted(worker.keys.live[b"key"].notes.intervals.open)[-1] == first // MINUTE + 60


def test_a_constant_stays_one_however_many_readings_an_interval_has():
    values = [reading("a", "x", NOW + m * MINUTE + i, 0.1) for m in range(20) for i in range(m + 1)]
    assert Worker(LONG, EVERY).feed(values).finish().rows[b"a"] == [[0.1]] * 20


@given(st.randoms(use_true_random=False))
def test_partitions_batches_and_restarts_change_no_event(random):
    values, timing = list(topic(pause=range(450, 470))), EVERY | SILENCE
    whole = Worker(LONG, timing).feed(values).finish()
    rng = np.random.default_rng(random.getrandbits(32))
    homes = rng.integers(3, size=len(values))
    queues = [[v for v, home in zip(values, homes, strict=True) if home == p] for p in range(3)]
    spread = Worker(LONG, timing, partitions=3)
    while any(queues):
        partition, count = rng.integers(3), rng.integers(1, 400)
        spread.feed(queues[partition][:count], partition=partition).fire_timers()
        del queues[partition][:count]
        if rng.random() < 0.2:
            spread.restart()
    assert [event.pattern for event in spread.events if event.key == b"b"] == [
        "silent",
        "recovered",
    ]
    assert repr(sorted(spread.finish().rows.items())) == repr(sorted(whole.rows.items()))
    assert [event[:4] for event in told(spread)] == [event[:4] for event in told(whole)]
    assert (len(whole.events), spread.rejected) == (3, [])


def test_a_late_reading_is_a_dead_letter_and_one_within_the_lateness_is_used():
    values = [reading("a", "x", NOW + minute * MINUTE, 1) for minute in range(30)]
    late, in_time = (reading("a", "x", NOW + m * MINUTE, 3) for m in (27.5, 28.5))
    worker = Worker(LONG, EVERY).feed(values).fire_timers().feed([late, in_time]).finish()
    assert [(each.value, each.reason) for each in worker.rejected] == [(late, "late")]
    assert worker.rows[b"a"][27:] == [[1], [2], [1]]


@pytest.mark.parametrize("hosts", ["a", "ab", "abc"])
@pytest.mark.parametrize("wrong", [YEAR, -NOW])
def test_one_collection_with_a_wrong_clock_harms_no_other_reading(hosts, wrong):
    worker = Worker(LONG, EVERY)
    for minute in range(40):
        for host in hosts:
            stamp = NOW + minute * MINUTE + wrong * (minute == 20 and host == "a")
            worker.feed([reading(host, f"s{i}", stamp + i, 1) for i in range(20)]).fire_timers(())
    assert [len(worker.rows[host.encode()]) for host in hosts] == [37] + [38] * (len(hosts) - 1)


def test_a_series_with_a_clock_in_the_future_takes_bounded_memory_and_harms_no_other():
    worker, count = Worker(LONG, EVERY), MOST_INTERVALS_AHEAD + 100
    for minute in range(count):
        values = [reading("a", n, NOW + minute * MINUTE + YEAR * (n == "y"), 1) for n in "xy"]
        worker.feed(
            [reading(h, "x", NOW + minute * MINUTE, 1) for h in "bc"] + values
        ).fire_timers()
    assert len(worker.keys.live[b"a"].notes.intervals.open) <= MOST_INTERVALS_AHEAD + 5
    assert {(each.key, each.reason) for each in worker.rejected} == {(b"a", "early")}
    assert len(worker.rows[b"a"]) == len(worker.rows[b"b"]) == count - 2


def test_a_lone_key_whose_clock_was_wrong_for_long_is_heard_again():
    worker = Worker(LONG, EVERY)
    for minute in range(1000):
        worker.feed(
            [reading("a", "x", NOW + minute * MINUTE + YEAR * (100 <= minute < 200), minute % 7)]
        ).fire_timers()
    assert worker.rows[b"a"][-1] == [997 % 7]


def test_a_partition_that_runs_ahead_is_held_until_the_other_catches_up(monkeypatch):
    monkeypatch.setattr(backpressure, "MOST_VALUES_AHEAD", 800)
    values, worker = list(topic(200)), Worker(LONG, EVERY, partitions=2)
    clocks, ahead = worker.router.clocks.partitions, worker.router.backpressure
    worker.feed(values[::2], partition=0).feed(values[1:100:2], partition=1)
    assert ahead.partitions_to_pause(clocks[1].time) == {0}
    worker.feed(values[101::2], partition=1)
    assert ahead.partitions_to_pause(min(clock.time for clock in clocks.values())) == set()


def wide(minutes, hosts, worker):
    for minute in minutes:
        stamps = [NOW + minute * MINUTE] * len(hosts)
        worker.feed([b"[1]"] * len(hosts), [host.encode() for host in hosts], stamps).fire_timers()
    return worker


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY], ids=["records", "intervals"])
@pytest.mark.parametrize("gone", ["a", "abcd"], ids=["one of two", "most"])
def test_a_key_that_stops_gives_one_event_and_one_when_it_returns(timing, gone):
    worker = wide(range(50), gone + "z", Worker(timing=timing))
    stopped = [event for event in wide(range(50, 130), "z", worker).events if event.key == b"a"]
    assert [(e.kind, e.pattern, e.change.index, e.change.timestamp) for e in stopped] == [
        ("silent", "silent", 49, "2026-03-14T00:49:00.000Z")
    ]
    assert "2026-03-14T00:59" <= stopped[0].detected.timestamp < "2026-03-14T01:02"
    (back,) = wide(range(130, 150), "az", worker).events[len(gone) :]
    assert (back.kind, back.pattern, back.change.index) == ("silent", "recovered", 50)
    assert back.summary == "is sending again after 1h21m"


@pytest.mark.parametrize("timing", [SILENCE, SILENCE | EVERY], ids=["records", "intervals"])
def test_a_pause_of_the_whole_topic_or_one_wrong_time_is_no_silence(timing):
    worker = wide([*range(50), *range(500, 550)], "abc", Worker(timing=timing))
    wide([10**6], "a", worker), wide(range(550, 600), "abc", worker)
    assert worker.events == []


def test_a_key_is_told_as_silent_before_it_expires():
    worker = wide(range(50), "abc", Worker(timing=SILENCE | {"expiry": 12 * MINUTE}))
    assert b"a" not in wide(range(50, 100), "bc", worker).keys.live
    assert [event.pattern for event in wide(range(100, 120), "abc", worker).events] == ["silent"]


def test_a_backlog_holds_the_others_by_its_time_and_fresh_records_count_after_a_moment():
    worker = wide(range(10), "a", Worker(timing=EVERY))
    reporter, watermarks = (
        ReadReporter(worker.router.clocks),
        WatermarkTracker(Watermark(worker.timing), 1),
    )

    def watermark(at, ends, read):
        marks = {p: Bookmark(None, offset) for p, offset in enumerate(read)}
        watermarks.receive(0, reporter.report(EndOffsets(at, dict(enumerate(ends))), marks))
        return watermarks.watermark().time, watermarks.watermark().offset(0)

    assert watermark(1, (20, 0), (10, 0)) == (NOW + 9 * MINUTE, -1)
    assert watermark(1.1 + QUIET_SECONDS, (20, 0), (10, 0)) == (NOW + 9 * MINUTE, 9)
    wide(range(10, 20), "a", worker)  # These were there at the first look.
    assert watermark(4, (20, 0), (20, 0)) == (END_OF_TIME, 19)
    wide(range(20, 30), "a", worker)  # The like of these may be on their way to partition 1.
    assert watermark(5, (30, 0), (30, 0)) == (END_OF_TIME, 19)
    assert watermark(5.1 + QUIET_SECONDS, (30, 0), (30, 0)) == (END_OF_TIME, 29)
    assert watermark(9, (30, 5), (30, 0))[0] < 0


def test_a_partition_with_slow_clocks_is_taken_for_stopped_only_once():
    worker, overtaken = Worker(timing=SILENCE, partitions=2), []
    reporter, watermarks = (
        ReadReporter(worker.router.clocks),
        WatermarkTracker(Watermark(worker.timing), 1),
    )
    for minute in range(200):
        stamp = NOW + minute * MINUTE
        worker.feed([b"[1]"] * 3, [b"a", b"b", b"c"], [stamp] * 3)
        worker.feed([b"[1]"], b"slow", [stamp - 60 * MINUTE], partition=1)
        watermarks.receive(0, reporter.report(EndOffsets(1 + 60 * minute, {}), {}))
        overtaken.append(
            watermarks.watermark().elapsed_or_overtaken(1) - watermarks.watermark().elapsed(1)
        )
    assert max(overtaken[100:]) == 0 < watermarks.watermark().lags[1]
