"""Thresholds that hold one level α jointly over several statistics."""

import numpy as np

from gsr_core.compiled import Floats, Integers

# Values this close are one value that rounding has split, as happens with discrete data.
_TIE = 1e-9


def tail_counts(draws: Floats) -> Integers:
    """For each entry of the (k, tests) draws, how many in its column reach it."""
    ordered = np.sort(draws, axis=0)
    below = [
        np.searchsorted(ordered[:, j], draws[:, j] * (1 - _TIE)) for j in range(draws.shape[1])
    ]
    return len(draws) - np.column_stack(below)


def joint_thresholds(draws: Floats, alpha: float) -> Floats:
    """One threshold per column, at the largest common level α* that keeps the joint level.

    The share of draws in which any column reaches its threshold is at most `alpha`. A column
    whose top values are all tied gets a threshold just above them.
    """
    counts = tail_counts(draws)
    best_ranks = np.sort(counts.min(axis=1))
    allowed = int(np.count_nonzero(np.arange(1, len(draws) + 1) / len(draws) <= alpha))
    extreme = counts < best_ranks[allowed]
    lowest = np.where(extreme, draws, np.inf).min(axis=0)
    above_all: Floats = draws.max(axis=0) * (1 + _TIE)
    return np.asarray(np.where(extreme.any(axis=0), lowest * (1 - _TIE / 2), above_all))
