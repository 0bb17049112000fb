"""An empirical threshold, from past peaks, for a statistic with no known distribution.

The threshold rests on the k-th largest peak, and not on the largest. So a few incidents, however
large, do not raise it, and a key does not lose sensitivity as it collects them.
"""

import math

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.compiled import Record, kernel

_WAITING = math.ceil(tuning.LASTING / tuning.PEAK_ROWS) + 2

PEAKS = np.dtype(
    [
        ("usual", "<f4"),  # the k-th largest peak; 0 while too few peaks are known
        ("periods", "<f4"),
        # The peaks of the last few periods. They are held back, since they may yet prove to be a
        # change.
        ("waiting", "<f4", (_WAITING,)),
        ("largest", "<f4", (tuning.PEAK_RANK,)),  # in descending order
    ]
)


@kernel
def learn(own: Record, value: float, count: int) -> None:
    """Take the statistic's value at record number `count`."""
    own.waiting[0] = max(own.waiting[0], value)
    if count % tuning.PEAK_ROWS:
        return
    # A young key has too few peaks to hold any back.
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
    # The square root keeps the rank near the top while there are few peaks.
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
    """Drop the peaks that are held back, since they belong to a lasting change."""
    own["waiting"] = 0.0
