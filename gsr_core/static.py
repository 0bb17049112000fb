"""The paper's Algorithm 1: did the distribution change in the middle of this sample?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gsr_core.graphs import squared_distances
from gsr_core.permutation.levels import joint_thresholds, tail_counts
from gsr_core.ratios import as_window, ratios_at, spanning_ratios
from gsr_core.rows import as_sample
from gsr_core.settings import Settings


@dataclass(frozen=True, slots=True)
class StaticResult:
    """The outcome of `static_test`.

    `p_mean` and `p_variance` each speak of one statistic alone. `p_value` allows for having tried
    both, and `rejected` is `p_value <= alpha`: true when either statistic reaches its threshold.
    """

    t_mean: float
    t_variance: float
    mean_threshold: float
    variance_threshold: float
    p_mean: float
    p_variance: float
    p_value: float
    rejected: bool


def static_test(
    sample: ArrayLike,
    reference: ArrayLike | None = None,
    graph: str = "complete",
    alpha: float = 0.05,
    permutations: int = 1000,
    seed: int = 0,
) -> StaticResult:
    """Test whether the two halves of `sample`, of shape (n, d), share one distribution.

    The null law comes from random orderings of `reference`, a change-free sample of at least n
    rows, or without one from orderings of the sample itself, which makes the level exact.

    It never compares the sample with the reference: a sample that has shifted as a whole passes.
    `compare` does that.

    >>> rng = np.random.default_rng(0)
    >>> sample = rng.normal(size=(40, 10))
    >>> static_test(sample).rejected
    False
    >>> sample[20:] += 1
    >>> static_test(sample).rejected
    True
    """
    settings = Settings(
        graph=graph, calibration="permutation", alpha=alpha, permutations=permutations, seed=seed
    )
    rows = as_window(sample)
    pool = rows if reference is None else as_sample(reference)
    n, d = rows.shape
    if len(pool) < n or pool.shape[1] != d:
        raise ValueError(f"reference needs at least {n} rows of {d} channels, not {pool.shape}")

    rng = np.random.default_rng(settings.seed)
    # All distances of a long reference would take more time and memory than the draws need.
    distances = squared_distances(pool) if len(pool) <= 10 * n else None
    statistics = np.empty((settings.permutations + 1, 2))
    statistics[0] = spanning_ratios(rows, graph)  # counted among the draws, so p is never zero
    for draw in range(1, len(statistics)):
        order = rng.choice(len(pool), n, replace=False)
        drawn = squared_distances(pool[order]) if distances is None else distances[order][:, order]
        statistics[draw] = ratios_at(np.ascontiguousarray(drawn), 0, n, graph)

    p_values = tail_counts(statistics) / len(statistics)
    smallest = p_values.min(axis=1)
    p_value = float(np.mean(smallest <= smallest[0]))
    thresholds = joint_thresholds(statistics, alpha)
    return StaticResult(
        t_mean=float(statistics[0, 0]),
        t_variance=float(statistics[0, 1]),
        mean_threshold=float(thresholds[0]),
        variance_threshold=float(thresholds[1]),
        p_mean=float(p_values[0, 0]),
        p_variance=float(p_values[0, 1]),
        p_value=p_value,
        rejected=p_value <= alpha,
    )
