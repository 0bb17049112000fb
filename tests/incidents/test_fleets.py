"""From the rows of generated fleets, through the detector, to incidents: held against the truth."""

from collections import defaultdict

import numpy as np
import pytest

from benchmarks import scenarios
from benchmarks.paging import events_of, fold_of, pages
from benchmarks.scenarios import CHANNELS, MONDAY
from dataflows.incidents.timed_event import TimedEvent
from tests.support.scripted import MINUTE, new_fold

RPS, CPU, MEMORY, LATENCY, ERRORS, DISK = range(len(CHANNELS))
REPORTED_WITHIN, CLOSED_WITHIN = 20, 30


def healthy(seed, hosts, count):
    rows = np.random.default_rng(seed).normal(100, 1, (hosts, count, len(CHANNELS)))
    return rows, MONDAY + 60.0 * np.arange(count)


def row_of(milliseconds):
    return (milliseconds // 1000 - MONDAY) // 60


def gross(fold, seconds):
    """The incidents that are no false alarms on noise, each with its end."""
    now = 1000 * int(seconds[-1])
    return [(each, each.end(now)) for each in fold.incidents if each.severity > 10]


@pytest.mark.long
def test_the_fleets_faults_are_one_incident_each_and_little_else_is():
    found = pages(0)
    assert {*found.faults.values(), *found.deploys} == {1}
    assert found.others <= 2
    assert (len(found.outage["keys"]), found.outage["outcome"]) == (40, "recovered")
    assert found.outage_overrun == 0


def test_a_host_that_stays_at_full_cpu_keeps_the_swell_open_and_its_return_pages_nobody():
    rows, seconds = healthy(0, 40, 1500)
    rows[:, 800:890, [RPS, CPU]] += 40
    rows[7, 890:1160, CPU] += 40
    ((_, end),) = gross(fold_of(rows[:, :1100], seconds[:1100]), seconds[:1100])
    assert end is None
    ((swell, end),) = gross(fold_of(rows, seconds), seconds)
    assert (len(swell.keys), row_of(end.at), end.outcome) == (40, 1160, "recovered")


def test_an_outage_opens_an_incident_each_time_that_it_comes():
    rows, seconds = healthy(1, 5, 6000)
    starts = [700, 1130, 1900, 2210, 3300, 3780, 4950, 5600]
    for start in starts:
        rows[:, start : start + 120, [LATENCY, ERRORS]] += 30
    found = gross(fold_of(rows, seconds), seconds)
    assert [(row_of(each.began), row_of(end.at), len(each.keys)) for each, end in found] == [
        (start, start + 120, 5) for start in starts
    ]


def test_a_cascade_is_linked_to_what_came_first():
    rows, seconds = healthy(2, 9, 1200)
    rows[0, 800:900, DISK] += 30
    rows[1:4, 803:900, LATENCY] += 30
    rows[4:, 807:900, ERRORS] += 30
    fold = fold_of(rows, seconds)
    database, api, web = (incident for incident, _ in gross(fold, seconds))
    assert [fold.predecessor(each) for each in (database, api, web)] == [None, database, database]


@pytest.mark.long
def test_a_clean_step_in_a_channel_with_a_daily_cycle_does_not_pass_for_a_shock():
    made = scenarios.fleet(5)
    first, length, (host,), _ = made.faults["runaway"]
    events = events_of(host, made.rows[host, : first + length], made.times[: first + length])
    alarms = [each for each in events if each.is_alarm and each.detected.index >= first]
    assert [each.channels[0].name for each in alarms] == ["cpu"]


@pytest.mark.long
def test_a_channel_that_comes_back_along_with_the_traffic_raises_no_alarm():
    made = scenarios.fleet(7)
    first, length, (host,), _ = made.faults["no morning"]
    end = first + length
    events = events_of(host, made.rows[host, : end + 600], made.times[: end + 600])
    assert {each.is_alarm for each in events if each.detected.index >= end} == {False}


@pytest.mark.long
@pytest.mark.parametrize(("seed", "host"), [(6, 2), (12, 9)])
def test_a_restart_is_not_described_as_a_misfit_in_a_mode(seed, host):
    made = scenarios.fleet(seed)
    alarms = [each for each in events_of(host, made.rows[host], made.times) if each.is_alarm]
    assert not [each.summary for each in alarms if "in this mode" in each.summary]
    assert len(alarms) > 5
    assert all(c.name in each.off for each in alarms if not each.lasted for c in each.channels)


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.long) for s in (1, 2, 3))])
def test_overlapping_repeated_and_slowly_ending_faults_are_open_exactly_while_they_last(seed):
    rng, hosts, count = np.random.default_rng(seed), 8, 5000
    rows, seconds = healthy(seed, hosts, count)
    is_gross, is_touched = np.zeros((2, hosts, count), bool)
    for channel in (CPU, LATENCY, ERRORS):
        start = 600 + int(rng.integers(300))
        while start < count - 800:
            struck, size = np.flatnonzero(rng.random(hosts) < 0.6), rng.uniform(30, 80)
            for host in struck:
                first, length = start + rng.integers(8), rng.integers(40, 250)
                ending = np.linspace(size, 0, rng.choice([1, 60, 150]))
                fault = np.concatenate([np.full(length, size), ending])
                rows[host, first : first + len(fault), channel] += fault
                is_gross[host, first + REPORTED_WITHIN : first + np.sum(fault > 15)] = True
                is_touched[host, first : first + len(fault) + CLOSED_WITHIN] = True
            start += int(rng.integers(550, 1100))

    seen_at = defaultdict(list)
    for host in range(hosts):
        for event in events_of(host, rows[host], seconds):
            seen_at[event.detected.index].append(TimedEvent.of(event))
    fold, is_paged, ended = new_fold(), np.zeros_like(is_gross), set()
    for row in sorted(seen_at):
        fold.take(seen_at[row])
        is_paged[:, row:] = False
        for incident in fold.incidents:
            if incident.end(1000 * MONDAY + row * MINUTE):
                ended.add(incident.id)
            else:
                assert incident.id not in ended
                is_paged[[int(key[4:]) for key in incident.keys_still_off], row:] = True
    assert is_paged[is_gross].all()
    assert is_paged[~is_touched].mean() < 0.01
    assert {incident.end(0).outcome for incident in fold.incidents} == {"recovered"}
