"""Quiet on routine, and never blind."""

import numpy as np
import pytest

from benchmarks import incidents, routines, streams
from benchmarks.detecting import alarm_rows
from gsr_core import Detector, Settings


def noise(count, d=8, seed=0):
    return np.random.default_rng(seed).standard_normal((count, d))


def alarms(rows, **settings):
    return [change.detected_index for change in Detector(Settings(**settings)).update(rows)]


def starts(rows):
    return [change.change_index for change in Detector().update(rows)]


def held(rng, count):
    return np.repeat(streams.autoregressive(6, 0.9)(rng, count // 30 + 1), 30, axis=0)[:count]


def ticking(rng, count):
    return np.column_stack([rng.standard_normal((count, 3)), 1000 + np.arange(count) // 700])


def uneven_job(rng, count):
    rows, clock = rng.standard_normal((count, 12)), np.arange(count)
    sizes = 40 * rng.uniform(0.85, 1.15, count // 1440 + 1)[clock // 1440]
    rows[:, :6] += (sizes * ((clock - 900) % 1440 < 25))[:, None]
    return rows


OTHER_ROUTINES = {
    "a nightly job of uneven size in six channels": uneven_job,
    "held values": held,
    "a nightly job in a lone channel": streams.nightly(1, 8, 25),
    "a nightly job of an hour": streams.nightly(8, 8, 55),
}


@pytest.mark.parametrize("name", routines.ROUTINES | OTHER_ROUTINES)
@pytest.mark.long
def test_routine_raises_next_to_nothing(name):
    assert routines.routine_alarms((routines.ROUTINES | OTHER_ROUTINES)[name], keys=3) <= 4


def test_a_slow_counter_is_a_drift_only_now_and_then():
    assert routines.routine_alarms(ticking, keys=3) <= 8  # for its 128 ticks


def with_bursts(starts, seed=0):
    rows = noise(starts[-1] + 200, seed=seed)
    for start in starts:
        rows[start : start + 25, :2] += 8
    found = alarms(rows)
    return [any(0 <= t - start < 40 for t in found) for start in starts]


@pytest.mark.parametrize(
    "starts",
    [
        range(900, 60_000, 3000),
        range(900, 100_000, 10_080),
        [900 + 1440 * day for day in range(30) if day % 7 < 5],
    ],
    ids=["every other day", "weekly", "on weekdays"],
)
def test_a_job_that_keeps_its_schedule_is_routine_from_its_fourth_run(starts):
    told = with_bursts(starts)
    assert told[0]
    assert not any(told[3:])


def test_like_incidents_that_keep_no_schedule_do_not_become_routine():
    starts = np.cumsum([900, 4100, 6900, 5200, 9100, 4400, 7700, 5600])
    assert all(with_bursts(starts))


@pytest.mark.parametrize(("size", "length"), [(40, 25), (8, 300)], ids=["outgrows", "outlasts"])
def test_a_job_that_leaves_its_habit_is_reported(size, length):
    rows = streams.nightly(8, 8, 25)(np.random.default_rng(0), 1440 * 11)
    start = 900 + 1440 * 10
    rows[start : start + 25, :2] -= 8
    rows[start : start + length, :2] += size
    late = [t for t in alarms(rows) if t > start - 3000]
    assert start <= late[0] < start + 100


def test_one_gross_dip_of_all_channels_does_not_hide_the_next():
    rows = streams.student(24)(np.random.default_rng(0), 20_000)
    dips = range(6000, 20_000, 1000)
    for start in dips:
        rows[start : start + 20] -= 4
    found = alarms(rows)
    told = [any(0 <= t - start < 40 for t in found) for start in dips]
    assert all(told[:3])
    assert not any(told[-5:])


def jolted(seed, shape):
    rows = streams.jolted(8)(np.random.default_rng(seed), 3300)
    rows[3000:, 2] += 70 * shape(np.arange(300))
    return [change for change in Detector().update(rows) if change.detected_index >= 3000]


def test_a_shock_that_dies_away_as_the_channel_always_does_is_no_change():
    assert sum(bool(jolted(seed, lambda t: 0.9**t)) for seed in range(20)) <= 3


@pytest.mark.parametrize("shape", [lambda t: t >= 0, lambda t: t < 3], ids=["step", "burst"])
def test_a_move_of_that_size_that_does_not_die_away_is_one(shape):
    assert sum(bool(jolted(seed, shape)) for seed in range(20)) >= 18


@pytest.mark.parametrize("name", routines.UPSETS)
def test_a_gross_step_is_found_after_any_upset(name):
    assert routines.found_after(routines.UPSETS[name], trials=20) >= 0.95


@pytest.mark.parametrize("wait", [21, 30, 60])
@pytest.mark.parametrize("channel", [0, 1], ids=["same channel", "another"])
def test_a_gross_step_is_found_from_twenty_records_after_a_far_larger_one(wait, channel):
    rows = noise(1500)
    rows[1000:, 0] += 1000
    rows[alarms(rows)[0] + wait :, channel] += 20
    assert starts(rows) == pytest.approx([1000, alarms(rows)[0] + wait], abs=1)


def test_after_an_outage_the_model_is_the_old_one_again():
    found = 0
    for seed in range(10):
        rows = 50 + noise(2400, seed=seed)
        rows[2000:2040] = 0
        rows[2250:] += 0.8  # too faint for the precedents, or for a young model
        found += any(t >= 2250 for t in alarms(rows))
    assert found >= 9


@pytest.mark.parametrize(
    ("source", "size"), [(streams.gaussian(8), 10), (streams.student(8), 30)], ids=["tame", "wild"]
)
def test_a_gross_lasting_step_is_reported_every_time(source, size):
    rows = source(np.random.default_rng(0), 20_000)
    edges = 300 + np.cumsum(np.resize([210, 330, 260, 390, 240, 200], 70))  # no schedule
    rows[:, 0] += size * (np.searchsorted(edges, np.arange(20_000), "right") % 2)
    found = alarms(rows)
    assert all(any(0 <= t - step <= 30 for t in found) for step in edges)
    assert len(found) <= len(edges) + 2


@pytest.mark.parametrize("fault", ["step in a smooth channel", "burst", "ramp"])
def test_one_channel_of_many_leaving_its_past_is_found(fault):
    rows = noise(6000, 64)
    rows[:, 5] = np.sin(np.arange(6000) * 2 * np.pi / 700) + 0.02 * rows[:, 5]
    rows[5000:, 5] += {
        "step in a smooth channel": np.full(1000, 1.5),
        "burst": np.where(np.arange(1000) < 3, 15, 0),
        "ramp": np.linspace(0, 8, 1000),
    }[fault]
    first = Detector().update(rows)[0]
    assert (first.detected_index >= 5000, first.channels[0].index) == (True, 5)
    assert (first.pattern == "drift") == (fault == "ramp")


@pytest.mark.parametrize("d", [2, 8])
@pytest.mark.parametrize(
    "absent", [slice(3000), slice(3000, None), slice(2000, 4000)], ids=["late", "gone", "away"]
)
def test_a_channel_that_comes_or_goes_raises_nothing_and_is_then_watched(absent, d):
    rows = 100 + noise(7000, d, seed=1)
    rows[absent, 0] = np.nan
    rows[6500:, 0] += 10
    changes = Detector(Settings(watch_missing=False)).update(rows)
    assert [change.change_index for change in changes] == ([] if absent.stop is None else [6500])


def test_one_channel_of_many_turning_noisy_is_found_among_heavy_tails():
    found = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows = rng.lognormal(size=(5100, 24))
        rows[5000:, 0] += 5 * rows[:, 0].std() * rng.standard_normal(100)
        changes = [change for change in Detector().update(rows) if change.detected_index >= 5000]
        found += [(c.kind, c.channels[0].index) for c in changes] == [("variance", 0)]
    assert found >= 7


def test_a_still_channel_with_gaps_that_wakes_does_not_blind_its_key():
    for seed in range(10):
        rows = noise(1100, 16, seed)
        rows[:, 0] = 50 + 1e-3 * rows[:, 0] * (np.arange(1100) >= 1000)
        rows[10::20, 0] = np.nan
        rows[1030:, 1:] += 0.4
        assert any(t >= 1000 for t in alarms(rows))


def test_a_step_in_a_channel_that_is_seldom_present_is_found():
    rows = streams.seldom_present(8, 10)(np.random.default_rng(0), 6000)
    rows[5000:, 0] += 20
    (change,) = Detector().update(rows)
    assert change.channels[0].index == 0
    assert change.channels[0].after == pytest.approx(40, abs=3)


@pytest.mark.long
def test_public_metrics(data):
    """Each floor leaves room for the scatter that docs/accuracy.md shows."""
    score, ordinary = incidents.overall(alarm_rows, data)
    assert score >= 0.45
    assert ordinary <= 50
    young, old = incidents.recall_by_age(alarm_rows, data)
    assert old / young >= 0.8
    assert incidents.sock_shop_named(data) >= 0.85
    found = incidents.planted(incidents.read_set(data, "smd") + incidents.read_set(data, "asd"))
    assert np.all(np.array([*found.values()]) >= [0.6, 0.93, 0.8, 0.75, 0.7]), found
