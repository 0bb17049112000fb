"""Kernels run from Python as they stand, so each can be held against a plain answer."""

import itertools

import numpy as np
import pytest

from benchmarks import troubles
from gsr_core import Detector, compiled, medians
from gsr_core.adaptive import calibration, decision, description, frame, tuning
from gsr_core.adaptive.scorers import precedents


def test_the_usual_peak_is_that_of_its_rank_and_a_few_incidents_do_not_move_it():
    values = np.random.default_rng(0).exponential(size=40 * tuning.PEAK_ROWS)
    values[[100, 900]] = 1e6
    own = np.zeros(1, calibration.PEAKS).view(np.recarray)[0]
    for count, value in enumerate(values, 1):
        calibration.learn(own, value, count)
    peaks = values.reshape(-1, tuning.PEAK_ROWS).max(axis=1)[: int(own.periods)]
    assert own.usual == pytest.approx(
        np.sort(peaks)[::-1][int(min(1 + len(peaks) / 24, len(peaks) ** 0.5))], rel=0.04
    )


def test_the_span_is_that_to_the_second_nearest_precedent():
    detector, rng = Detector(), np.random.default_rng(0)
    detector.update(rng.standard_normal((1000, 5)))
    memory = detector._monitor.memory
    own, units = memory.part(precedents.SHORT.state), memory.part(frame.STATE)
    own.singles[[precedents.LEVEL, precedents.VOLATILITY]] = point = rng.uniform(0, 3, (2, 5))
    scratch = np.vstack([rng.uniform(0.5, 2, (2, 5)), np.full(5, 1e12)]).astype(np.float32)
    found, _ = precedents._search(
        own, frame.Frame(units.head, None, None, units.doubles, units.singles, None, scratch, None)
    )

    past = own.singles[precedents.PAST_LEVELS :].reshape(2, precedents.POINTS, 5)
    squares = (((past - point[:, None]) * scratch[:2, None]) ** 2).sum(axis=0)
    squares = squares[(own.head.born != 0) & (own.head.age - own.head.born >= tuning.HOLD_OFF)]
    assert found == pytest.approx(np.sort(squares.sum(axis=1))[1], rel=1e-5)
    assert scratch[2] == pytest.approx(squares.min(axis=0), rel=1e-5)


def test_the_frame_takes_the_median_of_the_last_three_readings():
    rng, detector = np.random.default_rng(0), Detector()
    rows = np.where(rng.random((60, 4)) < 0.3, np.nan, rng.standard_normal((60, 4)))
    detector.update(rows[:20])
    for count in range(21, 61):
        detector.update(rows[count - 1])
        medians = [np.median(column[~np.isnan(column)][-3:]) for column in rows[:count].T]
        assert detector._monitor.memory.part(frame.STATE).doubles[frame.SMOOTH].tolist() == medians


def test_filters_and_descriptions_change_nothing(monkeypatch):
    detector, calls = Detector(), []

    def watched(function):
        def call(*arguments):
            before, result = detector.to_bytes(), function(*arguments)
            calls.append(detector.to_bytes() == before)
            return result

        return call

    monkeypatch.setattr(decision, "first_objection", watched(decision.first_objection))
    for name in ("of_alarm", "of_ending"):
        monkeypatch.setattr(description, name, watched(getattr(description, name)))
    detector.update(troubles.with_troubles(np.random.default_rng(0).normal(size=(8000, 6)), 0)[0])
    assert len(calls) > 20
    assert all(calls)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_the_frames_spread_is_that_of_the_blocks_means_in_any_unit(scale):
    """Sizes are kept in single precision, which their squares would not fit."""
    rows, detector = np.random.default_rng(0).standard_normal((6000, 3)), Detector()
    detector.update(scale * (rows + 1e6))
    smooth = np.median([rows[:-2], rows[1:-1], rows[2:]], axis=0)[2:]
    means = smooth.reshape(-1, frame.BLOCK, 3).mean(axis=1)
    spreads = detector._monitor.memory.part(frame.STATE).singles[frame.SPREAD]
    assert spreads.astype(float) / scale == pytest.approx(means.std(axis=0), rel=0.03)


def test_sizes_are_in_the_same_order_as_their_bits():
    sizes = np.float32([0, 1e-44, 1e-36, 0.5, 1, 3, 1e36, np.inf])
    for a, b in itertools.product(sizes, repeat=2):
        assert (compiled.lesser(a, b), compiled.greater(a, b)) == (min(a, b), max(a, b))


@pytest.mark.parametrize("count", [1, 2, 5, 24])
def test_the_quick_medians_are_numpys(count):
    rng = np.random.default_rng(count)
    rows, fallback = rng.standard_normal((count, 40)), np.full(40, 7.0)
    assert medians.median(rows, fallback).tolist() == np.median(rows, axis=0).tolist()
    rows[rng.random(rows.shape) < 0.5] = np.nan
    readings = [column[~np.isnan(column)] for column in rows.T]
    wanted = [np.median(each) if len(each) else 7.0 for each in readings]
    assert medians.median(rows, fallback).tolist() == wanted
