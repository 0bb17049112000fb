"""The interface of a scorer, and the evidence that it gives for a change."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.measuring.share import ShareMove
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.compiled import Floats, Mask, Record, Records, Singles, kernel, largest, where
from gsr_core.settings import Settings

EVIDENCE = np.dtype(
    [
        ("score", "<f8"),  # on one scale for all scorers: 1 is an alarm
        ("statistic", "<f8"),
        ("threshold", "<f8"),
        ("lawful_score", "<f8"),  # if not 0: its score on a key that fits the ratios' noise model
        ("window", "<i4"),  # the newest records that it is about
        ("channel", "<i4"),  # the one that it is about, or -1 for several
        ("support", "<f4"),  # how strongly it supports another scorer's alarm: 1 is enough
        ("law", "<i4"),  # whether it assumes a noise model, and whether the key fits that
    ]
)
"""The first field of each scorer's head, named `evidence`. It holds until the next test."""

NO_LAW, LAW_HOLDS, LAW_FAILS = range(3)


def _ignore(*_: Any) -> None:
    pass


def _unchanged(_own: Part, _frame: Part, _recent: Recent, move: Move, _is_mine: bool) -> Move:
    return move


class ShareTest(NamedTuple):
    """What a scorer adds if it counts records, and does not measure their values."""

    pattern: str
    measure: Callable[[Part, Part], ShareMove]
    on_judged: Callable[[Part, Part, ShareMove, bool], None] = _ignore
    """Called when its alarm has been decided. The last argument is whether it is reported."""
    on_ended: Callable[[Part, Part, Records, bool], None] = _ignore
    """Called when a channel's last condition of its pattern has ended.

    The last argument is whether it settled.
    """


class Scorer(NamedTuple):
    """Each of its functions is given its own state first, and the frame second."""

    name: str
    """What an event's `raised_by` says."""
    state: Schema
    take: Callable[[Part, Frame], None]
    """A kernel that takes the newest records and updates the evidence."""
    every: int = 1
    """It is called once in so many records: a power of two."""
    refine: Callable[[Part, Part, Recent, Move, bool], Move] = _unchanged
    """May correct the measurement of a move. The last argument is whether this scorer raised it."""
    on_restart: Callable[[Part, Part, Regime], None] = _ignore
    """A hold-off has ended."""
    on_calm: Callable[[Part, Part, bool], None] = _ignore
    """`LASTING` records have passed since the last alarm.

    The flag is whether that is still open.
    """
    on_off: Callable[[Part, Part, Mask, int], None] = _ignore
    """These channels have gone off, by a move that began so many records ago."""
    on_recovery: Callable[[Part, Part, Mask, int], None] = _ignore
    """These channels are back, after being off for so many records."""
    on_rebase: Callable[[Part, Part, Floats], None] = _ignore
    """Channels are normal at baselines that have shifted by so much. The others have NaN."""
    on_event: Callable[[Part, Part, int, float], None] = _ignore
    """An event has put something off.

    The arguments are its age in records and its severity, which is infinite if the whole key is
    off.
    """
    on_ending: Callable[[Part, Part, bool, bool], None] = _ignore
    """Conditions have ended.

    The flags are whether nothing is off now, and whether all of them settled.
    """
    is_wanted: Callable[[Settings], bool] = lambda _: True
    share_test: ShareTest | None = None


@kernel
def offer(evidence: Record, score: float, statistic: float, threshold: float, window: int) -> None:
    """Keep this test if it is the strongest since the score was last set to 0."""
    # No `if` here: the strongest test changes at random, so a branch would often be mispredicted.
    is_best = score > evidence.score
    evidence.score = where(is_best, score, evidence.score)
    evidence.statistic = where(is_best, statistic, evidence.statistic)
    evidence.threshold = where(is_best, threshold, evidence.threshold)
    evidence.window = where(is_best, window, evidence.window)
    evidence.channel = where(is_best, -1, evidence.channel)


@kernel
def offer_channel(evidence: Record, statistics: Singles, threshold: float, window: int) -> None:
    """Offer the largest of the channels' statistics."""
    statistic = largest(statistics)
    if statistic / threshold > evidence.score:
        offer(evidence, statistic / threshold, statistic, threshold, window)
        for c in range(len(statistics) if statistic >= threshold else 0):
            evidence.channel = c if statistics[c] == statistic else evidence.channel
