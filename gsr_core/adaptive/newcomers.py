"""Starts a stream after a reference sample whose levels vary slowly, as with the time of day.

The stream may begin at any of the reference's levels. So its first records are a hold-off, after
which the scorers continue from the nearest such level. A channel that is well beyond all of them
raises an alarm at once.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats
from gsr_core.medians import median
from gsr_core.moves import MOST_SEVERE, with_gaps_filled

_STRETCH = tuning.HOLD_OFF
_FEWEST_STRETCHES = 5
_SLOW = 0.5  # A channel varies slowly if its stretches' means have this share of its variance.
_RARE = 0.005  # The share of stretches at either end that may have been incidents.
_STEADY_LIMIT = 1.5  # In sizes: about five standard errors of a stretch's median.
_SLACK = 2.0  # The stream may be another host's, so it may be twice as far from the middle.


def usual_levels(reference: Floats) -> list[list[float]]:
    """The lowest and the highest level at which each channel may begin.

    It is empty if no channel varies slowly, as in a model's training set.
    """
    count = len(reference) // _STRETCH
    if count < _FEWEST_STRETCHES:
        return []
    rows = with_gaps_filled(reference[: count * _STRETCH])
    # Subtracted first, since variances of large values would lose precision.
    origin = rows[0].copy()
    stretches = (rows - origin).reshape(count, _STRETCH, -1)
    means = stretches.mean(axis=1)
    between, within = means.var(axis=0), stretches.var(axis=1, ddof=1).mean(axis=0)
    if not np.any(between > _SLOW * (between + within)):
        return []

    # Noise alone scatters the means too. Subtract twice that part, to allow for chance.
    slow_part = np.sqrt(np.maximum(1 - 2 * within / _STRETCH / (between + 1e-300), 0))
    low, median_level, high = np.quantile(
        np.median(stretches, axis=1), [_RARE, 0.5, 1 - _RARE], axis=0
    )
    middle = np.where(slow_part > 0, (low + high) / 2, median_level)
    reach = _SLACK * slow_part * (high - low) / 2
    return [(origin + middle - reach).tolist(), (origin + middle + reach).tolist()]


def unsorted(training_set: Floats, times: Floats, seed: int) -> Floats:
    """Shuffle independent records without times, if they seem to be sorted.

    The scorers remember the end of a reference best, and that would otherwise hold only one class.
    """
    if not np.isnan(times).all() or not usual_levels(training_set):
        return training_set
    return np.random.default_rng(seed).permutation(training_set)


def first_move(frame: Part, levels: list[list[float]]) -> Move:
    """At the end of the hold-off: the move from the reference's nearest levels to the stream's.

    Only a channel that is well beyond the reference's levels counts as moved.
    """
    rows = at.newest(frame, _STRETCH)
    now = median(rows, frame.doubles[at.LEVEL])
    nearest = np.clip(now, levels[0], levels[1])
    sizes = at.usual_sizes(frame)
    distances = np.minimum(np.abs(now - nearest) / np.where(sizes > 0, sizes, np.inf), MOST_SEVERE)
    is_steady = np.equal(levels[0], levels[1])
    is_beyond = distances >= np.where(is_steady, _STEADY_LIMIT, tuning.STANDS_OUT)
    is_beyond &= np.isnan(rows).mean(axis=0) < 0.5
    is_beyond &= frame.singles[at.IS_OFF] == 0
    return Move("step", "mean", _STRETCH - 1, nearest, now, distances * is_beyond)
