"""Puts a statistic on the common scale by its own past peaks, where it has no law.

The usual large value is a peak of a high rank, and not the largest. So a few incidents, however
gross, do not move it, and a key does not go deaf as it collects them.
"""

import math

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.compiled import Record, kernel

_WAITING = math.ceil(tuning.LASTING / tuning.PEAK_ROWS) + 2

PEAKS = np.dtype(
    [
        ("usual", "<f4"),  # the usual large value; 0 while too few peaks are known
        ("periods", "<f4"),
        # The peak of this period and of the last few, any of which may yet prove to be a change.
        ("waiting", "<f4", (_WAITING,)),
        ("largest", "<f4", (tuning.PEAK_RANK,)),  # in falling order
    ]
)


@kernel
def learn(own: Record, value: float, count: int) -> None:
    """Take the statistic's value at the record with this count."""
    own.waiting[0] = max(own.waiting[0], value)
    if count % tuning.PEAK_ROWS:
        return
    # A young key needs each peak at once, more than it needs protection from a change.
    ripe = 0 if own.periods * tuning.PEAK_ROWS < tuning.YOUTH else _WAITING - 1
    peak, own.waiting[ripe] = own.waiting[ripe], 0.0
    for i in range(_WAITING - 1, 0, -1):
        own.waiting[i] = own.waiting[i - 1]
    own.waiting[0] = 0.0
    if peak <= 0:
        return
    own.periods += 1
    for i in range(len(own.largest)):
        faded = own.largest[i] * (1 - tuning.PEAK_ROWS / tuning.PEAK_LIFE)
        own.largest[i], peak = max(faded, peak), min(faded, peak)
    # The root keeps the rank among the largest while there are only a few peaks.
    rank = min(tuning.FIRST_RANK + own.periods / tuning.PERIODS_PER_RANK, math.sqrt(own.periods))
    own.usual = own.largest[min(int(rank), len(own.largest) - 1)] if own.periods > 1 else 0.0


@kernel
def start_afresh(own: Record) -> None:
    own.usual = own.periods = 0.0
    for i in range(len(own.largest)):
        own.largest[i] = 0.0
    for i in range(_WAITING):
        own.waiting[i] = 0.0


def forget_recent(own: Record) -> None:
    """Drop the peaks that are still waiting: they were those of a lasting change."""
    own["waiting"] = 0.0
