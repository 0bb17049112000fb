"""Online PCA of the standardised channels, in O(dk) time and memory (Yang's PASTd).

Each principal direction is learned from the residual of those before it. One more direction is
tracked than is used. It comes into use if it explains clearly more variance than one channel has.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.compiled import ONE, ZERO, Record, Singles, kernel, single

MOST = tuning.DIRECTIONS

HEAD = np.dtype(
    [
        ("used", "<i8"),
        ("samples", "<f8", (MOST,)),  # the rows that each direction rests on
        # along each direction, of rows that it had not yet learned from
        ("variance", "<f8", (MOST,)),
        ("score", "<f8", (MOST,)),  # the last row's coordinate along each direction
    ]
)
"""The kernels take this head together with `vectors`, of shape (MOST, d)."""


@kernel
def take_out(
    head: Record, vectors: Singles, row: Singles, start: int, end: int, learns: bool
) -> None:
    """Project the directions from `start` to before `end` out of `row`, and add to their scores."""
    for j in range(start, end):
        vector, score = vectors[j], ZERO
        for c in range(len(row)):
            score += vector[c] * row[c]
        head.score[j], turn = head.score[j] + score, ZERO
        if learns:
            # Early rows count for less, since the direction was wrong then.
            head.samples[j] = min(head.samples[j] + 1, 2 * tuning.SHARED_MEMORY)
            rate = 2 / (head.samples[j] + 8)
            head.variance[j] += rate * (score * score - head.variance[j])
            turn = single(rate * score / max(head.variance[j], 0.1))
        for c in range(len(row)):
            row[c] -= score * vector[c]
            vector[c] += turn * row[c]


@kernel
def predict(head: Record, vectors: Singles, predicted: Singles) -> None:
    """Reconstruct the last row from the directions in use."""
    for c in range(len(predicted)):
        predicted[c] = ZERO
    for j in range(head.used):
        score = single(head.score[j])
        for c in range(len(predicted)):
            predicted[c] += score * vectors[j, c]


@kernel
def shared_variances(head: Record, vectors: Singles, found: Singles) -> None:
    """Each channel's variance along the directions in use."""
    for c in range(len(found)):
        found[c] = ZERO
    for j in range(head.used):
        variance = single(head.variance[j])
        for c in range(len(found)):
            found[c] += variance * vectors[j, c] * vectors[j, c]


@kernel
def review(head: Record, vectors: Singles, change: Singles, most: int, seed: Singles) -> bool:
    """Keep the directions orthonormal, and choose how many to use. True if that number changed.

    `change` is the factor by which each channel's scale has just changed. A new direction starts
    from `seed`, which is the residual of a row.
    """
    used = head.used
    if used and (head.variance[used - 1] < tuning.NO_LONGER_SHARED or used > most):
        head.used -= 1
    elif (
        used < most
        and head.samples[used] > tuning.PROBATION
        and head.variance[used] > tuning.SHARED
    ):
        head.used += 1
        if head.used < MOST:
            head.samples[head.used] = head.variance[head.used] = 0
    for j in range(min(head.used + 1, MOST)):
        vector = vectors[j]
        for c in range(len(seed)):
            vector[c] *= change[c]
        if head.samples[j] == 0:
            head.variance[j] = 1.0
            for c in range(len(seed)):
                vector[c] = seed[c]
        for i in range(j + 1):
            product = ZERO
            for c in range(len(seed)):
                product += vector[c] * vectors[i, c]
            if i == j and product < 1e-12:
                head.samples[j] = head.variance[j] = product = ZERO
            stretch = ONE / np.sqrt(product) if product > ZERO else ZERO
            for c in range(len(seed)):
                vector[c] = vector[c] * stretch if i == j else vector[c] - product * vectors[i, c]
    return bool(head.used != used)
