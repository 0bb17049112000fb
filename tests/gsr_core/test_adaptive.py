import numpy as np
import pytest

from benchmarks import recordings, streams, synthetic
from benchmarks.detecting import alarm_rows, turning_rows
from gsr_core import Detector, Settings
from gsr_core.adaptive.scorers.ratios import state as model
from tests.support import oracle


def noise(count, d, seed=0):
    return np.random.default_rng(seed).standard_normal((count, d))


def alarms(rows):
    return [change.detected_index for change in Detector().update(rows)]


def test_the_statistics_are_the_spanning_ratios_of_the_whitened_rows():
    detector = Detector()
    detector.update(streams.autoregressive(5, 0.7)(np.random.default_rng(0), 1013) * 100 + 1e9)
    s = detector._monitor.memory.part(model.STATE)
    s.singles[model.WINDOWS + model.WEIGHT :: model.PER_WINDOW][:3], s.head["spike"] = 1, 0
    detector.update(s.doubles[model.ORIGIN] + 30)
    cleaned = s.singles[-101:][np.arange(-100, 1) + s.head["slot"]].astype(float)
    phi, gain = s.singles[model.PHI], s.singles[[model.LEVEL_GAIN, model.STEP_GAIN]].sum(0)
    whitened = gain * (cleaned[1:] - phi * cleaned[:-1])
    assert phi == pytest.approx(0.7, abs=0.1)
    for window in s.windows:
        found, slow = (
            (window["t_mean"], window["t_variance"]),
            oracle.ratios(whitened[-window["length"] :]),
        )
        assert np.subtract(found, 2) == pytest.approx(np.subtract(slow, 2), rel=5e-3)


@pytest.mark.parametrize("name", synthetic.NOISES)
@pytest.mark.long
def test_false_alarms_come_at_the_promised_rate(name):
    source, least = synthetic.NOISES[name]
    assert least <= synthetic.false_alarm_ratio(source, 10_000, keys=40, records=25_000).value <= 2


@pytest.mark.parametrize("name", synthetic.HARD_NOISES)
@pytest.mark.long
def test_noise_that_the_model_does_not_describe_strains_the_promise_little(name):
    source = synthetic.HARD_NOISES[name]
    assert synthetic.false_alarm_ratio(source, 100_000, keys=50, records=40_000).value <= 3


@pytest.mark.long
def test_rarer_false_alarms_are_rarer():
    assert (
        synthetic.false_alarm_ratio(streams.gaussian(8), 10**9, keys=4, records=500_000).value == 0
    )


@pytest.mark.parametrize("d", [10, 100, 500])
@pytest.mark.parametrize("kind", ["mean", "variance"])
def test_the_papers_changes_are_found(kind, d):
    assert synthetic.power(kind, d, trials=40)[0] >= 0.9


def test_a_shift_in_three_of_128_channels_is_pinned_on_them():
    named, start_error = synthetic.attribution(trials=60)
    assert named >= 0.95
    assert start_error <= 2


@pytest.mark.long
def test_the_changes_of_a_pump_and_a_plant_are_found(data):
    """Each floor leaves room for the scatter that docs/accuracy.md shows."""
    skab, tep = recordings.skab(turning_rows, data), recordings.tep(alarm_rows, data)
    assert skab.score >= 30
    assert tep.score >= 6
    assert tep.false_alarms <= 3


@pytest.mark.parametrize("d", [1, 8, 300])
@pytest.mark.parametrize("everywhere", [False, True], ids=["one channel", "all channels"])
@pytest.mark.parametrize("phi", [0, 0.9])
def test_wild_records_are_no_change_and_hide_none(d, everywhere, phi):
    rows = streams.autoregressive(d, phi)(np.random.default_rng(0), 1500)
    rows[1300:] += 8 * rows.std()
    rows[[0, 7, 200, 500, 777, 1100], : d if everywhere else 1] = 1e12
    *others, change = Detector().update(rows)
    assert change.change_index == pytest.approx(1300, abs=2)
    # They do make the noise look heavy-tailed, and a lone channel's own wander may then be told.
    assert len(others) <= (d == 1 and phi > 0)
    assert all(abs(other.channels[0].after) < 100 for other in others)


