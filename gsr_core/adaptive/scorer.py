"""What a scorer is, and the case that it makes for a change."""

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
        ("lawful_score", "<f8"),  # if not 0: its score where the ratios find faint changes
        ("window", "<i4"),  # the newest records that it is about
        ("channel", "<i4"),  # the one that it is about, or -1 for several
        ("support", "<f4"),  # how far it bears out another scorer's alarm: 1 is enough
        ("law", "<i4"),  # whether it rests on one, and whether that fits the key's noise
    ]
)
"""It comes first in each scorer's head, as `evidence`, and stands until its next test."""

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
    """Its alarm has been decided on. The last argument says if it is reported."""
    on_ended: Callable[[Part, Part, Records, bool], None] = _ignore
    """A channel's last condition of its pattern has ended. It is told if that was by settling."""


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
    """May measure an alarm's move in its own terms. The last argument says if it raised it."""
    on_restart: Callable[[Part, Part, Regime], None] = _ignore
    """A hold-off has ended."""
    on_calm: Callable[[Part, Part, bool], None] = _ignore
    """`LASTING` records have passed since the last alarm. It is told if that is still open."""
    on_off: Callable[[Part, Part, Mask, int], None] = _ignore
    """These channels have gone off, by a move that began so many records ago."""
    on_recovery: Callable[[Part, Part, Mask, int], None] = _ignore
    """These channels are back, after being off for so many records."""
    on_rebase: Callable[[Part, Part, Floats], None] = _ignore
    """Channels are normal at baselines that have shifted by so much. The others have NaN."""
    on_event: Callable[[Part, Part, int, float], None] = _ignore
    """An event of any pattern has left something off. It began so many records ago, and is so
    severe: infinitely, if the key as a whole is off."""
    on_ending: Callable[[Part, Part, bool, bool], None] = _ignore
    """Conditions have ended. It is told if nothing is off now, and if all of them settled."""
    is_wanted: Callable[[Settings], bool] = lambda _: True
    share_test: ShareTest | None = None


@kernel
def offer(evidence: Record, score: float, statistic: float, threshold: float, window: int) -> None:
    """Keep this test if it is the strongest since the score was last set to 0."""
    # Which one that is changes at random, so a branch would often be guessed wrong.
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
