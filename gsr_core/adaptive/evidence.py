"""What a view is, and the case that it makes for a change."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.verdict import Verdict
from gsr_core.compiled import Record, Singles, kernel, largest, where
from gsr_core.settings import Settings

EVIDENCE = np.dtype(
    [
        ("score", "<f8"),  # on one scale for all views: 1 is an alarm
        ("statistic", "<f8"),
        ("threshold", "<f8"),
        ("lawful_score", "<f8"),  # if not 0: its score where the ratios find faint changes
        ("window", "<i4"),  # the newest records that it is about
        ("channel", "<i4"),  # the one that it is about, or -1 for several
        ("support", "<f4"),  # how far it bears out another view's alarm: 1 is enough
        ("law", "<i4"),  # whether it rests on one, and whether that fits the key's noise
    ]
)
"""Each view has one of these in its head, as `evidence`. It stands until the view's next test."""

NO_LAW, LAW_HOLDS, LAW_FAILS = range(3)


def _ignore(*_: Any) -> None:
    pass


class View(NamedTuple):
    name: str
    """What an event's `raised_by` says."""
    state: Schema
    take: Callable[[Part, Frame, Record], None]
    """A kernel that takes the newest record and updates the evidence."""
    on_event: Callable[[Part, Part, Verdict], None] = _ignore
    """Is given its state and the frame when a hold-off ends."""
    on_lasting: Callable[[Part, int], None] = _ignore
    """Is told that the change which began so many records ago has lasted."""
    explain: Callable[[Part, Part, Scene, Finding, bool], Finding] | None = None
    """May put a finding in the view's own terms. The last argument says whether it raised it."""
    on_settled: Callable[[Part, Part], Finding | None] = _ignore
    """Is given its state and the frame once the key has been calm since a hold-off, and may find
    something that is to be told."""
    outlasts_hold_off: bool = False
    """Whether its evidence still stands after a hold-off, which it otherwise does not."""
    is_wanted: Callable[[Settings], bool] = lambda _: True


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
