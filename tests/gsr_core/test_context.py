"""The calendar, a machine's modes, and waveforms."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import context, incidents, scenarios, streams
from benchmarks.context import WAVEFORMS
from benchmarks.detecting import alarm_rows
from benchmarks.scenarios import DAY, MONDAY
from gsr_core import Detector, Settings

STEP = 300
PER_DAY = 86_400 // STEP


def shop(days=30, seed=0):
    """Visitors with a daily cycle, and a job from 03:10 to 03:50, a row every five minutes."""
    rng, times = np.random.default_rng(seed), MONDAY + STEP * np.arange(days * PER_DAY, dtype=float)
    hour = times % 86_400 / 3600
    visitors = (20 + 100 * np.exp(-0.5 * ((hour - 14) / 3) ** 2)) * rng.normal(1, 0.03, len(hour))
    job = 50 * ((hour > 3.16) & (hour < 3.83)) + rng.normal(5, 1, len(hour))
    return times, np.column_stack([visitors, job, rng.normal(size=len(hour))])


def days_of(rows, times, since=12, **settings):
    days = (c.detected_index // PER_DAY for c in Detector(Settings(**settings)).update(rows, times))
    return [day for day in days if day >= since]


def without_the_job(rows, first, last):
    job = rows[first * PER_DAY : (last + 1) * PER_DAY, 1]
    job -= 50 * (job > 30)
    return rows


def test_the_fleets_faults_are_found_and_little_else():
    found, others = context.fleet()
    assert all(np.mean(hosts) >= 0.9 for hosts in found.values()), found
    assert others <= 7


def test_an_office_is_quiet_until_it_stays_shut():
    assert min(context.office(trials=10)) >= 0.9


def test_a_skipped_job_is_told_with_what_is_usual_and_closed():
    times, rows = shop()
    changes = Detector().update(without_the_job(rows, 18, 18), times.astype("datetime64[s]"))
    event, end = (change for change in changes if change.detected_index > 12 * PER_DAY)
    top = event.channels[0]
    assert (event.pattern, event.raised_by, top.index) == ("untimely", "calendar", 1)
    usual = rows[11 * PER_DAY + 39 : 11 * PER_DAY + 42, 1].mean()  # a week before, from 03:15
    assert (top.after, top.expected) == pytest.approx((5, usual), abs=2)
    assert event.summary.endswith("is usual on a Friday at 03:15")
    assert end.closes == event.detected_index
    assert event.change_index == pytest.approx(18 * PER_DAY + 38, abs=1)  # at 03:10


def test_half_the_usual_traffic_for_a_day_is_untimely_and_stays_off():
    fleet, found = scenarios.fleet(0, hosts=10), 0
    for host, day in enumerate([14, 16, 18, 19, 20] * 2):
        rows = fleet.rows[host, : (day + 1) * DAY].copy()
        rows[day * DAY :, 0] /= 2
        changes = Detector().update(rows, fleet.times[: len(rows)])
        untimely = [c for c in changes if c.pattern == "untimely" and c.detected_index > day * DAY]
        closes = {c.closes for c in changes if c.pattern == "recovered"}
        found += (
            bool(untimely) and 0 in untimely[0].off and untimely[0].detected_index not in closes
        )
    assert found >= 9


def test_the_calendar_learns_no_outage():
    times, rows = shop(days=24)
    for day in (2, 9):
        rows[day * PER_DAY + 100 : day * PER_DAY + 200, 0] = 900
    assert days_of(rows, times) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_job_that_the_calendar_knows_is_no_event_even_if_it_is_over_when_it_is_seen(seed):
    times, rows = shop(seed=seed)
    assert days_of(rows, times) == []


def test_without_times_or_when_turned_off_there_is_no_calendar():
    times, rows = shop()
    rows = without_the_job(rows, 18, 18)
    found = Detector(Settings(calendar=False)).update(rows, times)
    assert [dataclasses.replace(change, time=None) for change in found] == Detector().update(rows)


def test_one_bad_day_does_not_become_the_norm():
    times, rows = shop(days=35)
    rows = without_the_job(without_the_job(rows, 18, 18), 32, 32)
    assert set(days_of(rows, times)) == {18, 32}


def test_a_job_that_is_gone_for_good_is_missed_until_its_absence_keeps_a_schedule():
    times, rows = shop(days=35)
    assert set(days_of(without_the_job(rows, 18, 35), times)) == {18, 19, 20}


def test_a_channel_without_a_cycle_is_not_held_against_the_calendar():
    times, _ = shop(days=60)
    rows = streams.autoregressive(6, 0.99)(np.random.default_rng(0), len(times))
    assert "calendar" not in {change.raised_by for change in Detector().update(rows, times)}


def _gaps(times, rng):
    return (times < times[14 * PER_DAY]) | (times > times[15 * PER_DAY + 100])


def _uneven(times, rng):
    return rng.random(len(times)) < 0.8


@pytest.mark.parametrize("keep", [_gaps, _uneven])
def test_gaps_and_uneven_rows_raise_no_untimely_event_and_hide_none(keep):
    times, rows = shop()
    rows[25 * PER_DAY : 26 * PER_DAY, 0] = np.random.default_rng(1).normal(20, 0.6, PER_DAY)
    is_kept = keep(times, np.random.default_rng(0))
    changes = Detector().update(rows[is_kept], times[is_kept])
    days = [times[is_kept][c.detected_index] for c in changes if c.pattern == "untimely"]
    assert [(day - MONDAY) // 86_400 for day in days] == [25]


@pytest.mark.parametrize("error", [365.3 * 86_400, -5 * 3600, np.nan])
def test_a_clock_that_is_briefly_wrong_raises_nothing_and_spoils_nothing(error):
    times, rows = shop()
    times[14 * PER_DAY + 170 : 14 * PER_DAY + 176] += error
    assert set(days_of(without_the_job(rows, 18, 18), times)) == {18}


def test_the_calendar_costs_nothing_for_a_day_and_then_under_1500_bytes_a_channel():
    def size(count, calendar):
        detector = Detector(Settings(calendar=calendar))
        rows = np.random.default_rng(0).standard_normal((count, 50))
        detector.update(rows, MONDAY + 60 * np.arange(count))
        return len(detector.to_bytes())

    assert size(DAY, True) == pytest.approx(size(DAY, False), abs=20)  # The settings are text.
    assert 1000 < (size(9 * DAY, True) - size(9 * DAY, False)) / 50 <= 1500


@given(cuts=st.lists(st.integers(0, 20 * PER_DAY), max_size=6))
def test_batches_and_restores_change_nothing(cuts):
    times, rows = shop(days=20)
    rows, settings = without_the_job(rows, 18, 18), Settings(spikes=True, waveforms=len(cuts) == 1)
    detector, found = Detector(settings), []
    for part in np.split(np.arange(len(rows)), sorted([*cuts, PER_DAY])):
        found += detector.update(rows[part], times[part])
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == Detector(settings).update(rows, times) != []


@pytest.mark.parametrize(
    ("times", "cause"),
    [([1, 2], "as many times"), (["noon"] * 3, "datetime64"), ([2e12] * 3, "seconds")],
)
def test_wrong_times_are_refused(times, cause):
    with pytest.raises(ValueError, match=cause):
        Detector().update(np.zeros((3, 2)), times)


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_machines_switches_are_told_and_known(seed):
    new, told = context.healthy_machine(seed)
    switches = np.count_nonzero(np.diff(scenarios.machine(seed)[1][20_000:]))
    assert new <= 5
    assert switches / 3 < told < switches  # The others are returns, or parts of one.


@pytest.mark.parametrize(("factor", "share"), [(1.4, 0.9), (0.7, 0.4)])
@pytest.mark.long
def test_a_known_mode_with_one_channel_off_is_new_and_led_by_that(factor, share):
    assert context.machine_fault_named(trials=10, factor=factor) >= share


def test_seen_before_counts_the_separate_stays():
    rows = np.random.default_rng(0).standard_normal((4500, 3))
    edges = [500, 900, 1500, 1800, 2600, 3100, 3500, 4100]  # They keep no schedule.
    rows[:, :2] += 30 * (np.searchsorted(edges, np.arange(4500), "right") % 2)[:, None]
    assert [change.seen_before for change in Detector().update(rows)] == [0, 1, 1, 2, 2, 3, 3, 4]


def test_a_tones_faults_are_found_with_waveforms():
    assert min(context.waveform_faults(trials=10).values()) >= 0.9


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("slower", "changed its period from 33 to 67 records"),
        ("louder", "changed its amplitude from 1 to 2"),
        ("harmonic", "gained a tone with a period of 11 records"),
    ],
)
def test_a_rhythm_is_told_in_an_engineers_words(fault, words):
    change = Detector(WAVEFORMS).update(scenarios.waveforms(0)[fault])[0]
    assert (change.pattern, change.change_index) == ("rhythm", pytest.approx(6000, abs=32))
    assert words in change.summary


@pytest.mark.parametrize("phi", [0, 0.9])
def test_waveforms_strain_the_promise_little(phi):
    assert context.waveform_false_alarms(streams.autoregressive(1, phi), keys=16) <= 3


@pytest.mark.long
def test_times_do_no_harm_on_public_metrics(data):
    score, ordinary = incidents.overall(alarm_rows, data)
    timed_score, timed_ordinary = incidents.overall_with_times(data)
    assert timed_score >= score - 0.03  # its scatter
    assert timed_ordinary <= 1.15 * ordinary


@pytest.mark.long
def test_waveforms_segment_recorded_signals(data):
    assert context.tssb_covering(data, WAVEFORMS) >= 0.56
