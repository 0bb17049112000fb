"""The definitions, computed the slow way and with none of the product's code."""

import itertools

import numpy as np
from scipy.spatial.distance import pdist, squareform


def _kruskal(distances):
    group, total = list(range(len(distances))), 0.0
    for i, j in sorted(itertools.combinations(group, 2), key=lambda edge: distances[edge]):
        if group[i] != group[j]:
            total += distances[i, j]
            group = [group[i] if member == group[j] else member for member in group]
    return total


def _nearest_neighbours(distances):
    apart = distances + np.diag(np.full(len(distances), np.inf))
    edges = {tuple(sorted((i, int(j)))) for i, j in enumerate(apart.argmin(axis=1))}
    return sum(distances[edge] for edge in edges)


def _best_pairing(distances, points=None):
    points = list(range(len(distances))) if points is None else points
    if len(points) % 2:
        return min(_best_pairing(distances, [p for p in points if p != out]) for out in points)
    return min(
        (
            distances[points[0], partner]
            + _best_pairing(distances, [p for p in points[1:] if p != partner])
            for partner in points[1:]
        ),
        default=0.0,
    )


SPANS = {
    "complete": lambda distances: np.triu(distances).sum(),
    "mst": _kruskal,
    "nng": _nearest_neighbours,
    "mdp": _best_pairing,
}


def span(rows, graph="complete"):
    return SPANS[graph](squareform(pdist(rows, "sqeuclidean")))


def ratios(rows, graph="complete"):
    whole, (older, newer) = span(rows, graph), (span(half, graph) for half in np.split(rows, 2))
    return whole / (older + newer), older / newer + newer / older
