"""Events tell the truth."""

import numpy as np
import pytest

from benchmarks import routines, streams
from gsr_core import Detector


def levels(count=1600, seed=0):
    return 5000 + 100 * np.random.default_rng(seed).standard_normal((count, 6))


@pytest.mark.parametrize(
    ("rise", "missing"), [(3, 0), (8, 0), (1, 0.2)], ids=["3 rows", "8 rows", "gaps"]
)
def test_a_step_is_one_mean_event_with_its_true_levels(rise, missing):
    assert routines.truly_told(40, rise, missing) >= 0.9


def test_a_fall_to_zero_is_a_fall_to_zero_and_its_end_a_recovery():
    rows = levels()
    rows[800:1100, 2] = 0
    fall, back = Detector().update(rows)
    assert [(c.index, c.after) for c in fall.channels] == [(2, 0)]
    assert (fall.pattern, fall.kind, back.pattern, back.kind) == (
        "step",
        "mean",
        "recovered",
        "mean",
    )
    assert fall.sentence(["flow"]) == f"flow fell from {fall.channels[0].before:.0f} to 0"
    assert back.channels[0].after == pytest.approx(5000, abs=200)


def test_noise_that_comes_and_goes_is_a_spread_and_a_recovery():
    rows = levels()
    rows[800:1200] = 5000 + 6 * (rows[800:1200] - 5000)
    wider, back = Detector().update(rows)
    assert [(c.pattern, c.kind) for c in (wider, back)] == [
        ("spread", "variance"),
        ("recovered", "variance"),
    ]
    assert "noisier: its standard deviation rose from" in wider.summary


def test_a_new_noise_that_stays_for_a_while_is_nearly_always_one_event_and_its_end_another():
    told = 0
    for seed in range(40):
        rows = levels(seed=seed)
        rows[800:1200] = 5000 + 6 * (rows[800:1200] - 5000)
        patterns = [c.pattern for c in Detector().update(rows) if c.pattern != "eased"]
        told += patterns == ["spread", "recovered"]
    assert told >= 36


def test_a_channel_sticks_and_wakes():
    rows = levels()
    rows[800:1200, 1] = 5012.5
    stuck, woke = Detector().update(rows)
    assert (stuck.pattern, woke.pattern) == ("stuck", "recovered")
    assert stuck.sentence(["flow"]) == "flow stopped moving at 5012.5"


def test_channels_are_ranked_by_how_unusual_their_move_is_and_the_unmoved_left_out():
    exact = 0
    for seed in range(20):
        rows = levels(seed=seed) * [1000, 1, 0.001, 1, 1, 1]
        rows[800:, [0, 2]] += [6 * 100_000, 20 * 0.1]
        exact += [c.index for c in Detector().update(rows)[-1].channels] == [2, 0]
    assert exact >= 19


def test_severity_grows_with_the_step_and_ignores_units():
    def severity(size, unit=1):
        rows = levels()
        rows[800:, 0] += 100 * size
        return Detector().update(rows * unit)[0].severity

    assert np.all(np.diff([severity(size) for size in (3, 6, 12, 100)]) > 0)
    assert severity(12, 1e-9) == pytest.approx(severity(12), rel=0.01)
    assert severity(12) == pytest.approx(12, rel=0.3)


def test_the_end_of_a_short_outage_is_told_as_a_recovery():
    rows = levels()
    rows[430:470] = 0
    fall, back = Detector().update(rows)
    assert (back.pattern, back.change_index, back.channels[0].before) == ("recovered", 470, 0)
    assert (fall.channels[0].after, back.detected_index < 490) == (0, True)


def test_a_leap_that_sinks_back_slowly_is_told_as_a_rise():
    rows = levels()
    rows[800:, 1] += 4000 * 0.9 ** np.arange(800)
    first = Detector().update(rows)[0]
    assert (first.kind, first.change_index, first.channels[0].index) == ("mean", 800, 1)
    assert first.severity > 20


def test_smooth_channels_are_not_told_as_steadier_when_another_turns_noisy():
    alone = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = streams.autoregressive(12, 0.98)(rng, 3100)
        rows[3000:, 0] += 5 * rows[:, 0].std() * rng.standard_normal(100)
        changes = [change for change in Detector().update(rows) if change.detected_index >= 3000]
        alone += [[c.index for c in change.channels] for change in changes] == [[0]]
    assert alone >= 18
