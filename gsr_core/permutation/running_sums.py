"""Scanning on the complete graph in O(d) per record and window.

The span of n points is n·Σ‖y - ȳ‖², so sums of rows and of squared norms give both ratios.
"""

import numpy as np

from gsr_core.compiled import Floats, Integers, Records, allocating_entry, kernel
from gsr_core.ratios import ratios_of_spans

# A difference this far below the terms that it came from has lost too many digits.
_CANCELLED = 1e-6


@kernel
def push(
    row: Floats, head: Records, lengths: Integers, ring: Floats, norms: Floats, sums: Floats
) -> None:
    """Add a row to the ring and the sums.

    `sums` is (2·windows + 1, d): each window's older and newer half, then the centre that they
    are measured from. `norms` holds each ring row's squared distance from that centre.
    """
    state, size = head[0], len(ring)
    state.slot = (state.slot + 1) % size
    state.filled += 1
    for c in range(len(row)):
        ring[state.slot, c] = row[c]
    if (state.filled - 1) % size == 0:
        _rebuild(head, lengths, ring, norms, sums)
        return
    norms[state.slot] = _squared_distance(row, sums[-1])
    state.peak = max(state.peak, norms[state.slot])
    for w in range(len(lengths)):
        half = lengths[w] // 2
        middle, oldest = ring[state.slot - half], ring[state.slot - lengths[w]]
        # Until a half is full, what leaves it is the centre, which counts as zero.
        middle = middle if state.filled > half else sums[-1]
        oldest = oldest if state.filled > lengths[w] else sums[-1]
        for c in range(len(row)):
            sums[2 * w, c] += middle[c] - oldest[c]
            sums[2 * w + 1, c] += row[c] - middle[c]


@kernel
def _rebuild(head: Records, lengths: Integers, ring: Floats, norms: Floats, sums: Floats) -> None:
    """Centre on the newest row and sum afresh, so that rounding errors never pile up."""
    state, centre = head[0], sums[-1]
    sums[:] = 0.0
    norms[:] = 0.0
    for c in range(len(centre)):
        centre[c] = ring[state.slot, c]
    state.peak = 0.0
    for lag in range(min(state.filled, len(ring))):
        row = ring[state.slot - lag]
        norms[state.slot - lag] = _squared_distance(row, centre)
        state.peak = max(state.peak, norms[state.slot - lag])
        for w in range(len(lengths)):
            if lag < lengths[w]:
                total = sums[2 * w + (lag < lengths[w] // 2)]
                for c in range(len(centre)):
                    total[c] += row[c] - centre[c]


@kernel
def _squared_distance(a: Floats, b: Floats) -> float:
    total = 0.0
    for c in range(len(a)):
        total += (a[c] - b[c]) ** 2
    return total


@kernel
def _ratios_of_scatter(
    length: int, older: float, newer: float, between: float
) -> tuple[float, float]:
    """Both ratios from each half's Σ‖y - ȳ‖² and the squared distance between their sums."""
    half = length // 2
    return ratios_of_spans(length * (older + newer) + between, half * older, half * newer)


@kernel
def window_ratios(
    w: int, head: Records, lengths: Integers, ring: Floats, norms: Floats, sums: Floats
) -> tuple[float, float]:
    """Both ratios of window `w`, which must be full."""
    state, half = head[0], lengths[w] // 2
    older = newer = between = older_sum = newer_sum = 0.0
    for lag in range(half):
        newer += norms[state.slot - lag]
        older += norms[state.slot - half - lag]
    for c in range(ring.shape[1]):
        older_sum += sums[2 * w, c] ** 2
        newer_sum += sums[2 * w + 1, c] ** 2
        between += (sums[2 * w + 1, c] - sums[2 * w, c]) ** 2
    older -= older_sum / half
    newer -= newer_sum / half
    if min(older, newer) < _CANCELLED * half * state.peak:
        return _direct_ratios(ring, state.slot, half)
    return _ratios_of_scatter(lengths[w], older, newer, between)


@kernel
def _direct_ratios(ring: Floats, newest: int, half: int) -> tuple[float, float]:
    """The slow, safe way: each half is measured from one of its own rows."""
    older = newer = between = 0.0
    for c in range(ring.shape[1]):
        older_sum = newer_sum = older_squares = newer_squares = 0.0
        for lag in range(half):
            a = ring[newest - half - lag, c] - ring[newest - half, c]
            b = ring[newest - lag, c] - ring[newest, c]
            older_sum += a
            newer_sum += b
            older_squares += a * a
            newer_squares += b * b
        older += older_squares - older_sum**2 / half
        newer += newer_squares - newer_sum**2 / half
        between += (newer_sum - older_sum + half * (ring[newest, c] - ring[newest - half, c])) ** 2
    return _ratios_of_scatter(2 * half, older, newer, between)


@allocating_entry
def permuted_maxima(rows: Floats, orders: Integers, lengths: Integers) -> Floats:
    """(orders, windows, 2): each ratio's largest value along each ordering of `rows`."""
    count, d = rows.shape
    maxima = np.zeros((len(orders), len(lengths), 2))
    ordered = np.empty((count, d))
    sums = np.zeros((count + 1, d))
    norms = np.zeros(count + 1)
    for draw in range(len(orders)):
        for t in range(count):
            source, norm = rows[orders[draw, t]], 0.0
            for c in range(d):
                ordered[t, c] = source[c]
                sums[t + 1, c] = sums[t, c] + source[c]
                norm += source[c] ** 2
            norms[t + 1] = norms[t] + norm
        for w in range(len(lengths)):
            _track_maxima(ordered, sums, norms, lengths[w] // 2, maxima[draw, w])
    return maxima


@kernel
def _track_maxima(rows: Floats, sums: Floats, norms: Floats, half: int, maxima: Floats) -> None:
    """Slide one window along rows whose cumulative sums and squared norms are given."""
    for t in range(half, len(rows) - half + 1):
        older_sum = newer_sum = between = 0.0
        for c in range(rows.shape[1]):
            a, b = sums[t, c] - sums[t - half, c], sums[t + half, c] - sums[t, c]
            older_sum += a * a
            newer_sum += b * b
            between += (b - a) ** 2
        older = norms[t] - norms[t - half] - older_sum / half
        newer = norms[t + half] - norms[t] - newer_sum / half
        if min(older, newer) < _CANCELLED * norms[t + half]:
            t_mean, t_variance = _direct_ratios(rows, t + half - 1, half)
        else:
            t_mean, t_variance = _ratios_of_scatter(2 * half, older, newer, between)
        maxima[0] = max(maxima[0], t_mean)
        maxima[1] = max(maxima[1], t_variance)
