"""A channel that stops agreeing with the others."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

from benchmarks import relations, synthetic
from gsr_core import Detector
from gsr_core.adaptive.scorers.shared import scorer


def directions_of(detector):
    own = detector._monitor.memory.part(scorer.STATE)
    return own.singles[scorer.VECTORS :][: own.head["directions"]["used"]].T


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("name", relations.FAULTS)
def test_the_channel_that_left_is_found_and_named(name, missing):
    assert relations.found_apart(relations.FAULTS[name], 30, missing) >= 0.9


def test_both_views_together_keep_the_promise():
    assert synthetic.false_alarm_ratio(relations.following, 10_000, 16, 25_000).value <= 2


@pytest.mark.parametrize("k", [0, 1, 3])
def test_the_directions_are_those_of_a_full_decomposition(k):
    rng, detector = np.random.default_rng(k), Detector()
    rows = rng.standard_normal((3000, k)) @ rng.standard_normal((k, 40)) + rng.standard_normal(
        (3000, 40)
    )
    detector.update(rows * np.logspace(-3, 3, 40))
    found, exact = directions_of(detector), np.linalg.eigh(np.corrcoef(rows.T))[1][:, 40 - k :]
    assert found.shape[1] == k
    assert k == 0 or subspace_angles(found, exact).max() < 0.2


@pytest.mark.parametrize("name", relations.FAULTS)
def test_one_fault_gives_one_event(name):
    rng = np.random.default_rng(1)
    rows = relations.following(rng, 5000)
    rows[2000:, 7] = relations.FAULTS[name](rng, rows[2000:, 7])
    assert [change.pattern for change in Detector().update(rows)] == ["apart", "settled"]


def test_the_event_says_what_the_others_predict_in_the_users_units():
    rows = 300 + 40 * relations.following(np.random.default_rng(0), 2100)
    rows[2000:, 3] += 20
    (change,) = Detector().update(rows)
    top, since = change.channels[0], rows[change.change_index : change.detected_index + 1, 3]
    assert top.after == pytest.approx(since.mean(), abs=0.01)
    assert top.after - top.expected == pytest.approx(20, abs=5)
    assert f"where they predict {top.expected:.0f}" in change.summary


def test_directions_that_turn_slowly_raise_nothing_and_hide_nothing():
    rng, count = np.random.default_rng(0), 30_000
    angles = rng.uniform(0, 7, 24) + np.outer(np.arange(count) / count, rng.uniform(-1, 1, 24))
    first, second = rng.standard_normal((2, count, 1))
    rows = first * np.cos(angles) + second * np.sin(angles) + 0.1 * rng.standard_normal((count, 24))
    rows[-100:, 5] += 0.6
    changes = Detector().update(rows)
    assert len(changes) <= 2
    assert (changes[-1].pattern, changes[-1].channels[0].index) == ("apart", 5)


def test_far_more_channels_than_warm_up_rows():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((1100, 2)) @ rng.standard_normal((2, 3000))
    rows += 0.1 * rng.standard_normal(rows.shape)
    rows[1000:, 17] += 0.8
    (change,) = Detector().update(rows)
    assert (change.pattern, change.channels[0].index) == ("apart", 17)


def test_a_channel_that_stayed_is_not_blamed_for_the_others_moving():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        load = np.sin(np.arange(4100) / 100)[:, None]
        rows = load + 0.05 * rng.standard_normal((4100, 4))
        rows[4000:, 1:] += 1.5
        first = next(change for change in Detector().update(rows) if change.detected_index >= 4000)
        assert first.channels[0].index != 0


def test_a_looser_tie_to_the_others_is_worded_as_a_spread():
    rng = np.random.default_rng(0)
    rows = relations.following(rng, 2100)
    rows[2000:, 3] += 2.5 * rng.standard_normal(100)
    change = Detector().update(rows)[0]
    assert (change.kind, change.channels[0].index) == ("variance", 3)
    assert "strays from what they predict by" in change.summary


def test_wild_records_are_no_change():
    rows = relations.following(np.random.default_rng(2), 3000)
    rows[[900, 1500], 3], rows[2200] = 1e9, -1e6
    assert Detector().update(rows) == []


def test_batches_and_restores_change_nothing():
    rng = np.random.default_rng(0)
    rows = relations.following(rng, 1500)
    rows[1200:, 0] *= -1
    rows[rng.random(rows.shape) < 0.03] = np.nan
    detector, found = Detector(), []
    for part in np.split(rows, np.sort(rng.integers(1500, size=200))):
        found += detector.update(part)
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == Detector().update(rows) != []


def test_a_new_class_of_images_is_found(data):
    def alarms(rows):
        return [change.detected_index for change in Detector().update(rows)]

    assert relations.svhn(alarms, data) >= 0.57  # Two standard errors under its 22 of 30.
