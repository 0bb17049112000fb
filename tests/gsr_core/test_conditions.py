"""Each channel is normal or off, and the events say which."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import streams, troubles
from gsr_core import Detector, Settings

HEALTHY = {
    "Gaussian": streams.gaussian(4),
    "heavy-tailed": streams.student(4),
    "autocorrelated": streams.autoregressive(4, 0.9),
    "cyclic": streams.seasonal(4, 288),
    "counts": lambda rng, count: rng.poisson(3, (count, 4)).astype(float),
    "two values": lambda rng, count: np.arange(count)[:, None] // [2, 3, 5, 7] % 2 + 0.0,
}


def noise(count, d=4, seed=2):
    return np.random.default_rng(seed).standard_normal((count, d))


def story(rows, times=None, **chosen):
    return [(c.pattern, c.off) for c in Detector(Settings(**chosen)).update(rows, times)]


def assert_each_event_is_closed_once(changes, still_open):
    opened = {c.detected_index for c in changes if c.is_alarm and not c.lasted}
    closed = Counter(c.closes for c in changes if c.closes is not None)
    assert set(closed.values()) <= {1}
    assert opened == closed.keys() | still_open.keys()
    assert all((c.closes is not None) == (c.pattern in ("recovered", "settled")) for c in changes)


def upset(rng, rows, first, width):
    """One of the things that may come before a fault. It is over within 300 rows."""
    channel, length = rng.integers(rows.shape[1]), rng.choice([1, 3, 12, 60, 150])
    part, size = rows[first : first + length, channel], width[channel] * rng.uniform(3, 50)
    match rng.integers(5):
        case 0:
            part += size * rng.choice([-1, 1])
        case 1:
            part[:] = np.nan
        case 2:
            part[:] = rows[first - 1, channel]
        case 3:
            rows[first : first + length] += width * rng.uniform(3, 50)
        case 4:
            rows[first : first + 2 * length, channel] += size * np.linspace(1, 0, 2 * length)


@settings(max_examples=10 * settings().max_examples)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(list(HEALTHY)),
    upsets=st.integers(0, 4),
    length=st.sampled_from([10, 11, 40, 400]),
    widths=st.sampled_from([1.5, 1.6, 4, 1000]),
)
def test_the_promise(seed, kind, upsets, length, widths):
    """Outside its range by 1.5 times that range for ten readings: reported within twenty rows,
    whatever came before, and off until it is back."""
    rng = np.random.default_rng(seed)
    rows = HEALTHY[kind](rng, 4500)
    low, high = rows.min(axis=0), rows.max(axis=0)
    first = 500
    for _ in range(upsets):
        upset(rng, rows, first, high - low)
        first += int(rng.integers(305, 700))
    channel, first = int(rng.integers(4)), first + int(rng.integers(-290, 0)) * bool(upsets)
    beyond = (high - low)[channel] * (widths + rng.uniform(0, 0.5, length))
    fault = high[channel] + beyond if rng.random() < 0.5 else low[channel] - beyond
    rows[first : first + length, channel] = fault

    detector = Detector()
    changes = detector.update(rows)
    is_off = troubles.off_by_row(changes, rows.shape)[:, channel]
    is_told_as_over = any(
        first <= c.detected_index < first + 20 and channel in [each.index for each in c.channels]
        for c in changes
        if c.lasted
    )
    assert is_off[first : first + 20].any() or is_told_as_over
    assert is_off[first + 20 : first + length].all()
    assert_each_event_is_closed_once(changes, detector.open_changes)


@pytest.mark.parametrize("name", ["the generated fleet", "Gaussian noise"])
def test_troubles_are_reported_kept_open_and_closed(name):
    assert np.mean(troubles.handled(troubles.generated_healthy_rows()[name][:4])) >= 0.97


@pytest.mark.long
def test_troubles_on_recorded_servers_and_the_levels_of_their_steps(data):
    for keys in troubles.recorded_healthy_rows(data).values():
        assert np.mean(troubles.handled(keys)) >= 0.97
    assert np.mean(troubles.true_levels(data)) >= 0.98


@pytest.mark.parametrize("d", [20, 100, 400])
def test_a_faint_change_that_lasts_hides_no_later_one(d):
    assert troubles.successive_shifts(d, trials=10) >= 0.9


@pytest.mark.parametrize(
    "way_back",
    [[], np.full(60, 0.5), np.repeat([0.7, 0.4, 0.2], 90), np.linspace(1, 0, 900)],
    ids=["at once", "in two steps", "in four", "slowly"],
)
@pytest.mark.parametrize("size", [53, -30])
def test_a_return_closes_its_event_and_is_no_alarm(size, way_back):
    rows, shape = noise(5000), np.r_[np.ones(200), way_back]
    rows[1000 : 1000 + len(shape), 3] += size * shape
    rows[3000:3100, 3] += size
    assert story(rows) == [("step", (3,)), ("recovered", ())] * 2


def test_a_further_move_and_one_through_the_baseline_are_events_and_each_is_closed():
    rows = noise(2500)
    rows[1000:1800, 0] += np.repeat([30, 60, 20, -40], 200)
    changes = Detector().update(rows)
    alarms = [change for change in changes if change.is_alarm]
    assert [(c.change_index, c.off) for c in alarms] == [(1000, (0,)), (1200, (0,)), (1600, (0,))]
    assert [(c.pattern, c.closes) for c in changes[3:]] == [
        ("recovered", alarm.detected_index) for alarm in alarms
    ]


def test_each_step_of_a_staircase_is_a_further_move_and_its_top_settles_quietly():
    rows = noise(6000)
    rows[:, 0] += 5 * np.clip((np.arange(6000) - 1500) // 300, 0, 6)
    assert [pattern for pattern, _ in story(rows)] == ["step"] * 6 + ["settled"] * 6


def test_one_channel_of_an_event_that_is_back_eases_it():
    rows = noise(2000)
    rows[1000:1200, 0] += 30
    rows[1002:1500, 2] -= 30
    assert story(rows) == [("step", (0, 2)), ("eased", (2,)), ("recovered", ())]


def test_a_channel_without_readings_stays_off():
    rows = 500 + noise(6000)
    rows[2000:, 0] += 90
    rows[2100:5000, 0] = np.nan
    rows[5000:, 0] -= 90
    _, back = Detector(Settings(watch_missing=False)).update(rows)
    assert (back.pattern, back.detected_index > 5000) == ("recovered", True)
    assert (back.channels[0].before, back.channels[0].after) == pytest.approx((590, 500), abs=2)


@pytest.mark.parametrize(
    ("spacing", "chosen", "readings"),
    [
        (None, {}, 1440),
        (60, {}, 720),
        (10, {}, 4320),
        (300, {}, 720),
        (60, {"settle_after": 3600}, 60),
    ],
)
def test_a_new_level_settles(spacing, chosen, readings):
    rows = noise(5500)
    rows[1000:, 1] += 30
    times = spacing and spacing * np.arange(len(rows))
    step, settled = Detector(Settings(**chosen)).update(rows, times)
    assert (settled.pattern, settled.closes, settled.off) == ("settled", step.detected_index, ())
    assert settled.detected_index - step.detected_index == readings


def test_the_band_moves_when_a_channel_settles_and_moves_back_with_it():
    rows = noise(8000, seed=1)
    rows[1000:5000, 0] += 60
    rows[4000:4050, 0] -= 30  # between the old band and the new
    rows[6000:6100, 0] += 60
    patterns = [pattern for pattern, _ in story(rows)]
    assert patterns == ["step", "settled", "step", "recovered", "eased", "step", "recovered"]


@pytest.mark.parametrize("with_times", [False, True])
def test_the_same_outage_is_reported_every_time(with_times):
    rows = 100 + streams.seasonal(4, 1440)(np.random.default_rng(0), 40_000)
    starts = np.cumsum([1700, 2300, 1900, 3100, 7700, 4100, 10_080, 5300])
    for start in starts:
        rows[start : start + 45, :2] = 0
    changes = Detector().update(rows, 60 * np.arange(len(rows)) if with_times else None)
    is_off = troubles.off_by_row(changes, rows.shape)
    assert is_off[starts + 20, :2].all()
    assert not is_off[starts + 80, :2].any()


def test_a_fault_that_swings_or_flaps_raises_few_events():
    rows, clock = noise(3000), np.arange(1000)
    rows[1000:2000, 0] += 100 * np.sin(clock * 2 * np.pi / 60)
    assert sum(change.is_alarm for change in Detector().update(rows)) <= 4
    rows = noise(3000)
    rows[1000:2000, 0] += 50 * (np.random.default_rng(0).random(40) < 0.5).repeat(25)
    assert sum(change.is_alarm for change in Detector().update(rows)) <= 6


@pytest.mark.parametrize("wait", [12, 30, 70, 300])
@pytest.mark.parametrize("rise", [1, 25], ids=["at once", "slowly"])
@pytest.mark.parametrize("scale", [0, 0.1], ids=["idle", "noisy"])
def test_a_slight_event_does_not_hide_how_bad_its_fault_becomes(scale, rise, wait):
    rows = noise(1600)
    rows[:, 0] *= scale
    rows[1000:, 0] += 1
    rows[1000 + wait :, 0] += 500 * np.minimum(np.arange(1, 601 - wait) / rise, 1)
    changes = Detector().update(rows[: 1000 + wait + rise + 25])
    assert max(change.channels[0].after for change in changes) > 125


def test_a_leak_is_reported_again_as_it_grows():
    rows = noise(2500)
    rows[1000:, 2] += np.linspace(0, 400, 1500)
    changes = Detector().update(rows)
    assert 3 <= len(changes) <= 10
    assert all(change.is_alarm and change.off == (2,) for change in changes)


@pytest.mark.parametrize("d", [20, 400])
def test_a_faint_shift_of_many_channels_is_one_condition(d):
    rows = noise(2500, d)
    rows[1000:1500] += 1.2 * d ** (-1 / 3)
    shift, back = Detector().update(rows)
    assert (shift.off, back.pattern, back.off) == ((-1,), "recovered", ())
    assert 1500 < back.detected_index < 1600


def test_off_is_cut_short_on_a_wide_key():
    rows, detector = noise(700, 300), Detector()
    rows[600:] += 40
    (change,) = detector.update(rows)
    assert (len(change.off), change.off_count, len(detector.off)) == (100, 300, 300)


@pytest.mark.parametrize(
    ("before", "after", "least", "most"),
    [(3, 4, 0, 4), (0, 1, 0, 4), (0, 500, 8, 100), (1, 0, 4, 100)],
)
def test_any_lasting_move_of_a_constant_is_reported_with_a_severity_that_fits(
    before, after, least, most
):
    rows = noise(2500)
    rows[:, 0], rows[1000:1200, 0] = before, after
    step, back = Detector().update(rows)
    assert (step.off, back.off, back.closes) == ((0,), (), step.detected_index)
    assert least < step.severity < most


def test_rounding_is_not_noise():
    rows = noise(4000)
    rows[:, 0] = np.where(rows[:, 0] > 0, 0.0048, 0.004799999999999999)
    rows[1000:1500, 0] = 0.0048
    assert story(rows) == []
    rows[2000:2100, 0] = 0.0049
    assert [change.severity < 4 for change in Detector().update(rows)] == [True, True]


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_missing_values_are_not_calm(correlation):
    for seed in range(3):
        rows = streams.common_factor(500, correlation)(np.random.default_rng(seed), 1400)
        rows[1000:1090, :150] = np.nan
        assert [pattern for pattern, _ in story(rows)] == ["missing", "recovered"]


def test_a_shift_of_all_dimensions_is_severe_even_if_a_dead_one_wakes_with_it():
    for seed in range(5):
        rows = noise(1100, 384, seed)
        rows[:1000, 7] = 0
        rows[1000:] += 0.7 * noise(1, 384, seed + 10)
        first = Detector().update(rows)[0]
        assert (first.severity > 8, -1 in first.off) == (True, True)


def test_a_dip_of_five_rows_is_a_dip():
    changes = []
    for seed in range(30):
        rows = 50 + noise(2300, seed=seed)
        rows[2000:2005, 1] -= 5.5
        changes += Detector().update(rows)
    assert len(changes) >= 5
    assert {(c.pattern, c.channels[0].index) for c in changes} == {("step", 1)}
    assert all(abs(c.change_index - 2000) <= 1 and abs(c.lasted - 5) <= 1 for c in changes)


def test_a_channel_wakes_at_its_first_move():
    for seed in range(10):
        rows = noise(2200, seed=seed)
        rows[:, 0] = np.random.default_rng(seed).poisson(3, 2200) * (np.arange(2200) >= 2000)
        assert Detector().update(rows)[0].change_index == np.flatnonzero(rows[:, 0])[0]


def test_each_suppressed_alarm_is_counted_under_its_filter():
    rows, detector = streams.nightly(4, 30, 25)(np.random.default_rng(2), 1440 * 6), Detector()
    alarms = [change for change in detector.update(rows) if change.is_alarm]
    suppressed = detector.inspect().suppressed
    assert (len(alarms), detector.held_back["routine"]) == (3, 3)
    nights = [alarm.row // 1440 for alarm in suppressed if alarm.filter == "routine"]
    assert nights == [3, 4, 5]
    assert detector.inspect().channels[0].band[1] < 6  # The job has not widened it.


def test_a_job_is_excused_only_on_time():
    rows = streams.nightly(4, 30, 25)(np.random.default_rng(2), 1440 * 8)
    rows[1440 * 6 + 100 : 1440 * 6 + 125, :2] += 30
    alarms = [c.change_index for c in Detector().update(rows) if c.is_alarm]
    assert alarms[3:] == [1440 * 6 + 100]


@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(2000, 6000), max_size=30))
def test_batches_and_restores_change_nothing_while_channels_are_off(seed, cuts):
    rows = troubles.with_troubles(noise(6000, 12, seed), seed)[0]
    rows[2200:2900] += 0.6
    detector, found = Detector(), []
    for part in np.split(rows, sorted(cuts)):
        found += detector.update(part)
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == Detector().update(rows)
    assert_each_event_is_closed_once(found, detector.open_changes)


def test_conditions_follow_their_channels_through_a_rearrangement():
    rows, detector = noise(1500), Detector()
    rows[1000:1300, [0, 3]] += 30
    (step,) = detector.update(rows[:1100])
    detector.rearrange([3, 1])
    assert detector.off == [0]
    (back,) = detector.update(rows[1100:, [3, 1]])
    assert (back.closes, back.channels[0].index) == (step.detected_index, 0)


@pytest.mark.parametrize("rate", [20, 50, 500])
@pytest.mark.parametrize("seed", range(3))
def test_an_idle_count_that_wakes_to_a_level_is_a_step_and_its_return_no_alarm(seed, rate):
    rng = np.random.default_rng(seed)
    rows = rng.normal(100, 1, (1300, 6))
    rows[:, 4] = 0
    rows[800:1000, 4] = rng.poisson(rate, 200)
    rise, back = Detector().update(rows)
    assert (rise.pattern, rise.change_index, back.pattern) == ("step", 800, "recovered")
    assert (rise.channels[0].before, rise.channels[0].after) == (0, pytest.approx(rate, rel=0.3))
