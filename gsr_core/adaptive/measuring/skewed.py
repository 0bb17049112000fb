"""Judges a rise of a skewed channel, such as an amount or a size, on a logarithmic scale.

Its readings are often many standard deviations above their mean. If they are independent, a few
such readings now and then come in a row by chance.
"""

import numpy as np

from gsr_core.compiled import Floats

_FEWEST_BEFORE = 30
_SKEWED = 0.5  # From this standard deviation of the logarithms on, the log scale fits better.
_MOST_AUTOCORRELATION = 0.25
_MARGIN = 1.0  # Added to the quantile, since every run is tested and the scale is only estimated.


def is_a_chance_rise(readings: Floats, moved: int, quantile: float) -> bool:
    """Whether the `moved` newest readings are plausible for a log-normal channel.

    `quantile` is the normal quantile that one record exceeds at the promised rate of false alarms.
    """
    old, new = (side[~np.isnan(side)] for side in (readings[:-moved], readings[-moved:]))
    if len(old) < _FEWEST_BEFORE or not len(new) or min(old.min(), new.min()) <= 0:
        return False
    centre, deviation = np.log(old).mean(), np.log(old).std()
    if deviation < _SKEWED or new.mean() < old.mean():
        return False
    old_scores, new_scores = ((np.log(side) - centre) / deviation for side in (old, new))
    if np.mean(old_scores[1:] * old_scores[:-1]) > _MOST_AUTOCORRELATION:
        return False
    sums = np.concatenate([[0], np.cumsum(new_scores)])
    runs = range(1, len(sums))
    strongest = max(np.max(sums[length:] - sums[:-length]) / np.sqrt(length) for length in runs)
    return bool(strongest < quantile + _MARGIN)
