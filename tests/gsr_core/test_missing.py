"""A channel that vanishes is reported, and a series that comes and goes by nature is not."""

from importlib.resources import files

import numpy as np
import pytest

from gsr_core import Detector, Settings
from tests.support.fleet import stream


def noise(count, d=4, seed=0):
    return 100 + np.random.default_rng(seed).normal(size=(count, d))


def story(rows, settings=None):
    return [(change.pattern, change.off) for change in Detector(settings).update(rows)]


def missed(rows):
    return [change for change in Detector().update(rows) if change.pattern == "missing"]


@pytest.mark.parametrize("start", [1000, 1001, 1003])
def test_a_channel_that_vanishes_is_off_until_it_is_back(start):
    rows = noise(2000)
    rows[start:1500, 2] = np.nan
    gone, back = Detector().update(rows)
    assert (gone.pattern, gone.change_index, gone.off) == ("missing", start, (2,))
    assert gone.summary == "channel 2 is missing in 100% of records, where 0% was usual"
    assert start + 55 < gone.detected_index < start + 70
    assert (back.pattern, back.closes, back.off) == ("recovered", gone.detected_index, ())
    assert 1500 < back.detected_index < 1540
    assert story(rows, Settings(watch_missing=False)) == []


@pytest.mark.parametrize(("usual", "now"), [(0, 0.2), (0.01, 0.3), (0.2, 0.7), (0.8, 1)])
def test_far_more_gaps_give_one_event_with_both_shares(usual, now):
    for seed in range(10):
        rows = noise(2800, seed=seed)
        shares = np.where(np.arange(2800) < 1500, usual, now)
        rows[np.random.default_rng(seed).random(2800) < shares, 1] = np.nan
        (change,) = (each for each in Detector().update(rows) if each.channels[0].index == 1)
        (channel,) = change.channels
        assert (change.pattern, channel.index) == ("missing", 1)
        assert channel.before == pytest.approx(usual, abs=0.05)
        assert channel.after == pytest.approx(now, abs=0.16)


def test_channels_that_vanish_together_share_an_event_and_settle():
    rows = noise(4000, 12)
    rows[1000:, :8] = np.nan
    assert story(rows) == [("missing", tuple(range(8))), ("settled", ())]


def test_a_second_outage_is_reported_like_the_first():
    rows = noise(3000)
    rows[1000:1200, 0] = rows[1700:1900, 0] = np.nan
    assert story(rows) == [("missing", (0,)), ("recovered", ())] * 2


def test_a_channel_that_is_often_missing_can_still_step():
    rows = noise(2400)
    rows[1000:][np.random.default_rng(0).random(1400) < 0.4, 0] = np.nan
    rows[1800:, 0] += 8
    assert story(rows) == [("missing", (0,)), ("step", (0,))]


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3, 0.9])
def test_steady_gaps_raise_nothing(share):
    rows = noise(40_000, 8)
    rows[:, 1:][np.random.default_rng(1).random((40_000, 7)) < share] = np.nan
    assert missed(rows) == []


def test_brief_outages_and_a_key_that_is_silent_as_a_whole_raise_nothing():
    rows = noise(6000)
    for start in range(900, 6000, 450):
        rows[start : start + 40, 0] = np.nan
    rows[3002:3901] = np.nan
    assert missed(rows) == []


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("mean_life", [60, 300])
def test_series_that_come_and_go_raise_nothing_and_hide_nothing(seed, mean_life):
    """Channel 0 stays, channel 1 is lost late, and the rest are pods that are on and off."""
    rng, rows = np.random.default_rng(seed), noise(12_000, 12, seed)
    for c in range(2, 12):
        turns = np.cumsum(rng.uniform(0.3, 1.7, 800) * mean_life)
        rows[np.searchsorted(turns, np.arange(12_000)) % 2 == 1, c] = np.nan
    rows[11_000:, 1] = np.nan
    assert [(change.change_index, change.off) for change in missed(rows)] == [(11_000, (1,))]


def test_what_was_absent_at_an_upgrade_is_not_missed():
    saved = (files("tests.samples") / "detector-v3-adaptive-450.bin").read_bytes()
    rows = stream(0, count=2450, every=10_000)[450:]
    rows[:, 1] = np.nan
    rows[1200:, 2] = np.nan
    changes = Detector.from_bytes(saved).update(rows)
    assert [(change.pattern, change.off) for change in changes] == [("missing", (2,))]


def test_a_channel_of_the_reference_is_missed_from_the_first_record():
    rows = noise(100, seed=1)
    rows[:, 3] = np.nan
    (change,) = Detector.from_reference(noise(300)).update(rows)
    assert (change.pattern, change.change_index, change.off) == ("missing", 0, (3,))
