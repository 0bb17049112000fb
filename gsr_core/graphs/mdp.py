"""The minimum-distance pairing: the perfect matching of least total weight.

Of an odd number of points it leaves out the one whose omission gives the least total.
"""

import numpy as np
import rustworkx

from gsr_core.compiled import Floats

# The matcher takes 128-bit integer weights. This many steps up to the longest edge keep the
# pairing exact to double precision even where edges differ by a factor of 1e16.
_STEPS = 2.0**110


def span(distances: Floats, start: int, length: int) -> float:
    block = distances[start : start + length, start : start + length]
    longest = block.max()
    if longest == 0:
        return 0.0
    graph = rustworkx.PyGraph.from_adjacency_matrix(
        np.where(np.eye(length, dtype=bool), np.nan, block / longest * _STEPS), null_value=np.nan
    )
    pairs = rustworkx.max_weight_matching(
        graph, max_cardinality=True, weight_fn=lambda steps: int(_STEPS) + 1 - int(steps)
    )
    return float(sum(sorted(block[i, j] for i, j in pairs)))
