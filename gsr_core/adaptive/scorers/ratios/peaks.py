"""Estimates the real tail of the statistics from near misses (peaks over a threshold).

In theory, a ratio exceeds its base level once in `BASE_EVERY` records, by a standard exponential
amount. If the excesses that raise no alarm are larger, the thresholds rise in proportion.
"""

import math

from gsr_core.adaptive import tuning
from gsr_core.adaptive.scorers.ratios.belief import belief
from gsr_core.compiled import Record, kernel

BASE_EVERY = 100

_PRIOR_PEAKS = 2


@kernel
def close_block(head: Record, length: int) -> None:
    """Count the last block's peak, now that it has led to no alarm, and hold this block's."""
    fade = max(1 - length / tuning.MEMORY, 0.5)
    head.peak_count = head.peak_count * fade + (head.held_peak > 0)
    head.peak_total = head.peak_total * fade + head.held_peak
    head.held_peak, head.peak = min(head.peak, tuning.LEARNING_CAP) if head.youth == 1 else 0.0, 0.0


@kernel
def heaviness(head: Record) -> float:
    """The estimated mean excess of a peak, shrunk towards 1, and never less."""
    count = head.peak_count + _PRIOR_PEAKS
    mean = (head.peak_total + _PRIOR_PEAKS) / count
    # Only one test is made, not one per channel, so a little less evidence will do.
    trust = belief((mean - 1) * math.sqrt(count) + 0.5)
    return float(1 + trust * (mean * (1 + 1 / math.sqrt(count)) - 1))
