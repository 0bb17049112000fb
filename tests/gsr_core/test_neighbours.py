"""Records of a new kind, and the examples that show a change of many channels."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import drift, recordings, relations
from benchmarks.detecting import alarm_rows, alarms_in
from gsr_core import Detector, Settings
from gsr_core.adaptive.scorers import neighbours
from tests.support.embeddings import clusters

ON = Settings(neighbours=True)


def test_a_records_e_value_is_that_of_a_brute_force_search():
    rows, _ = clusters(0, 1845)
    detector = Detector(ON)
    detector.update(rows[:-1])
    own = detector._monitor.memory.part(neighbours.STATE)
    before = own.head.e_values
    own.head.near = 0.001  # No two records are of one session.
    detector.update(rows[-1])

    kept = neighbours.newest(own, neighbours.RECORDS)
    blocks = kept[-1315:-45].reshape(-1, 10, rows.shape[1])[::-1]
    distances = np.sum((blocks - kept[-1]) ** 2, axis=2).min(axis=1)
    ages = (np.argsort(distances)[:6] + 0.5) / len(blocks)
    p_value = stats.gamma.sf(-np.log(ages).sum(), 6)
    assert own.head.e_values - before == pytest.approx(0.3 * p_value**-0.7)


@pytest.mark.parametrize("seed", range(3))
def test_a_new_kind_in_a_tenth_of_the_records_is_shown_by_examples_and_then_closed(seed):
    rows, is_new = clusters(seed, 3600, share=0.1, until=2400)
    alarm, closing = Detector(ON).update(rows)
    assert (alarm.pattern, alarm.raised_by, alarm.off) == ("novel", "neighbours", (-1,))
    assert alarm.change_index == pytest.approx(1500, abs=150)
    assert is_new[list(alarm.examples)].tolist() == [True] * 5
    assert alarm.summary.split(" of the last")[0] in {
        f"records of a new kind, about {percent}%" for percent in (5, 10, 15, 20)
    }
    assert (closing.pattern, closing.closes) == ("recovered", alarm.detected_index)
    assert closing.detected_index > 2400


def test_a_kind_that_has_gone_is_found_again_when_it_comes_back():
    first, _ = clusters(0, 3400, share=0.1, until=2100)
    rows = np.vstack([first, clusters(0, 2100, share=0.1, noise_seed=1)[0][1500:]])
    assert [change.pattern for change in Detector(ON).update(rows)] == [
        "novel",
        "recovered",
        "novel",
    ]


def test_a_kind_that_stays_settles():
    rows, _ = clusters(1, 5000, share=0.1)
    assert [change.pattern for change in Detector(ON).update(rows)] == ["novel", "settled"]


@pytest.mark.parametrize("settings", [Settings(), ON], ids=["off", "on"])
def test_a_full_switch_is_one_event_about_records_and_not_about_a_channel(settings):
    rows, is_new = clusters(2, 2600, share=1, until=2100, d=256)
    alarm, closing = Detector(settings).update(rows)
    assert alarm.detected_index < 1530
    assert is_new[list(alarm.examples)].tolist() == [True] * 5
    start = "records of a new kind" if settings.neighbours else "many channels shifted together"
    assert alarm.summary.startswith(start)
    assert (closing.summary, closing.examples) == ("the change of many channels is over", ())


def test_a_step_in_one_channel_is_reported_once_and_has_no_examples():
    rows = np.random.default_rng(0).normal(size=(4000, 6))
    rows[1500:2500, 2] += 4
    changes = Detector(ON).update(rows)
    assert [(c.pattern, c.examples) for c in changes] == [("step", ()), ("recovered", ())]


@pytest.mark.parametrize("d", [4, 64])
def test_retries_raise_nothing_even_of_a_wild_record(d):
    rng = np.random.default_rng(d)
    rows, repeats = rng.normal(size=(4000, d)), np.ones(4000, int)
    repeats[500::150] = 12
    rows[500::450, 0] = 30
    retried = np.repeat(rows, repeats, axis=0)
    assert alarm_rows(retried, neighbours=True) == []
    assert alarm_rows(retried) != []


def test_a_gross_fault_keeps_the_bands_promise_though_its_records_are_equal():
    rows = np.random.default_rng(0).normal(size=(1200, 3))
    rows[1000:] = [40, 0, 0]
    assert 1000 < alarm_rows(rows, neighbours=True)[0] <= 1020


@pytest.mark.parametrize("levels", [2, 5, 0], ids=["binary", "five levels", "gaussian"])
def test_the_rate_of_false_alarms_follows_the_setting(levels):
    """Discrete records have many ties, which must not favour young neighbours."""
    rng = np.random.default_rng(levels)
    rows = rng.integers(levels, size=(30_000, 3)) if levels else rng.normal(size=(30_000, 12))
    for every in (1000, 100_000):
        changes = alarms_in(rows, None, Settings(neighbours=True, false_alarm_every=every))
        assert sum(change.pattern == "novel" for change in changes) <= 30_000 / every


def test_a_rarer_false_alarm_raises_the_threshold():
    rows, _ = clusters(0, 2400, share=0.1)
    usual, rare = (
        alarms_in(rows, None, Settings(neighbours=True, false_alarm_every=every))[0]
        for every in (10**5, 10**9)
    )
    assert rare.threshold - usual.threshold == pytest.approx(np.log(10**4))


def test_its_memory_is_bounded_and_a_byte_a_value():
    detector, plain = Detector(ON), Detector()
    sizes = []
    for seed in range(3):
        rows = np.random.default_rng(seed).normal(size=(1500, 64))
        detector.update(rows), plain.update(rows)
        sizes.append(len(detector.to_bytes()) - len(plain.to_bytes()))
    assert sizes == pytest.approx([1320 * 64] * 3, rel=0.1)


@given(st.lists(st.integers(1, 2599), max_size=6))
def test_batches_restores_and_empty_records_change_nothing(cuts):
    rows, is_new = clusters(3, 2600, share=0.15, until=2000, d=24)
    rows[1520:1900:7] = np.nan
    detector, found = Detector(ON), []
    for start, end in itertools.pairwise([0, *sorted(cuts), 2600]):
        found += detector.update(rows[start:end])
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == Detector(ON).update(rows)
    assert is_new[list(found[0].examples)].all()


def test_it_can_be_switched_on_a_stored_state_and_outlives_a_new_channel():
    rows, _ = clusters(0, 2400, share=0.1)
    detector = Detector()
    detector.update(rows[:300, :-1])
    detector = Detector.from_bytes(detector.to_bytes(), ON)
    detector.update(rows[300:500, :-1])
    detector.rearrange([*range(rows.shape[1] - 1), -1])
    assert [change.pattern for change in detector.update(rows[500:])] == ["novel"]
    detector = Detector.from_bytes(detector.to_bytes(), Settings())
    assert [change.pattern for change in detector.update(rows[:1000])] == ["recovered"]


@pytest.mark.long
def test_real_embeddings(data):
    tenth = drift.found(drift.topic_streams(data, range(20), share=0.1))
    switch = drift.found(drift.topic_streams(data, range(10), share=1, sessions=True))
    assert (tenth.share >= 0.6, switch.share >= 0.9) == (True, True)
    assert np.mean(tenth.true_examples + switch.true_examples) >= 0.9
    unchanged = drift.topic_streams(data, range(20), **drift.UNCHANGED_IN_SESSIONS)
    assert drift.false_events(unchanged) <= 5


@pytest.mark.long
def test_images_are_found_no_less_often_with_it(data):
    digits = drift.image_classes(data, "mnist")
    assert drift.found(drift.image_streams(digits, range(10), 0.2)).share >= 0.8
    plain = relations.svhn(alarm_rows, data)
    assert relations.svhn(lambda rows: alarm_rows(rows, neighbours=True), data) >= plain


@pytest.mark.parametrize("is_sparse", [False, True], ids=["dense", "rectified"])
def test_each_of_several_switches_is_one_event_and_the_return_closes_all(is_sparse):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(4, 200))
    rows = centres[np.repeat([0, 1, 2, 3, 0], [1000, 300, 300, 300, 600])]
    rows = rows + rng.normal(size=rows.shape)
    changes = Detector(ON).update(np.maximum(rows - 1, 0) if is_sparse else rows)
    alarms, closings = changes[:3], changes[3:]
    assert [alarm.change_index for alarm in alarms] == pytest.approx([1000, 1300, 1600], abs=15)
    assert {alarm.off for alarm in alarms} == {(-1,)}
    assert [(each.pattern, each.closes) for each in closings] == [
        ("recovered", alarm.detected_index) for alarm in alarms
    ]
    assert 1900 < closings[0].detected_index < 2000


def test_a_switch_that_has_settled_has_bands_of_its_own():
    rng = np.random.default_rng(1)
    rows = 6 * rng.normal(size=(2, 50))[np.repeat([0, 1], [1000, 3000])]
    rows += rng.normal(size=rows.shape)
    rows[3500:, 7] += 40
    changes = Detector(ON).update(rows)
    assert [(change.pattern, change.off) for change in changes] == [
        ("step", (-1,)),
        ("settled", ()),
        ("step", (7,)),
    ]


@pytest.mark.long
def test_each_digit_of_mnist_is_one_event(data):
    assert recordings.mnist(lambda rows: alarm_rows(rows, neighbours=True), data).score >= 0.9
