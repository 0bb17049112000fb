import copy
import pickle
import struct
import zlib
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import streams
from gsr_core import Detector, Settings, StateError
from tests.support import stored_faults
from tests.support.fleet import stream


@pytest.fixture(scope="module")
def saved():
    detector = Detector()
    detector.update(np.random.default_rng(0).standard_normal((450, 2)))
    return detector.to_bytes()


@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_flipped_bit_or_a_cut_is_refused(saved, place, bit):
    at = int(place * len(saved))
    for damaged in (saved[:at], saved[:at] + bytes([saved[at] ^ 1 << bit]) + saved[at + 1 :]):
        with pytest.raises(StateError, match=r"damaged.*backup"):
            Detector.from_bytes(damaged)


def test_other_settings_are_refused_by_name(saved):
    with pytest.raises(StateError, match=r"warmup was 400 and is now 500.*put them back"):
        Detector.from_bytes(saved, Settings(warmup=500))


def test_a_later_version_asks_for_an_upgrade(saved):
    body = saved[:4] + struct.pack("<H", 99) + saved[6:-4]
    with pytest.raises(StateError, match="upgrade"):
        Detector.from_bytes(body + struct.pack("<I", zlib.crc32(body)))


@pytest.mark.parametrize(
    ("name", "phase"),
    [
        ("adaptive-10", "warming up"),
        ("adaptive-450", "scanning"),
        ("adaptive-515", "relearning"),
        ("permutation-100", "warming up"),
        ("permutation-450", "scanning"),
        ("mst-450", "scanning"),
    ],
)
@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_samples_open_whole_and_go_on(name, phase, version):
    detector = Detector.from_bytes(
        (files("tests.samples") / f"detector-v{version}-{name}.bin").read_bytes()
    )
    count = int(name.rpartition("-")[2])
    assert (detector.phase, detector.count, detector.dimension) == (phase, count, 6)
    found = detector.update(stream(0, count=1100)[count:])
    assert [change.change_index for change in found] == [at for at in (500, 1000) if at > count]


def test_a_key_stored_by_version_1_finds_a_change_at_once():
    detector = Detector.from_bytes(
        (files("tests.samples") / "detector-v1-adaptive-450.bin").read_bytes()
    )
    rows = stream(0, count=470)[450:]
    rows[1:, 3] += 6
    (change,) = detector.update(rows)
    assert (change.change_index, change.channels[0].index) == (451, 3)
    assert change.channels[0].after == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize("version", [1, 2])
def test_a_channel_that_an_earlier_release_never_read_raises_nothing_when_it_comes(version):
    saved = (files("tests.samples") / f"detector-v{version}-unseen-450.bin").read_bytes()
    rows = np.random.default_rng(1).standard_normal((1000, 6))
    rows[:, 5] = 1234
    assert Detector.from_bytes(saved).update(rows) == []


def test_a_nightly_job_that_version_2_had_learned_stays_quiet_and_hides_nothing():
    saved = (files("tests.samples") / "detector-v2-nightly-20000.bin").read_bytes()
    rows = streams.nightly(8, 8, 25)(np.random.default_rng(0), 40_000)[20_000:]
    assert Detector.from_bytes(saved).update(rows) == []
    rows[30:, 0] += 40
    assert Detector.from_bytes(saved).update(rows[:100])[0].change_index == 20_030


def sample(version, name):
    return Detector.from_bytes(
        (files("tests.samples") / f"detector-v{version}-{name}.bin").read_bytes()
    )


@pytest.mark.parametrize(("version", "closed"), [(2, [3000]), (3, [3000, 2800]), (4, [3000, 2800])])
def test_events_that_were_open_are_closed_and_the_next_fault_is_reported(version, closed):
    """Version 2 remembered only its last event."""
    detector = sample(version, "faulty-3200")
    changes = detector.update(stored_faults.faulty()[detector.count :])
    *endings, step, back = (c for c in changes if version > 2 or c.channels[0].index == 1)
    assert [change.pattern for change in endings] == ["recovered"] * len(closed)
    assert [change.closes for change in endings] == pytest.approx(closed, abs=20)
    assert endings[0].change_index == stored_faults.FAULT_ENDS
    assert (step.change_index, 1 in step.off, back.closes) == (5000, True, step.detected_index)


def test_a_calendar_of_version_3_goes_on_and_its_job_stays_quiet():
    detector, (times, rows) = sample(3, "shop-4608"), stored_faults.shop()
    changes = detector.update(rows[detector.count :], times[detector.count :])
    assert [(c.pattern, c.detected_index // 288) for c in changes] == [
        ("untimely", 18),
        ("recovered", 18),
    ]


@pytest.mark.parametrize("switch", ["spikes", "waveforms"])
def test_a_view_can_be_switched_on_and_off_on_a_stored_state(saved, switch):
    rows = np.random.default_rng(1).standard_normal((2000, 2))
    detector = Detector.from_bytes(saved, Settings(**{switch: True}))
    assert (detector.phase, detector.update(rows)) == ("scanning", [])
    plain, without = (
        Detector.from_bytes(saved),
        Detector.from_bytes(detector.to_bytes(), Settings()),
    )
    plain.update(rows)
    assert without.update(rows[:50] + 3) == plain.update(rows[:50] + 3) != []


def test_false_alarm_every_changes_on_a_stored_state_without_relearning(saved):
    rare = Detector.from_bytes(saved, Settings(false_alarm_every=10**9))
    usual = Detector.from_bytes(saved)
    assert (rare.phase, rare.count, rare.settings.false_alarm_every) == ("scanning", 450, 10**9)
    assert all(np.greater(rare.thresholds[n], usual.thresholds[n]).all() for n in (20, 50, 100))
    often = Detector.from_bytes(rare.to_bytes(), Settings(false_alarm_every=1000))
    noise = np.random.default_rng(1).standard_normal((30_000, 2))
    assert len(rare.update(noise)) == 0
    assert 10 <= len(often.update(noise)) <= 60


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda detector: pickle.loads(pickle.dumps(detector))],
    ids=["copy", "deepcopy", "pickle"],
)
@pytest.mark.parametrize("count", [0, 50, 450, 510])
@pytest.mark.parametrize(
    "options",
    [{}, {"calibration": "permutation"}, {"graph": "mst"}],
    ids=["adaptive", "permutation", "mst"],
)
def test_a_copy_goes_on_like_its_original_and_shares_nothing_with_it(options, count, duplicate):
    settings = Settings(windows=(20,), warmup=100, permutations=40, **options)
    rows, original = stream(0, count=1100), Detector(settings)
    original.update(rows[:count])
    found = duplicate(original).update(rows[count:])
    assert original.count == count
    assert found == original.update(rows[count:]) != []
