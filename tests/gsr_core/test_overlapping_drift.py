"""Changes of every kind at once: each event is closed exactly once, whatever the batches."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gsr_core import Detector, Settings

COUNT, QUIET_END = 3000, 2500


def troubled(seed, d):
    """The last two channels are categories. Troubles overlap and repeat, and then all is well."""
    rng, count = np.random.default_rng(seed), COUNT + QUIET_END
    rows = rng.normal(size=(count, d + 2))
    rows[:, d:] = rng.choice(4, (count, 2), p=[0.5, 0.3, 0.15, 0.05])
    for _ in range(rng.integers(2, 9)):
        start = rng.integers(500, COUNT)
        span = slice(start, min(start + rng.choice([15, 80, 300, 900]), COUNT))
        part = rows[span]
        struck = rng.random(len(part)) < rng.choice([0.2, 0.5, 1, 1])
        channels = rng.random(d + 2) < rng.choice([0.1, 0.5, 1])
        match rng.integers(5):
            case 0:
                part[np.ix_(struck, channels)] = np.nan
            case 1:
                part[struck, d + rng.integers(2)] = rng.integers(7)
            case 2:
                part[struck, :d] += rng.normal(0, rng.choice([1, 3]), d)
            case 3:
                part[:, rng.integers(d)] += rng.choice([3, 30])
            case 4:
                part[struck] = part[0]
    return rows


@given(
    st.integers(0, 10**6), st.sampled_from([1, 5, 30]), st.lists(st.integers(1, COUNT), max_size=4)
)
def test_each_event_is_closed_once_and_restores_change_nothing(seed, d, cuts):
    rows, settings = troubled(seed, d), Settings(neighbours=True, categories=(d, d + 1))
    changes = Detector(settings).update(rows)
    detector, found = Detector(settings), []
    for start, end in itertools.pairwise([0, *sorted(cuts), len(rows)]):
        found += detector.update(rows[start:end])
        detector = Detector.from_bytes(detector.to_bytes())
    assert found == changes

    opened = [change.detected_index for change in changes if change.is_alarm and not change.lasted]
    closed = [change.closes for change in changes if change.closes is not None]
    assert sorted([*closed, *detector.open_changes]) == opened
    assert all(index > COUNT for index in detector.open_changes)
    for change in changes:
        assert all(np.isfinite([change.severity, change.statistic, change.threshold]))
        assert all(np.isfinite([each.before, each.after]).all() for each in change.channels)
        assert all(change.change_index <= each <= change.detected_index for each in change.examples)
