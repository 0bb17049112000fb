"""Finds a faint shift of most channels behind a move of a few."""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.explain import TOP_CHANNELS
from gsr_core.medians import middle

_MANY = 20  # With fewer channels, the median of their scores is too noisy.
_MEDIAN_SCORE = 0.675  # of the absolute standard scores of Gaussian noise


def with_faint_companions(recent: Recent, move: Move) -> Move:
    """If most channels have shifted a little, the few that stand out are only part of the move."""
    has_size, split = recent.size > 0, len(recent.rows) - 1 - move.age
    is_wide_burst = move.lasted and np.count_nonzero(move.unusual) > TOP_CHANNELS
    is_measured_so = move.is_diffuse and move.kind == "mean"
    if is_measured_so or is_wide_burst or has_size.sum() < _MANY or split < at.BLOCK:
        return move
    if move.pattern not in ("step", "spread", "woke"):
        return move
    old, new = recent.filled[:split], recent.filled[split:]
    before, after = (old[0] + (side - old[0]).mean(axis=0) for side in (old, new))
    noise = np.maximum(recent.noise, (new - after).std(axis=0))
    error = np.hypot(noise * np.sqrt(1 / len(old) + 1 / len(new)), recent.wander / 2)
    scores = np.abs(after - before)[has_size] / error[has_size]
    if middle(scores) < _MEDIAN_SCORE * (1 + tuning.WIDESPREAD / np.sqrt(len(scores))):
        return move
    sizes = np.abs(recent.in_sizes(after - before)) * has_size
    is_measured = (move.unusual > 0) & (move.kind == "mean" and not move.lasted)
    arrays = zip((move.before, move.after, move.unusual), (before, after, sizes), strict=True)
    before, after, unusual = (np.where(is_measured, first, second) for first, second in arrays)
    return Move("step", "mean", move.age, before, after, unusual, is_diffuse=True)
