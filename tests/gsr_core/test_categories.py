"""The shares of a category's values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import drift, scenarios
from gsr_core import Detector, Settings
from gsr_core.adaptive.scorers import categories

LAST = Settings(categories=(1,))


def coded(*stretches, seed=0):
    """A channel of noise, and a category that has these shares for so many rows each."""
    rng = np.random.default_rng(seed)
    codes = np.concatenate([rng.choice(len(p), count, p=p) for p, count in stretches])
    return np.column_stack([rng.normal(size=len(codes)), codes])


def shares_in(rows, settings=LAST):
    changes = Detector(settings).update(rows)
    return [change for change in changes if change.channels[0].index == 1]


@given(st.integers(0, 500), st.integers(0, 64))
def test_g_is_the_likelihood_ratio_statistic_of_the_table(old, new):
    statistic = categories._g_statistic(old, 500, new, 64)
    if statistic:
        table = [[old, 500 - old], [new, 64 - new]]
        wanted = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
        assert statistic == pytest.approx(wanted.statistic)
    else:
        assert abs(old / 500 - new / 64) < 0.1


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ("share", "country is IN in"),
        ("new value", "country is NG in"),
        ("collapse", "predicted is ok in 100% of records, where"),
        ("boolean", "is_new is true in"),
        ("nulls", "credit is missing in"),
        ("vanished", "credit is missing in 100%"),
        ("turned to text", "amount is missing in 100%"),
        ("correlation", "records of a new kind"),
    ],
)
def test_each_change_in_a_models_log_is_named_and_then_closed(change, sentence):
    records = scenarios.predictions(0, change, 3600, until=2500)
    alarm, closing = Detector(drift.FEATURES).update(records)
    assert alarm.summary.startswith(sentence)
    assert scenarios.FEATURE_CHANGES[change] in [channel.name for channel in alarm.channels[:2]]
    assert alarm.change_index == pytest.approx(1500, abs=60)
    assert (closing.pattern, closing.closes) == ("recovered", alarm.detected_index)
    assert closing.detected_index > 2500


@pytest.mark.long
@pytest.mark.parametrize("change", scenarios.FEATURE_CHANGES)
def test_each_change_is_found_in_nine_of_ten_logs(change):
    assert sum(bool(drift.feature_change(change, seed)) for seed in range(20)) >= 18


@pytest.mark.long
def test_an_unchanged_log_keeps_the_promise():
    logs = (scenarios.predictions(seed) for seed in range(100))
    assert drift.against_the_promise(logs, drift.FEATURES) <= 3


@pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame])
def test_frames_batches_and_restores_give_the_same_events(frame_of):
    records = scenarios.predictions(1, "new value", 3000, until=2000)
    wanted = Detector(drift.FEATURES).update(records)
    frame, detector, found = frame_of(records), Detector(drift.FEATURES), []
    for start in range(0, 3000, 137):
        found += detector.update(frame[start : start + 137])
        detector = Detector.from_bytes(detector.to_bytes())
    assert (found, [change.summary for change in found]) == (wanted, [c.summary for c in wanted])
    assert [change.channels[0].value for change in found] == ["NG", "NG"]


def test_a_second_value_that_changes_is_reported_and_both_are_closed():
    usual, first, both = [0.6, 0.4, 0, 0], [0.45, 0.3, 0.25, 0], [0.3, 0.2, 0.25, 0.25]
    changes = shares_in(coded((usual, 1500), (first, 500), (both, 500), (usual, 1000)))
    assert [(change.pattern, change.channels[0].value) for change in changes[:2]] == [
        ("share", "2"),
        ("share", "3"),
    ]
    assert {change.closes for change in changes[2:]} == {c.detected_index for c in changes[:2]}


def test_a_share_that_stays_settles_and_its_return_is_no_alarm():
    usual, changed = [0.8, 0.2], [0.4, 0.6]
    changes = shares_in(coded((usual, 1500), (changed, 2500), (usual, 1500)))
    assert [change.pattern for change in changes] == ["share", "settled", "eased"]


@pytest.mark.parametrize("values", [200, 100_000])
def test_of_very_many_values_few_are_kept_and_one_that_surges_is_named(values):
    rng, detector = np.random.default_rng(0), Detector(Settings(categories="page"))
    weights = 1 / np.arange(1, values + 1)
    pages = [f"/{n}" for n in rng.choice(values, 9000, p=weights / weights.sum())]
    records = [{"page": page} for page in pages]
    assert detector.update(records[:4000]) == []
    size = len(detector.to_bytes())
    assert detector.update(records[4000:8000]) == []
    assert len(detector.to_bytes()) < size + 500
    records[8000::5] = [{"page": "/new"}] * 200
    (change,) = detector.update(records[8000:])
    assert change.channels[0].value == "/new"


@pytest.mark.parametrize("seed", range(4))
def test_values_that_come_in_runs_raise_nothing(seed):
    rng, rows = np.random.default_rng(seed), coded(([0.5, 0.3, 0.15, 0.05], 20_000), seed=seed)
    rows[:, 1] = np.repeat(rows[:, 1], rng.geometric(0.2, 20_000))[:20_000]
    assert shares_in(rows) == []


def test_a_category_that_vanishes_is_missing():
    rows = coded(([0.5, 0.5], 2000))
    rows[1500:, 1] = np.nan
    assert [change.pattern for change in shares_in(rows)] == ["missing"]


def test_categories_can_be_named_and_dropped_on_a_stored_state():
    rows, detector = coded(([0.5, 0.5], 2500), ([0.1, 0.9], 300)), Detector()
    detector.update(rows[:1000])
    detector = Detector.from_bytes(detector.to_bytes(), LAST)
    assert [change.pattern for change in detector.update(rows[1000:])] == ["share"]
    detector = Detector.from_bytes(detector.to_bytes(), Settings())
    rows[1500:, 1] += 50
    assert [(c.pattern, c.off) for c in detector.update(rows[:1600])] == [("step", (1,))]


def test_a_category_that_is_no_channel_is_refused():
    with pytest.raises(ValueError, match="'country' is none of the channels"):
        Detector(Settings(categories=["country"])).update(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="need adaptive calibration"):
        Settings(categories=["country"], graph="mst")
