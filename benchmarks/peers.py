"""What the detector is compared with."""

import numpy as np
from river.drift import ADWIN
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from gsr_core.compiled import Floats


class AdwinPerChannel:
    def __init__(self, d: int) -> None:
        self._channels = [ADWIN() for _ in range(d)]

    def update(self, row: list[float]) -> bool:
        drifted = False
        for channel, value in zip(self._channels, row, strict=True):
            channel.update(value)
            drifted |= channel.drift_detected
        return drifted


def pdist_ratios(window: Floats, graph: str = "complete") -> tuple[float, float]:
    """Both ratios from scratch, with scipy."""

    def span(rows: Floats) -> float:
        distances = pdist(rows, "sqeuclidean")
        return (
            distances if graph == "complete" else minimum_spanning_tree(squareform(distances))
        ).sum()

    whole, older, newer = map(span, (window, *np.split(window, 2)))
    return whole / (older + newer), older / newer + newer / older


def edge_count_test(
    sample: Floats, alpha: float, permutations: int, rng: np.random.Generator
) -> bool:
    """Chen and Zhang's test: few edges of the whole sample's MST between its halves mean a change.

    The tree does not depend on the order, so a permutation only deals the halves anew.
    """
    n = len(sample)
    first, second = minimum_spanning_tree(squareform(pdist(sample))).nonzero()
    halves = np.vstack([np.arange(n), rng.random((permutations, n)).argsort(axis=1)]) < n // 2
    between = (halves[:, first] != halves[:, second]).sum(axis=1)
    return bool(np.mean(between <= between[0]) <= alpha)
