"""Fields that turn to text, come and go, or count up."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dataflows.pipeline.rows.roster import REVIEW_ROWS
from gsr_core import Settings
from tests.support.worker import Worker


def noise(count=1000, seed=0):
    return np.random.default_rng(seed).normal(20, 1, count).round(3)


def stepped(at, count=1000, seed=0):
    return noise(count, seed) + 8 * (np.arange(count) >= at)


def records(**columns):
    """NaN stands for an absent field."""
    rows = zip(*(np.asarray(each, object).tolist() for each in columns.values()), strict=True)
    return [
        json.dumps({n: x for n, x in zip(columns, row, strict=True) if x == x}).encode()
        for row in rows
    ]


def only(values, start, end=None):
    kept = np.full(len(values), math.nan)
    kept[start:end] = values[start:end]
    return kept


def counter(rates, resets=(), seed=1):
    totals = 10**6 + np.cumsum(np.random.default_rng(seed).poisson(rates))
    for at in resets:
        totals[at:] -= totals[at] - 7
    return totals


def test_text_in_one_field_costs_a_record_nothing_else():
    hum, fault = [*noise(450, 1), *["N/A"] * 550], [None] * 490 + ["HOT"] * 510
    worker = Worker().feed(records(temp=stepped(500), hum=hum, fault=fault))
    assert (worker.starts(), worker.rejected) == ([(500, "temp")], [])
    assert worker.layout() == ("temp", "hum")


def test_a_key_gains_a_channel_with_no_new_warm_up_and_comes_to_watch_it(caplog):
    worker = Worker().feed(records(a=stepped(500, 1500), b=only(stepped(1200, 1500, 1), 450)))
    assert worker.starts() == [(500, "a"), (1200, "b")]
    assert (worker.rejected, worker.tally.unknown_fields) == ([], 9)
    assert "has gained: b" in caplog.text


def test_a_channel_that_has_gone_for_good_is_dropped_and_a_rare_one_is_not():
    count = 2 * REVIEW_ROWS + 100
    rare = np.where((np.arange(count) % 1440 == 0) | (np.arange(count) < 10), 5.0, math.nan)
    columns = {"gone": only(noise(count, 1), 0, 600), "a": stepped(count - 80, count), "rare": rare}
    worker = Worker().feed(records(**columns))
    assert (worker.layout(), worker.starts()) == (("a", "rare"), [(count - 80, "a")])


def churning(live=160, life=30, **steady):
    """Containers that each live for `life` rows, beside the `steady` series."""
    rng = np.random.default_rng(0)
    for row, message in enumerate(records(**steady)):
        names = (f"cpu[pod={slot}-{(row + slot) // life}]" for slot in range(live))
        pods = dict(zip(names, rng.normal(20, 1, live).round(2).tolist(), strict=True))
        yield json.dumps(json.loads(message) | pods).encode()


@pytest.mark.long
def test_a_keys_size_follows_its_live_series_and_it_keeps_seldom_and_new_ones():
    count = 4000
    seldom = np.where(np.arange(count) % 200 == 0, 5.0, math.nan)
    series = {
        "old": noise(count, seed=2),
        "seldom": seldom,
        "new": only(stepped(3900, count, 1), 3000),
    }
    values, worker, sizes = [*churning(**series)], Worker(), []
    for start in range(0, count, 500):
        worker.feed(values[start : start + 500])
        sizes.append(len(worker.logics["key"].snapshot()))
    steady = Worker().feed([*churning(life=10**6, **series)])
    assert max(sizes) < 3 * len(steady.logics["key"].snapshot())
    assert {"old", "seldom", "new"} < set(worker.layout())
    assert len(worker.layout()) < 2 * 160
    assert worker.starts() == [(3900, "new")]


def test_max_channels_binds_a_first_layout_and_says_so(caplog):
    values = [json.dumps({f"s{i % 4}": 1, f"t{i % 4}": 2}).encode() for i in range(100)]
    assert len(Worker({"max_channels": 5}).feed(values).layout()) == 5
    assert "see --max-channels" in caplog.text


def test_with_reshaping_off_a_keys_channels_are_fixed():
    worker = Worker(reshape_after=0).feed(records(a=noise(), b=only(noise(), 450)))
    assert (worker.layout(), worker.tally.unknown_fields) == (("a",), 550)


@pytest.mark.parametrize(
    ("before", "after", "layout"),
    [
        ({}, {"ignored": ("b",)}, ("a", "c")),
        ({}, {"fields": ("c", "a")}, ("a", "c")),
        ({}, {"time_field": "b"}, ("a", "c")),
        ({"fields": ("a",)}, {"ignored": ("b",)}, ("a", "c")),
    ],
)
def test_other_choices_of_fields_take_effect_on_a_stored_key(before, after, layout):
    values = records(a=stepped(500), b=stepped(700, seed=1), c=noise(seed=2))
    worker = Worker(before).feed(values[:450]).restart(after).feed(values[450:])
    assert (worker.layout(), worker.starts()) == (layout, [(500, "a")])


def test_a_stored_key_of_arrays_can_lose_a_place_and_get_it_back():
    values = [
        json.dumps(row).encode() for row in np.c_[stepped(500), stepped(700, seed=1)].tolist()
    ]
    worker = Worker().feed(values[:450]).restart({"ignored": ("1",)}).feed(values[450:800])
    worker.restart(reshape_after=100).feed(values[800:])
    assert (worker.layout(), worker.starts(), worker.rejected) == (("0", "1"), [(500, "0")], [])


@pytest.mark.parametrize("name", ["bytes_total", "bytes"])
def test_a_counter_is_read_as_its_increases_across_resets(name, caplog):
    totals = counter(np.where(np.arange(1000) < 500, 100, 150), resets=(200, 440, 800))
    worker = Worker().feed(records(**{name: totals, "temp": noise()}))
    ((top, *_),) = (event.channels for event in worker.events)
    assert (worker.starts(), top.before, top.after) == (
        [(500, name)],
        pytest.approx(100, abs=8),
        pytest.approx(150, abs=15),
    )
    assert np.array(worker.rows[b"key"])[100:200, 0].tolist() == np.diff(totals)[99:199].tolist()
    assert f"read as increases (see --counters): {name}" in caplog.text


@pytest.mark.parametrize("name", ["thread_count", "threads"])
@pytest.mark.parametrize("rises", [8, 100], ids=["a few rises", "many"])
def test_a_gauge_that_crept_up_and_then_falls_raises_an_event(name, rises):
    values = np.minimum(np.arange(1000), rises) + 12.0
    values[700:] = 3
    assert Worker().feed(records(**{name: values, "temp": noise()})).alarms()[0] in range(700, 720)


def test_a_filling_disk_that_is_cleaned_up_raises_an_event_and_one_old_reading_does_not():
    totals = counter(np.full(1200, 100))
    totals[500] = totals[490]
    totals[900:] -= 300_000
    assert Worker().feed(records(used=totals, temp=noise(1200))).alarms()[0] in range(900, 920)


def test_increases_are_per_usual_spacing_whatever_the_real_one():
    seconds = np.cumsum(np.r_[[60] * 100, np.random.default_rng(0).choice([60, 90, 120, 600], 100)])
    rows = Worker().feed(records(time=1_773_446_400 + seconds, n=5 * seconds)).rows[b"key"]
    assert rows[70:] == [[300]] * 130


def test_an_increase_over_a_gap_is_shared_out():
    totals = np.where(np.arange(40) % 10 < 7, 5.0 * np.arange(40), math.nan)
    rows = Worker(counters=("n",)).feed(records(n=totals, a=noise(40))).rows[b"key"]
    assert {row[0] for row in rows if not math.isnan(row[0])} == {5}


@pytest.mark.parametrize(
    "values",
    [noise(), 100 * np.sin(np.arange(1000) / 100) + 100, np.arange(1000) // 200, noise() > 21],
    ids=["noise", "a slow wave", "a few steps up", "blips"],
)
@pytest.mark.parametrize("name", ["x", "x_count"])
def test_a_gauge_ends_as_one_whatever_its_name(values, name):
    rows = Worker().feed(records(**{name: values.astype(float)})).rows[b"key"]
    assert [row[0] for row in rows[300:]] == values[300:].tolist()


def test_counters_can_be_turned_off_also_for_a_stored_key():
    totals = counter(np.full(300, 100))
    worker = Worker().feed(records(n=totals[:200])).restart(counters=("none",))
    rows = worker.feed(records(n=totals[200:])).rows[b"key"]
    assert (rows[199][0] < 200, rows[200:]) == (True, totals[200:, None].tolist())


def test_a_rate_that_climbs_from_rest_now_and_then_is_no_counter():
    climbs = np.tile([*[0] * 30, *range(1, 41)], 10).astype(float)
    assert Worker().feed(records(load=climbs)).rows[b"key"] == climbs[:, None].tolist()


@pytest.mark.parametrize("name", ["float32", "float64"])
def test_packed_floats_arrive_exactly_and_an_infinite_one_is_refused(name):
    rows = np.random.default_rng(0).normal(size=(1200, 3)).astype(name)
    rows[5, 1], rows[700, 2] = np.inf, -np.inf
    worker = Worker({"name": name}).feed([row.tobytes() for row in rows])
    assert worker.rows[b"key"] == np.delete(rows, [5, 700], axis=0).tolist()
    assert [(each.position.offset, each.reason) for each in worker.rejected] == [
        (5, "not_finite"),
        (700, "not_finite"),
    ]


def test_a_counter_is_no_missing_value():
    worker = Worker(settings=Settings(missing="reject")).feed(
        records(n_total=counter([9] * 99, (50,)))
    )
    assert (len(worker.rows[b"key"]), worker.rejected) == (99, [])


def test_a_sentinel_is_missing_once_it_is_named_and_is_named_when_it_raises_an_event(caplog):
    values = records(a=np.where(np.arange(1000) // 50 == 12, -9999, noise()), b=noise(seed=1))
    assert Worker({"missing_values": (-9999,)}).feed(values).events == []
    assert Worker().feed(values).events
    assert "give --missing-values -9999" in caplog.text


def test_time_that_runs_backwards_or_stands_still_is_counted(caplog):
    values = records(
        time=1_773_446_400 + np.array([0, 1, 1, 0, 5, 6, 6, *range(7, 20)]), a=noise(20)
    )
    assert Worker().feed(values[:6]).feed(values[6:]).tally.unordered == 3
    assert "runs backwards or stands still" in caplog.text
    assert Worker().feed(records(a=noise(3)), stamps=[5, 5, 6]).tally.unordered == 0


@pytest.mark.parametrize(("repeats", "is_told"), [(1, True), (3, False)])
def test_keys_that_never_come_again_bring_advice(caplog, repeats, is_told):
    keys = [b"%d" % i for i in range(300)] * repeats
    Worker().feed([b"[1]"] * len(keys), keys).keys.advise()
    assert ("nearly every record so far has a new key" in caplog.text) == is_told


@given(st.lists(st.tuples(st.integers(0, 900), st.booleans()), max_size=12))
def test_batches_and_restarts_change_no_row(cuts):
    gaps = np.where(np.random.default_rng(3).random(900) < 0.2, math.nan, 1)
    columns = {"a": stepped(600, 900), "n": counter([50] * 900, (300,)) * gaps}
    values = records(
        **columns, wave=np.sin(np.arange(900) / 60) + 1, late=only(noise(900, 2) * gaps, 77)
    )
    whole, parted, start = Worker().feed(values), Worker(), 0
    for end, restarts in [*sorted(cuts), (len(values), False)]:
        parted.feed(values[start:end])
        start = end
        if restarts:
            parted.restart()
    assert repr(parted.rows) == repr(whole.rows)
    assert parted.events == whole.events != []
