"""The two-sample tests that drift monitors commonly run on a stream of embeddings.

Each compares a window of the newest records with the records before it, within the same memory as
the scorer `neighbours` has, and gives a statistic at every 25th record.
"""

from collections.abc import Callable

import numpy as np

from gsr_core.adaptive.scorers.neighbours import RECORDS
from gsr_core.compiled import Floats
from gsr_core.distances import squared_distances_between

EVERY, FIRST_TEST = 25, 400

_NEIGHBOURS = 10

Statistic = Callable[[Floats, int], float]
"""Of the squared distances among the memory's records, and the length of the window."""


def mmd(distances: Floats, window: int) -> float:
    """The unbiased MMD² with a Gaussian kernel at the median distance (Gretton et al., 2012).

    It is scaled so that its null law hardly depends on the two sizes.
    """
    kernel = np.exp(-distances / np.median(distances[::8, ::8]))
    old, new = len(kernel) - window, window
    within_old = (kernel[:old, :old].sum() - old) / (old * (old - 1))
    within_new = (kernel[old:, old:].sum() - new) / (new * (new - 1))
    return float(
        (within_old + within_new - 2 * kernel[old:, :old].mean()) * old * new / len(kernel)
    )


def knn(distances: Floats, window: int) -> float:
    """How many of the window's nearest neighbours are in the window too (Schilling, 1986).

    It is a standard score, as if the neighbours were independent.
    """
    count = len(distances)
    nearest = np.argpartition(distances[-window:], _NEIGHBOURS + 1)[:, : _NEIGHBOURS + 1]
    hits = np.count_nonzero(nearest >= count - window) - window  # Each is its own nearest.
    trials, chance = window * _NEIGHBOURS, (window - 1) / (count - 1)
    return float((hits - trials * chance) / np.sqrt(trials * chance * (1 - chance)))


def course(rows: Floats, tests: list[tuple[Statistic, int]]) -> Floats:
    """(times, tests): each test's statistic at the records FIRST_TEST, FIRST_TEST + EVERY, ..."""
    singles = rows.astype(np.float32)
    distances, found = squared_distances_between(singles, singles), []
    for end in range(FIRST_TEST, len(rows) + 1, EVERY):
        memory = slice(max(end - RECORDS, 0), end)
        found.append([test(distances[memory, memory], window) for test, window in tests])
    return np.array(found)


def scan_with_mmd(rows: Floats, window: int = 100) -> None:
    """The work of a monitor that runs the test anew every 25 records, with no permutations."""
    singles = rows.astype(np.float32)
    for end in range(EVERY, len(rows) + 1, EVERY):
        memory = singles[max(end - RECORDS, 0) : end]
        if len(memory) >= 2 * window:
            mmd(squared_distances_between(memory, memory), window)
