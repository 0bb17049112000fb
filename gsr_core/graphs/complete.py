"""The complete graph: every pair of points is an edge."""

from gsr_core.compiled import Floats


def span(distances: Floats, start: int, length: int) -> float:
    return float(distances[start : start + length, start : start + length].sum()) / 2
