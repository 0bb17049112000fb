"""Counts that idle, are born late or stop, and values that are sent only on change."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest

from dataflows.pipeline.rows import counters
from gsr_core import Settings
from tests.support.producers import MINUTE, START, otlp, prometheus, telegraf
from tests.support.worker import Worker

EVERY = {"every": MINUTE, "lateness": MINUTE}


def errors(seed, first=0, wakes=700, rows=900):
    """A total that stands at `first`, and then gains about 40 a row."""
    return first + np.cumsum(
        np.random.default_rng(seed).poisson(40, rows) * (np.arange(rows) >= wakes)
    )


def load(rows=900):
    return np.random.default_rng(99).normal(20, 1, rows).round(2).tolist()


def assert_wakes(worker, name, row=700, slack=1):
    (event,) = worker.events
    (channel,) = event.channels
    assert (channel.name, channel.before, event.pattern) == (name, 0, "step")
    assert row <= event.change.index <= row + slack
    assert 25 < channel.after < 55, "it quotes the increase, and not the total"
    assert event.severity >= 4, "that opens an incident"


@pytest.mark.parametrize("timing", [{}, EVERY], ids=["records", "intervals"])
@pytest.mark.parametrize("first", [0, 3, 10**9])
@pytest.mark.parametrize(("name", "slack"), [("e_total", 0), ("e_count", 5), ("drops", 5)])
def test_a_counter_that_stood_still_raises_an_event_when_it_wakes(timing, first, name, slack):
    values = zip(errors(first, first).tolist(), load(), strict=True)
    messages = [json.dumps({name: total, "load": x}).encode() for total, x in values]
    worker = Worker(timing=timing).feed(messages[:500], stamps=START + MINUTE * np.arange(500))
    worker.restart().feed(messages[500:], stamps=START + MINUTE * np.arange(500, 900)).finish()
    assert_wakes(worker, name, slack=slack)


def test_one_that_an_earlier_version_was_still_watching_wakes_alike():
    values = zip(errors(0, 3).tolist(), load(), strict=True)
    messages = [json.dumps({"errors_total": n, "load": x}).encode() for n, x in values]
    worker = Worker(counters=("none",)).feed(messages[:600])  # So its detector knows the total.
    old_table = np.zeros((10, 2))
    old_table[[counters.LAST, counters.LAST_AT, counters.STILLNESS], 0] = 3, 599, 1
    old_table[[counters.MODE, counters.HINT, counters.CREDIT], 0] = counters.WATCHED, 2, 55
    worker.keys.live[b"key"].notes.counters = bytearray(old_table.tobytes())
    assert_wakes(worker.restart(counters=()).feed(messages[600:]), "errors_total")


@pytest.mark.parametrize("batch", [1, 900])
def test_a_total_is_not_called_an_increase_before_it_is_read_as_one(batch):
    values = zip((errors(0, 3) + 0.5).tolist(), load(), strict=True)
    messages = [json.dumps({"busy": n, "load": x}).encode() for n, x in values]
    worker = Worker()
    for start in range(0, 900, batch):
        worker.feed(messages[start : start + batch])
    first, last = worker.events[0], worker.events[-1]
    assert first.summary.startswith("busy rose from 3.5 to")
    assert last.summary.startswith("the increase in busy rose from 0 to")
    assert last.off == ["busy"]


@pytest.mark.parametrize("climb", [1, 3, 12])
def test_an_idle_gauge_that_climbs_to_a_new_level_ends_up_off_at_that_level(climb):
    replicas = 3 + np.clip(np.arange(760) - 699, 0, climb) * (12 // climb)
    values = zip(replicas.tolist(), load(), strict=False)
    worker = Worker().feed([json.dumps({"replicas": n, "load": x}).encode() for n, x in values])
    assert worker.events[-1].summary.startswith("replicas rose from 3 to 1")
    assert worker.events[-1].off == ["replicas"]


@pytest.mark.parametrize("batch", [1, 7, 900])
@pytest.mark.parametrize(("name", "chosen"), [("e_total", ()), ("drops", ("drops",))])
def test_a_counter_whose_column_was_empty_is_born_with_its_first_value(batch, name, chosen):
    def fed(row):
        totals = [n if t >= row else None for t, n in enumerate(errors(0, wakes=row).tolist())]
        values = zip(totals, load(), strict=True)
        messages = [json.dumps({name: n, "load": x}).encode() for n, x in values]
        worker = Worker(counters=chosen)
        for start in range(0, 900, batch):
            worker.feed(messages[start : start + batch])
        return worker

    assert_wakes(fed(700), name)
    assert fed(200).events == []


@pytest.mark.parametrize("ticks", [[600], [600, 640, 800]])
def test_single_ticks_and_a_restart_of_an_idle_counter_raise_nothing(ticks):
    totals = 3 + np.cumsum(np.isin(np.arange(900), ticks))
    totals[850:] = 0
    values = zip(totals.tolist(), load(), strict=True)
    worker = Worker().feed([json.dumps({"e_total": n, "load": x}).encode() for n, x in values])
    assert worker.events == []


@pytest.mark.parametrize("levels", [(16, 12), (0, 35)], ids=["a constant", "a rate"])
def test_a_gauge_with_a_counters_name_is_still_seen_to_move(levels):
    noise = np.random.default_rng(0).normal(0, levels[1] / 10 * (not levels[0]), 900)
    gauge = np.where(np.arange(900) < 700, levels[0], levels[1] + noise).tolist()
    values = zip(gauge, load(), strict=True)
    worker = Worker().feed([json.dumps({"mem_total": n, "load": x}).encode() for n, x in values])
    (channel,) = worker.events[0].channels
    assert (channel.before, channel.after) == pytest.approx(levels, rel=0.15)


def born(kind, row):
    """The flags, the channel and the messages of an error series that is absent before `row`."""
    totals, messages = errors(0, wakes=row).tolist(), []
    for t, (total, x) in enumerate(zip(totals, load(), strict=True)):
        at, is_there, more = START + MINUTE * t, t >= row, total - totals[t - 1]
        if kind == "prometheus":
            messages += [prometheus("load", at, x)] + [prometheus("e_total", at, total)] * is_there
        elif kind == "sum":
            messages.append(telegraf("app", at, {"load": x} | ({"e": more} if is_there else {})))
        else:
            point = ("delta", 60 * more) if kind == "delta" else ("cumulative", 60 * total)
            messages.append(otlp(at, {"load": ("gauge", x)} | ({"e": point} if is_there else {})))
    if kind == "prometheus":
        return {"name": kind}, {}, "e_total", messages
    if kind == "sum":
        return {"name": "telegraf"}, {"sums": ("app.e",)}, "app.e", messages
    return {"name": "otlp"}, {"counters": ("none",)}, "e.rate", messages


@pytest.mark.parametrize("kind", ["prometheus", "sum", "delta", "cumulative"])
def test_a_count_that_is_born_late_was_zero_unless_its_key_was_still_warming_up(kind):
    chosen, options, name, messages = born(kind, 700)
    worker = Worker(chosen, EVERY, **options).feed(messages).finish()
    assert_wakes(worker, name, slack=int(kind == "cumulative"))
    chosen, options, _, messages = born(kind, 200)
    assert Worker(chosen, EVERY, **options).feed(messages).finish().events == []


def test_a_counter_that_other_settings_bring_in_is_not_taken_for_newborn():
    totals = errors(0, wakes=0).tolist()
    messages = [
        json.dumps({"e_total": n, "load": x}).encode() for n, x in zip(totals, load(), strict=True)
    ]
    worker = Worker({"ignored": ("e_total",)}).feed(messages[:700])
    worker.restart({"ignored": ("other",)}).feed(messages[700:])
    assert (worker.layout(), worker.events) == (("load", "e_total"), [])


@pytest.mark.parametrize("readings_a_wrap", [4, 15, 100])
def test_a_32_bit_counter_loses_nothing_however_often_it_wraps(readings_a_wrap):
    rises = np.random.default_rng(0).normal(1, 0.03, 600) * 2**32 // readings_a_wrap
    totals = (np.cumsum(rises) % 2**32).tolist()
    worker = Worker().feed([json.dumps({"octets": total}).encode() for total in totals])
    assert np.ravel(worker.rows[b"key"])[100:].tolist() == rises[100:].tolist()


@pytest.mark.parametrize(
    ("rate", "period", "is_stale"), [(7.5, 2, True), (900, 6, True), (0.7, 1, False)]
)
def test_only_a_counter_that_is_refreshed_slowly_is_warned_of(caplog, rate, period, is_stale):
    totals = np.cumsum(np.random.default_rng(0).poisson(rate, 500))
    shown = totals[np.arange(500) // period * period].tolist()
    messages = [prometheus("n_total", START + MINUTE * t, n) for t, n in enumerate(shown)]
    Worker({"name": "prometheus"}, EVERY).feed(messages).finish()
    assert ("refreshed less often" in caplog.text) == is_stale


def orders(seed, keys, minutes):
    """(time, key, count) in the order of time. Keys from 2 on pause, for up to an hour."""
    rng, found = np.random.default_rng(seed), []
    for key in range(keys):
        is_idle = np.zeros(minutes, bool)
        for start in rng.integers(20, minutes, 3 * (key > 1)):
            is_idle[start : start + rng.integers(1, 60)] = True
        for minute in np.flatnonzero(~is_idle).tolist():
            for second in rng.choice(60, rng.integers(1, 3), replace=False).tolist():
                found.append(
                    (START + MINUTE * minute + 1000 * second, key, int(rng.integers(1, 9)))
                )
    return sorted(found)


def send(worker, readings, partitions=1):
    for partition in range(partitions):
        if own := [each for each in readings if each[1] % partitions == partition]:
            values = [json.dumps({"orders": count}).encode() for *_, count in own]
            keys, stamps = [b"%d" % key for _, key, _ in own], [at for at, *_ in own]
            worker.feed(values, keys, stamps, partition)
    return worker


@pytest.mark.parametrize("limits", [{}, {"silent_after": 30 * MINUTE}, {"expiry": 40 * MINUTE}])
@pytest.mark.parametrize("seed", range(6))
def test_idle_intervals_are_zeros_up_to_the_limit_however_the_job_runs(seed, limits):
    readings, rng, partitions = orders(seed, 4, 300), np.random.default_rng(seed), 1 + seed % 2
    options = {"timing": EVERY | limits, "partitions": partitions, "sums": ("orders",)}
    at_once = send(Worker(**options), readings, partitions).finish()
    live = Worker(**options)
    cuts = sorted({0, len(readings), *rng.integers(len(readings), size=150)})
    for start, end in itertools.pairwise(cuts):
        send(live, readings[start:end], partitions).fire_timers()
        if rng.random() < 0.1:
            live.restart()
    live.finish()
    assert (live.rows, live.rejected) == (at_once.rows, [])
    assert sorted(live.events, key=lambda e: e.id) == sorted(at_once.events, key=lambda e: e.id)

    most = min(limits.values(), default=10**12) // MINUTE
    for key in range(4):
        sums = Counter()
        for at, own, count in readings:
            sums[(at - START) // MINUTE] += count * (own == key)
        heard = [minute for minute, total in sums.items() if total]
        wanted = [
            sums[m] for m in range(heard[-1] + 1) if m - max(h for h in heard if h <= m) <= most
        ]
        rows = np.ravel(live.rows[b"%d" % key]).tolist()
        assert rows[: len(wanted)] == wanted
        assert not any(rows[len(wanted) :])


@pytest.mark.parametrize("partitions", [1, 3], ids=["beside others", "alone in its partition"])
def test_a_key_whose_orders_stop_is_reported_while_they_are_still_out(partitions):
    rng = np.random.default_rng(0)
    worker = Worker(
        timing=EVERY, partitions=partitions, sums=("orders",), settings=Settings(warmup=150)
    )
    for minute in range(330):
        keys = range(3 if minute < 300 else 2)
        send(worker, [(START + MINUTE * minute, k, int(rng.poisson(90))) for k in keys], partitions)
        worker.fire_timers(behind=())
    (event,) = worker.events
    assert (event.key, event.change.index, event.channels[0].after) == (b"2", 300, 0)


def test_a_host_with_gauges_that_is_cut_off_and_flushes_loses_nothing():
    def sent(host, minutes):
        points = {"load": ("gauge", 1.0), "orders": ("delta", 60)}
        return [otlp(START + MINUTE * minute, points, {"host.name": host}) for minute in minutes]

    worker = Worker({"name": "otlp"}, EVERY, counters=("none",))
    for minute in range(100):
        hosts = "abc" if minute < 50 else "ab"
        worker.feed([each for host in hosts for each in sent(host, [minute])]).fire_timers()
    worker.feed(sent("c", range(50, 100))).finish()
    assert (worker.rows[b"c"], worker.rejected) == ([[1, 1]] * 100, [])


def test_a_delta_is_not_zero_between_exports_that_are_further_apart_than_the_intervals():
    points = {"orders": ("delta", 60)}
    messages = [otlp(START + MINUTE * minute, points) for minute in (*range(30), 40)]
    worker = Worker({"name": "otlp"}, {"every": 10_000, "lateness": 20_000}, counters=("none",))
    rates = np.ravel(worker.feed(messages).finish().rows[b"web"]).tolist()
    assert rates == [1] * 30 + [0] * (66 - 9) + [1]


@pytest.mark.parametrize("has_flow", [True, False], ids=["beside a gauge", "alone"])
def test_a_held_value_stays_until_it_is_sent_again(has_flow):
    changes, messages = {0: 6.0, 700: 1.5, 800: 6.0, 899: 6.0}, []
    for t, flow in enumerate(load()):
        messages += [telegraf("p", START + MINUTE * t, {"flow": flow})] * has_flow
        messages += [telegraf("p", START + MINUTE * t, {"bar": changes.get(t)})] * (t in changes)
    worker = Worker({"name": "telegraf"}, EVERY, holds=("p.bar",))
    half = len(messages) // 2
    worker.feed(messages[:half]).fire_timers().restart().feed(messages[half:]).finish()
    assert [row[0] for row in worker.rows[b"web"]] == [6] * 700 + [1.5] * 100 + [6] * 100
    assert [(e.change.index, e.pattern) for e in worker.events] == [
        (700, "step"),
        (800, "recovered"),
    ]
