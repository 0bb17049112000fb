"""Distances and inner products between records."""

import numpy as np

from gsr_core.compiled import Floats

NORM_SOFTENING = 8.0
"""Added to a record's squared norm when normalising, so that a narrow record keeps much of it."""


def squared_distances_between(first: Floats, second: Floats) -> Floats:
    """(n, m) for records of the shapes (n, d) and (m, d), which must be centred or small.

    It is exact for whole numbers, so its result then does not depend on the order of the sums.
    """
    norms = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1)
    return np.asarray(np.maximum(norms - 2 * first @ second.T, 0))


def sum_of_pair_products(records: Floats) -> float:
    """The sum of the inner products of all pairs of two different records.

    >>> sum_of_pair_products(np.array([[1.0], [2.0], [3.0]]))  # 1·2 + 1·3 + 2·3
    11.0
    """
    return float(np.sum(records.sum(axis=0) ** 2) - np.sum(records**2)) / 2
