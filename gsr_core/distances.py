"""Distances between two sets of records."""

import numpy as np

from gsr_core.compiled import Floats


def squared_distances_between(first: Floats, second: Floats) -> Floats:
    """(n, m) for records of the shapes (n, d) and (m, d), which must be centred or small.

    It is exact for whole numbers, so its result then does not depend on the order of the sums.
    """
    norms = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1)
    return np.asarray(np.maximum(norms - 2 * first @ second.T, 0))
