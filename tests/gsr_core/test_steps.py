"""Steps in one channel that are no larger than its cycle, and bursts of a still channel."""

import numpy as np
import pytest

from benchmarks import streams
from gsr_core import Detector


def restless(seed, count=6000):
    """Heavy-tailed noise, on a smooth daily cycle in the first channel."""
    rows = np.random.default_rng(seed).standard_t(3, (count, 16))
    rows[:, 0] = 20 * np.sin(2 * np.pi * np.arange(count) / 288) + rows[:, 0] / 2
    return rows


@pytest.mark.parametrize("at", range(5000, 5288, 36))
def test_an_abrupt_step_within_a_daily_swing_is_found_at_any_hour(at):
    rows = restless(at)
    rows[at:, 0] -= 32 * np.sign(rows[at, 0])
    changes = [c for c in Detector().update(rows[: at + 100]) if c.detected_index >= at]
    assert (changes[0].pattern, changes[0].channels[0].index) == ("step", 0)
    assert abs(changes[0].change_index - at) <= 4


@pytest.mark.parametrize(
    "source",
    [
        restless,
        lambda seed, count: streams.autoregressive(16, 0.95)(np.random.default_rng(seed), count),
    ],
)
def test_neither_a_slope_nor_wander_is_a_step(source):
    changes = [change for seed in range(10) for change in Detector().update(source(seed, 20_000))]
    assert sum(change.raised_by == "steps" for change in changes) <= 1


def test_a_still_channel_is_not_told_for_each_burst_but_is_for_a_longer_one():
    rng = np.random.default_rng(0)
    rows = rng.standard_t(3, (30_000, 8))
    is_busy = (np.arange(30_000) % 2000 >= 1985) | (np.arange(30_000) >= 29_000)
    rows[:, 0] = rng.uniform(1, 2, 30_000) * is_busy
    woken = [c.detected_index for c in Detector().update(rows) if c.raised_by == "activity"]
    assert not [at for at in woken if 10_000 < at < 29_000]
    assert any(
        c.channels[0].index == 0 for c in Detector().update(rows) if c.detected_index > 29_000
    )
