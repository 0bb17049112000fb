"""How far a stream's own past is believed against theory.

Noise in an estimate would cost a well-behaved stream its power. So the past counts only as far as
it differs significantly from theory, and is then widened for its own uncertainty.
"""

from gsr_core.adaptive import tuning
from gsr_core.compiled import ONE, ZERO, kernel, single

FREEDOM_PER_WINDOW = 3
"""Degrees of freedom that a sliding window's statistic gains as the window moves its own length."""

SAMPLE_EVERY = 4
"""The past is learned from at every few records only: neighbouring windows nearly coincide."""


@kernel
def belief(score: float) -> float:
    """From 0 to 1, given the standard score of a difference from theory."""
    return min(
        max((score - single(tuning.DOUBTED)) / single(tuning.BELIEVED - tuning.DOUBTED), ZERO), ONE
    )


@kernel
def youth(age: float, warmup: float) -> float:
    """How much wider a variance is taken to be while less than a warm-up stands behind it."""
    lacking = max(ONE - age / warmup, ZERO)
    return ONE + single(tuning.NEWBORN) * lacking * lacking * lacking
