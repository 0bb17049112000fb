"""Shrinks an empirical estimate towards its theoretical value.

Noise in an estimate would cost power on a stream that fits the theory. So the estimate gets weight
only as far as it differs significantly from theory, and is then widened for its own uncertainty.
"""

from gsr_core.adaptive import tuning
from gsr_core.compiled import ONE, ZERO, kernel, single

FREEDOM_PER_WINDOW = 3
"""The degrees of freedom that a sliding statistic gains as its window moves by its own length."""

SAMPLE_EVERY = 4
"""Statistics are sampled once in so many records, since neighbouring windows nearly coincide."""


@kernel
def belief(score: float) -> float:
    """The estimate's weight, from 0 to 1, by the standard score of its distance from theory."""
    return min(
        max((score - single(tuning.DOUBTED)) / single(tuning.BELIEVED - tuning.DOUBTED), ZERO), ONE
    )


@kernel
def youth(age: float, warmup: float) -> float:
    """The factor that inflates a variance which rests on fewer records than a warm-up."""
    lacking = max(ONE - age / warmup, ZERO)
    return ONE + single(tuning.NEWBORN) * lacking * lacking * lacking
