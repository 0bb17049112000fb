"""Learns from near misses how heavy the statistics' tail really is (peaks over a threshold).

In theory the ratios pass their base level once in `BASE_EVERY` records, by a standard exponential
amount. Where they pass it by more, without leading to an alarm, the thresholds rise in proportion.
"""

import math

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.evidence import belief
from gsr_core.compiled import Records, kernel

BASE_EVERY = 100

_PRIOR_PEAKS = 2
_HIGHEST_PEAK = 20.0


@kernel
def close_block(head: Records, length: int) -> None:
    """Count the last block's peak, now that it has led to no alarm, and hold this block's."""
    state = head[0]
    fade = max(1 - length / at.MEMORY, 0.5)
    state.peaks = state.peaks * fade + (state.held_peak > 0)
    state.peak_sum = state.peak_sum * fade + state.held_peak
    state.held_peak = min(state.peak, _HIGHEST_PEAK) if state.youth == 1 else 0.0
    state.peak = 0.0


def close_regime(head: Records, longest_window: int) -> None:
    """An alarm is a change and teaches nothing, unless it comes on the heels of another."""
    state = head[0]
    if state["filled"] < longest_window:
        state["peaks"] += 1
        state["peak_sum"] += min(state["peak"], _HIGHEST_PEAK)
    state["peak"] = state["held_peak"] = 0


@kernel
def heaviness(head: Records) -> float:
    """The believed mean size of a peak: at least 1."""
    count = head[0].peaks + _PRIOR_PEAKS
    mean = (head[0].peak_sum + _PRIOR_PEAKS) / count
    # Only one test is made, not one per channel, so a little less evidence will do.
    trust = belief((mean - 1) * math.sqrt(count) + 0.5)
    return float(1 + trust * (mean * (1 + 1 / math.sqrt(count)) - 1))
