"""An event never excuses what follows it, and each excursion is closed once."""

import numpy as np
import pytest

from benchmarks import scenarios, sequels, streams
from gsr_core import Detector, Settings
from gsr_core.adaptive.measuring import locating
from gsr_core.adaptive.measuring.recent import Recent


def noise(count, d=8, seed=0):
    return np.random.default_rng(seed).standard_normal((count, d))


def since(index, rows):
    return [change for change in Detector().update(rows) if change.detected_index >= index]


def test_a_fault_ten_rows_into_a_restart_is_found():
    found = sequels.found_after_a_restart()
    assert min(found.values()) >= 0.9, found


def test_an_outage_is_one_event_and_one_recovery():
    assert min(sequels.outage()) >= 0.9


@pytest.mark.parametrize("wait", [8, 12, 18])
@pytest.mark.parametrize("source", [streams.gaussian(8), streams.student(8)], ids=["tame", "wild"])
def test_a_step_during_the_hold_off_is_only_delayed(source, wait):
    rows = source(np.random.default_rng(0), 1300)
    rows[1000:, 0] += 50
    rows[1000 + wait :, 1] += 15
    first, second = Detector().update(rows)
    assert second.detected_index <= first.detected_index + 36
    assert (second.channels[0].index, second.change_index) == (1, pytest.approx(1000 + wait, abs=1))


def test_a_channel_that_turns_noisy_during_the_hold_off_is_told():
    rows = noise(1300)
    rows[1000:, 0] += 50
    rows[1008:, 1] *= 20
    assert [(c.pattern, c.channels[0].index) for c in Detector().update(rows)] == [
        ("step", 0),
        ("spread", 1),
    ]


@pytest.mark.parametrize("length", [12, 25, 60, 300, 1400])
@pytest.mark.parametrize("source", [streams.gaussian(8), streams.student(8)], ids=["tame", "wild"])
def test_an_excursion_is_one_event_and_one_recovery_that_names_it(source, length):
    rows = source(np.random.default_rng(1), 2400 + length)
    rows[2000 : 2000 + length, 3] += 25
    event, end = since(2000, rows)
    assert (end.pattern, end.closes, end.severity) == (
        "recovered",
        event.detected_index,
        event.severity,
    )
    assert (event.change_index, end.change_index) == pytest.approx((2000, 2000 + length), abs=1)


def test_excursions_that_overlap_are_each_closed():
    rows = noise(2000)
    rows[1000:1400, 0] += 30
    rows[1200:1600, 1] += 30
    first, second, *ends = Detector().update(rows)
    assert [end.closes for end in ends] == [first.detected_index, second.detected_index]


def test_a_burst_that_is_over_is_one_event_that_quotes_it():
    rows = 100 + noise(1500)
    rows[1000:1003, 2] += 50
    (change,) = Detector().update(rows)
    assert change.channels[0].after == pytest.approx(150, abs=2)
    assert change.summary.endswith(" for 3 records")


@pytest.mark.parametrize("length", [50_000, 150_000])
def test_slow_wear_is_a_drift(length):
    assert sequels.wear_found(length, trials=10) >= 0.9


def test_new_rows_are_compared_with_the_reference_from_the_first():
    assert sequels.found_against_a_reference(trials=30) >= 0.9
    assert sequels.found_against_a_reference(trials=30, shift=0) == 0
    (change,) = Detector.from_reference(noise(400)).update(noise(100, seed=1) + 3)
    assert change.change_index == 0


def test_a_single_wild_record_counts_only_under_spikes():
    rows = noise(3000)
    rows[2000, 4] = 40
    assert Detector().update(rows) == []
    (change,) = Detector(Settings(spikes=True)).update(rows)
    assert (change.pattern, change.change_index, change.channels[0].after) == ("spike", 2000, 40)


@pytest.mark.parametrize("first", [5.5e-17, 0, 1e12])
@pytest.mark.parametrize("level", [0, 100])
def test_an_odd_first_value_does_not_cripple_its_channel(first, level):
    rows = level + streams.student(4)(np.random.default_rng(0), 3000)
    rows[0, 0] = first
    rows[2000:2003, 0] += 40
    (change,) = since(2000, rows)
    assert change.channels[0].after == pytest.approx(level + 40, abs=4)
    assert 10 < change.severity < 40


@pytest.mark.parametrize("warmup", [20, 30, 48])
def test_a_short_warm_up_is_quiet(warmup):
    settings = Settings(windows=(10, 20), warmup=warmup)
    assert sum(len(Detector(settings).update(noise(1000, seed=s))) for s in range(40)) <= 2


def test_a_step_in_a_young_channel_that_is_mostly_missing_is_found():
    found = 0
    for seed in range(10):
        rows = 50 + noise(2600, seed=seed)
        rows[np.random.default_rng(seed).random(2600) < 0.6, 0] = rows[:2000, 0] = np.nan
        rows[2300:, 0] += 20
        found += [c.channels[0].index for c in Detector().update(rows)] == [0]
    assert found >= 9


@pytest.mark.long
def test_shuffled_embeddings_keep_the_promise(data):
    assert max(sequels.shuffled_embeddings(data, 10_000, keys=30)) <= 3
    assert np.mean(sequels.shuffled_embeddings(data, 100_000, keys=100)) <= 3


def test_a_drift_never_starts_from_a_level_that_the_channel_has_not_had():
    t = np.arange(30_000)
    rows = np.random.default_rng(0).normal(size=(30_000, 1)) + (t % 2500 / 150)[:, None]
    changes = Detector().update(rows)
    assert len(changes) > 5
    assert all(rows.min() < c.channels[0].before < rows.max() for c in changes if c.kind == "mean")


@pytest.mark.parametrize("wait", [-6, -3, -2, -1, 0, 5, 12])
@pytest.mark.parametrize("age", [500, 5000])
def test_a_gross_fault_that_begins_as_another_ends_is_told_and_so_is_that_end(age, wait):
    rows = np.random.default_rng(age).standard_t(2, (age + 400, 8))
    rows[age : age + 100, 0] += 300
    end = next(change for change in Detector().update(rows) if change.closes).detected_index
    rows[end + wait :, 1] += 500
    late = [c for c in Detector().update(rows) if c.detected_index > age + 90]
    assert sorted((c.pattern, c.channels[0].index) for c in late) == [("recovered", 0), ("step", 1)]


def test_a_restart_that_frees_memory_is_told_at_once_and_not_taken_for_a_shock():
    fleet = scenarios.fleet(0, hosts=4)
    for host, rows in enumerate(fleet.rows):
        found = [change.detected_index for change in Detector().update(rows)]
        restarts = [fleet.restart(deploy, host) for deploy in fleet.deploys]
        assert all(any(0 <= at - restart <= 20 for at in found) for restart in restarts)


def test_a_burst_that_is_only_told_at_its_end_is_told_as_over():
    rows = np.random.default_rng(0).standard_normal((100, 8))
    rows[-28:-3, :2] += 6
    ones = np.ones(8)
    found = locating.find(Recent(rows, rows, ones, 0 * ones, ones, ones < 0, False), 50, -1)
    assert (found.kind, found.lasted, found.age) == ("mean", 25, 27)
    assert found.after[:2] == pytest.approx(6, abs=0.6)


def test_a_spell_of_noise_leaves_no_channel_deaf():
    assert sequels.found_once_calm_again(20) >= 0.9
