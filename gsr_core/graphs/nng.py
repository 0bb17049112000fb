"""The nearest-neighbour graph: each point's shortest edge, a mutual one counted once.

Of several equally near neighbours, the earliest is taken.
"""

import numpy as np

from gsr_core.compiled import Floats, allocating_kernel


@allocating_kernel
def span(distances: Floats, start: int, length: int) -> float:
    neighbour = np.empty(length, np.int64)
    total = 0.0
    for i in range(length):
        nearest, shortest = 0, np.inf
        for j in range(length):
            if distances[start + i, start + j] < shortest and j != i:
                nearest, shortest = j, distances[start + i, start + j]
        neighbour[i] = nearest
        if nearest > i or neighbour[nearest] != i:
            total += shortest
    return total
