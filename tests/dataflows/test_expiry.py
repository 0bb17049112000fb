"""Keys expire by their partition's time, whatever a wrong clock says and whenever timers fire."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.fleet import as_json, stream
from tests.support.worker import Worker

NOW, YEAR, IDLE = 1_773_050_400_000, 365 * 86_400_000, {"expiry": 100_000}
VALUES = [*map(as_json, stream(0))]


def starts(worker):
    return sorted((event.key, event.change.index) for event in worker.events)


def seconds(count=1000):
    return NOW + 1000 * np.arange(count)


@pytest.mark.parametrize("wrong", [0, NOW + YEAR], ids=["1970", "next year"])
@pytest.mark.parametrize("at", [0, 1, 3, 4, 450])
def test_one_wrong_time_wipes_nothing(wrong, at):
    stamps = seconds()
    stamps[at] = wrong
    assert starts(Worker(timing=IDLE).feed(VALUES, stamps=stamps)) == [(b"key", 500)]


@pytest.mark.parametrize("shift", [-NOW, -YEAR, YEAR])
@pytest.mark.parametrize("others", [1, 2, 9])
def test_a_key_whose_clock_goes_wrong_for_good_harms_neither_itself_nor_others(shift, others):
    keys = [b"wrong", *(b"%d" % i for i in range(others))]
    stamps = np.repeat(seconds(), len(keys))
    stamps[300 * len(keys) :: len(keys)] += shift
    worker = Worker(timing=IDLE)
    worker.feed([v for v in VALUES for _ in keys], keys * 1000, stamps).fire_timers()
    assert starts(worker) == [(key, 500) for key in sorted(keys)]
    assert set(worker.keys.live) == set(keys)


def test_a_real_pause_starts_a_key_afresh_at_its_first_record_after_it(caplog):
    stamps = np.concatenate([seconds(450), seconds() + YEAR])
    worker = Worker(timing=IDLE).feed(VALUES[:450] + VALUES, stamps=stamps)
    assert starts(worker) == [(b"key", 500)]
    assert "'key' was idle" in caplog.text


def test_churning_keys_expire_but_one_record_from_the_future_expires_none():
    worker = Worker(timing={"expiry": 100})
    for i in range(1000):
        worker.feed([b"[1]"] * 2, b"%d" % i, stamps=[10**12 if i == 500 else i] * 2).fire_timers()
        assert min(i, 100) <= len(worker.keys.live) <= 220


def patchy_fleet():
    """Five keys that each pause once, for about the limit. Two have clocks that are far off."""
    records = [
        (NOW + 1000 * (t + (t > 200) * pause), b"%d" % pause, value, error)
        for pause, error in ((0, -YEAR), (1, 0), (90, 0), (110, YEAR), (130, 0), (600, 0))
        for t, value in enumerate(map(as_json, stream(pause, every=750)))
    ]
    times, keys, values, errors = zip(*sorted(records), strict=True)
    return list(values), list(keys), np.add(times, errors)


@given(st.lists(st.tuples(st.integers(0, 6000), st.booleans()), max_size=30))
def test_timers_and_restarts_at_any_time_change_no_event(cuts):
    values, keys, stamps = patchy_fleet()
    whole = Worker(timing=IDLE).feed(values, keys, stamps)
    parted, start = Worker(timing=IDLE), 0
    for end, restarts in [*sorted(cuts), (len(values), False)]:
        parted.feed(values[start:end], keys[start:end], stamps[start:end]).fire_timers()
        start = end
        if restarts:
            parted.restart()
    assert whole.keys.tally.expired_keys >= 2
    assert sorted(parted.events, key=lambda e: e.id) == sorted(whole.events, key=lambda e: e.id)
