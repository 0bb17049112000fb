"""One suite of checks, over every variant."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsr_core import Detector, Settings

SMALL = {"windows": (8, 14), "warmup": 60, "alpha": 0.02, "permutations": 100}
VARIANTS = {
    "adaptive": Settings(),
    "permutation": Settings(calibration="permutation", alpha=0.002, permutations=2000),
    "mst": Settings(graph="mst", **SMALL),
    "nng": Settings(graph="nng", **SMALL),
    "mdp": Settings(graph="mdp", **SMALL | {"windows": (6, 10), "warmup": 24, "permutations": 50}),
}
COMPLETE = ["adaptive", "permutation"]


def noise(count, d=8, seed=0):
    return np.random.default_rng(seed).standard_normal((count, d))


@functools.cache
def eventful(name):
    settings = VARIANTS[name]
    n = settings.warmup
    rows = noise(4 * n, 4)
    rows[3 * n // 2 :, 0] += 20
    rows[3 * n :] *= 6
    rows[np.random.default_rng(1).random(rows.shape) < 0.02] = np.nan
    whole = Detector(settings)
    return rows, whole.update(rows), whole.to_bytes()


@pytest.mark.parametrize("name", VARIANTS)
@given(cuts=st.lists(st.tuples(st.floats(0, 1), st.booleans()), max_size=12))
def test_batches_and_restores_change_nothing(name, cuts):
    rows, expected, final_state = eventful(name)
    detector, found, start = Detector(VARIANTS[name]), [], 0
    for share, restores in [*sorted(cuts), (1, False)]:
        end = round(share * len(rows))
        found += detector.update(rows[start:end])
        detector, start = Detector.from_bytes(detector.to_bytes()) if restores else detector, end
    assert found == expected != []
    assert detector.to_bytes() == final_state


@pytest.mark.parametrize("name", VARIANTS)
def test_restoring_after_every_single_row_changes_nothing(name):
    rows, expected, _ = eventful(name)
    detector, found = Detector(VARIANTS[name]), []
    for row in rows:
        found += detector.update(row)
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == expected


@pytest.mark.parametrize("name", VARIANTS)
def test_a_change_is_raised_exactly_where_the_score_reaches_one(name):
    rows, expected, _ = eventful(name)
    changes, scores = Detector(VARIANTS[name]).trace(rows)
    assert changes == expected
    assert np.flatnonzero(scores >= 1).tolist() == [change.detected_index for change in changes]
    assert np.flatnonzero(~np.isnan(scores))[0] == VARIANTS[name].warmup


@pytest.mark.parametrize("name", VARIANTS)
def test_a_constant_stream_is_quiet_until_it_moves(name):
    settings = VARIANTS[name]
    detector = Detector(settings)
    assert detector.update(np.full((3 * settings.warmup, 3), 0.1)) == []
    assert len(detector.update(noise(settings.warmup, 3))) == 1


@pytest.mark.parametrize("name", VARIANTS)
@given(seed=st.integers(0, 10_000))
def test_degenerate_streams_give_only_finite_figures(name, seed):
    rng, settings = np.random.default_rng(seed), VARIANTS[name]
    if name != "adaptive":
        settings = dataclasses.replace(settings, alpha=0.2, permutations=5)
    pieces = []
    for _ in range(10):
        piece = rng.standard_normal((settings.warmup // 2, 3)).round(rng.choice([0, 9]))
        piece = piece * rng.choice([0, 1e-90, 1e-9, 1, 1e30, 1e98], 3) + rng.choice([0, 0.1, 1e9])
        piece[rng.random(piece.shape) < rng.choice([0, 0, 0.3, 1], 3)] = np.nan
        pieces.append(np.repeat(piece, rng.choice([1, 1, 7]), axis=0)[: len(piece)])
    detector = Detector(settings)
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        changes = detector.update(np.vstack(pieces))
    for change in changes:
        figures = [value for c in change.channels for value in (c.share, c.before, c.after)]
        assert all(map(math.isfinite, [change.statistic, change.threshold, *figures]))
        assert 0 <= change.detected_index - change.change_index < settings.reach
    assert not np.isnan(list(detector.thresholds.values())).any()


@pytest.mark.parametrize("name", COMPLETE)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_each_change_gives_one_event_of_its_kind(name, offset):
    rows = noise(2000, 20)
    rows[:, 7] = 0
    rows[600:] += 2
    rows[900:] -= 5
    rows[1400:] = -3 + (rows[1400:] + 3) * 2
    found = Detector(VARIANTS[name]).update(rows + offset)
    assert [change.kind for change in found] == ["mean", "mean", "variance"]
    assert [change.change_index for change in found] == pytest.approx([600, 900, 1400], abs=1)


@pytest.mark.parametrize("name", COMPLETE)
def test_noise_that_gathers_in_one_channel_gives_one_event(name):
    rows = noise(3000, 30)
    rows[600:, 4] *= 30
    (change,) = (change for change in Detector(VARIANTS[name]).update(rows) if change.is_alarm)
    assert (change.change_index, change.channels[0].index) == (600, 4)


@pytest.mark.parametrize("name", COMPLETE)
def test_a_reference_calibrates_and_the_next_row_is_the_first(name):
    detector = Detector.from_reference(noise(400), VARIANTS[name])
    assert (detector.phase, detector.count) == ("scanning", 0)
    rows = noise(100, seed=1)
    rows[50:] += 2
    assert [change.change_index for change in detector.update(rows)] == [50]


@pytest.mark.parametrize("name", COMPLETE)
def test_the_phase_follows_the_detectors_life(name):
    rows, detector, phases = noise(700), Detector(VARIANTS[name]), []
    rows[500:] += 3
    for row in rows:
        phases.append(detector.phase)
        detector.update(row)
    assert phases[399:401] == ["warming up", "scanning"]
    assert (phases.count("relearning"), phases[-1]) == (20, "scanning")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.zeros((2, 3)), "must have 8 values"),
        ([[0] * 8, [np.inf] * 8], "infinite"),
        ([[0] * 8, [np.nan] * 8], "missing"),
        ([[0] * 8, [0]], "one length"),
        (["a"] * 8, "numbers"),
        (np.zeros((2, 2, 8)), "shape"),
    ],
)
def test_bad_rows_are_refused_and_none_of_the_batch_is_taken(rows, cause):
    detector = Detector(Settings(missing="reject"))
    detector.update(noise(50))
    before = detector.to_bytes()
    with pytest.raises(ValueError, match=cause):
        detector.update(rows)
    assert detector.to_bytes() == before


@pytest.mark.parametrize(
    "wrong",
    [
        {"windows": (21,)},
        {"windows": ()},
        {"warmup": 50},
        {"false_alarm_every": 999},
        {"alpha": 1},
        {"graph": "tree"},
        {"calibration": "permutation", "permutations": 5},
    ],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ValueError, match=[*wrong][-1]):
        Settings(**wrong)