@pytest.mark.parametrize("d", [1, 8, 1000])
def test_a_channel_that_sticks_and_later_moves_again_gives_an_event_each_time(d):
    rows = noise(2500, d) * 3 + 10
    rows[800:1800, 0] = rows[799, 0]
    stuck, woke = Detector().update(rows)
    assert (stuck.kind, stuck.channels[0].index, woke.channels[0].index) == ("variance", 0, 0)
    assert stuck.change_index == pytest.approx(800, abs=3)
    assert stuck.channels[0].after < 0.2 * stuck.channels[0].before
    assert woke.change_index == pytest.approx(1800, abs=1)


def test_a_constant_that_becomes_another_constant_is_a_change_of_mean():
    rows = noise(1500, 50)
    rows[:, 9], rows[900:, 9] = 5, 7
    rows[600, 9] = 99  # a blip is not
    (change,) = Detector().update(rows)
    (channel,) = change.channels
    assert (change.kind, change.change_index, channel.index) == ("mean", 900, 9)
    assert (channel.before, channel.after) == (5, 7)


def test_before_and_after_are_in_the_users_units():
    rows = noise(2000, 10) * np.logspace(-6, 6, 10) + 1000
    rows[700:, 2] += 1.0
    rows[1400:, 8] = 1000 + (rows[1400:, 8] - 1000) * 50
    shift, spread = (change.channels[0] for change in Detector().update(rows))
    assert (shift.index, spread.index) == (2, 8)
    assert (shift.before, shift.after) == pytest.approx((1000, 1001), abs=0.01)
    assert spread.before == pytest.approx(46_416, rel=0.3)
    assert spread.after == pytest.approx(50 * 46_416, rel=0.6)


def test_units_do_not_matter():
    rows = noise(1200, 12)
    rows[800:, :3] += 1.5
    assert alarms(rows * np.logspace(-30, 30, 12)) == alarms(rows) != []


@pytest.mark.parametrize("first", ["shift", "spread"])
def test_a_second_change_soon_after_the_first_is_found(first):
    rows = noise(1200, 16)
    rows[800:] = rows[800:] + 3 if first == "shift" else rows[800:] * 5
    rows[860:] += 2 * rows[800:].std()
    assert [change.change_index for change in Detector().update(rows)] == pytest.approx(
        [800, 860], abs=2
    )


def test_many_like_changes_do_not_dull_it():
    rows = noise(12_000, 8)
    edges = 300 + np.cumsum(np.random.default_rng(0).integers(220, 380, 38))  # no schedule
    rows[:, 0] += 3 * (np.searchsorted(edges, np.arange(12_000), "right") % 2)
    outcome = recordings.f1(alarms(rows), edges.tolist())
    assert (len(outcome.delays), outcome.false_alarms) == (38, 0)


@pytest.mark.parametrize(("d", "phi"), [(8, 0), (300, 0), (8, 0.9), (300, 0.9)])
def test_gaps_that_begin_suddenly_neither_cause_nor_hide_an_alarm(d, phi):
    rng = np.random.default_rng(0)
    rows = 100 + streams.autoregressive(d, phi)(rng, 3000)
    rows[2500:] += 3 * rows.std()
    rows[1000:][rng.random((2000, d)) < 0.05] = np.nan
    detector = Detector()
    (change,) = detector.update(rows)
    assert 2500 <= change.detected_index < 2550
    assert detector.imputed == np.isnan(rows).sum()


def test_a_channel_that_is_gone_for_good_silences_nothing():
    rows = noise(9000, 4)
    rows[600:, 0] = np.nan
    rows[8000:, 1] += 3
    changes = Detector().update(rows)
    assert [change.pattern for change in changes] == ["missing", "settled", "step"]
    assert changes[-1].change_index == pytest.approx(8000, abs=1)


def test_far_more_channels_than_warm_up_rows():
    rows = noise(700, 5000)
    rows[500:] += 0.2
    assert [change.change_index for change in Detector(Settings(warmup=200)).update(rows)] == [500]


def test_state_is_bounded_and_small():
    detector = Detector()
    detector.update(noise(500, 128))
    size = len(detector.to_bytes())
    detector.update(noise(9000, 128, seed=1))
    assert max(size, len(detector.to_bytes())) <= 183_000
