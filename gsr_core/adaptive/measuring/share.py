"""The move of an alarm about a share of records: with a value, with a gap, or of a new kind."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive.measuring.move import Move
from gsr_core.change import Pattern
from gsr_core.compiled import Floats, Integers, kernel

_RUN_MARGIN = 1.25  # Counts of runs have heavier tails than their variance says.
_WINDOW = 200  # Severity is in standard errors of a share of so many records.


class ShareMove(NamedTuple):
    """The share of the records that have some trait has changed."""

    pattern: Pattern
    age: int
    """Records from the first of the change to the newest."""
    channels: Integers
    """Those that go off."""
    before: Floats
    after: Floats
    """The share for each of these channels, from 0 to 1."""
    value: float = np.nan
    """For a category, the code of the value whose share this is."""
    is_towards_baseline: bool = False
    """Whether it undoes the last change that was reported."""
    described: Move | None = None
    """What the event describes instead of these shares, if anything."""
    dispersion: float = 1.0
    """By what factor the variance of a share is inflated, since such records come in runs."""

    def as_move(self, dimension: int) -> Move:
        if self.described is not None:
            return self.described
        before, after, unusual = np.zeros((3, dimension))
        before[self.channels], after[self.channels] = self.before, self.after
        unusual[self.channels] = share_severity(self.before, self.after)
        return Move(self.pattern, "mean", self.age, before, after, unusual, value=self.value)


def share_severity(before: Floats | float, after: Floats | float) -> Floats:
    """Cohen's effect size h = 2·|asin √after − asin √before|, times √200.

    The arcsine gives every share the same standard error, 1 ÷ √n. So a share that rises from 0 has
    a finite severity.
    """
    effect = 2 * np.abs(np.arcsin(np.sqrt(after)) - np.arcsin(np.sqrt(before)))
    return np.asarray(effect * np.sqrt(_WINDOW))


@kernel
def dispersion_of(independent_runs: float, runs: float) -> float:
    """By what factor runs inflate the variance of a count: (1 + ρ) ÷ (1 − ρ) for a Markov chain.

    1 − ρ is estimated as the runs that there are, over those that independent records would have.
    """
    factor = max(2 * independent_runs / max(runs, 1.0) - 1, 1.0)
    return 1 + _RUN_MARGIN * (factor - 1)


def likeliest_start(has_trait: Floats, usual_share: float) -> int:
    """How many of the newest records follow a change of share, by the Bernoulli likelihood ratio.

    `has_trait` has 1 or 0 for each record, the oldest first.
    """
    counts = np.arange(1, len(has_trait) + 1)
    shares = np.clip(np.cumsum(has_trait[::-1]) / counts, 1e-9, 1 - 1e-9)
    usual = np.clip(usual_share, 1e-3, 1 - 1e-3)
    divergence = shares * np.log(shares / usual) + (1 - shares) * np.log((1 - shares) / (1 - usual))
    return int(counts[np.argmax(counts * divergence)])
