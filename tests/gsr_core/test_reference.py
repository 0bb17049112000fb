"""A new stream that is judged against a reference whose levels follow the day."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import drift, scenarios
from gsr_core import Detector


@pytest.mark.parametrize("seed", [0, 1])
def test_healthy_pods_are_quiet_at_any_hour_and_broken_ones_page(seed):
    assert np.count_nonzero(drift.pod_severities(seed)) <= 1
    assert min(drift.pod_severities(seed, errors=20)) >= drift.INCIDENT_SEVERITY


def test_a_frames_times_teach_the_calendar():
    times, rows = scenarios.office(0)
    frame = pd.DataFrame(rows, times.astype("datetime64[s]"), ["power", "co2", "temperature"])
    reference, shut_day = frame[: 35 * 96], frame[36 * 96 : 38 * 96]
    changes = Detector.from_reference(reference).update(shut_day)
    assert [change.pattern for change in changes][:1] == ["untimely"]
    assert Detector.from_reference(reference.to_numpy()).update(shut_day) == []


def test_a_faint_shift_of_a_steady_channel_is_found_beside_one_that_follows_the_day():
    rng, found = np.random.default_rng(0), 0
    reference = rng.normal(size=(3000, 4))
    reference[:, 0] += 10 * np.sin(np.arange(3000) / 100)
    for level in np.linspace(-10, 10, 10):
        rows = rng.normal(size=(200, 4)) + np.array([level, 0, 0, 0])
        assert Detector.from_reference(reference).update(rows) == []
        changes = Detector.from_reference(reference).update(rows + np.array([0, 0, 3, 0]))
        found += [change.channels[0].index for change in changes[:1]] == [2]
    assert found >= 9


def test_a_training_set_that_is_sorted_serves_like_one_that_is_not():
    training = sorted(scenarios.predictions(1, count=3000), key=lambda each: each["predicted"])
    saved = Detector.from_reference(training, drift.FEATURES).to_bytes()
    assert Detector.from_bytes(saved).update(scenarios.predictions(2, count=1000)) == []
    (change,) = Detector.from_bytes(saved).update(scenarios.predictions(2, "correlation")[1500:])
    assert (change.pattern, change.detected_index < 200) == ("novel", True)
