"""Tells whether a change is a channel leaving the others, and what they would have predicted."""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.compiled import Floats
from gsr_core.moves import measure_moves

_CLEAR = 3.0  # in standard deviations of the residual


def channel_that_left(
    recent: Recent,
    plain: Move,
    centre: Floats,
    gains: Floats,
    vectors: Floats,
    usual: Floats,
    suspects: np.ndarray,
    was_raised: bool,
) -> Move:
    """`plain` is the move as measured without this scorer, which may or may not have raised it.

    `usual` is the standard deviation of each channel's PCA residual.
    """
    if plain.pattern not in ("step", "spread") or (plain.lasted and not was_raised):
        return plain
    if plain.unusual.max() > (tuning.STANDS_OUT if plain.kind == "mean" else tuning.GROSS):
        return plain
    rows, is_missing = recent.rows, np.isnan(recent.rows)
    scaled = np.clip((recent.filled - centre) * gains, -1e6, 1e6)
    for _ in range(5 if is_missing.any() else 0):
        scaled = np.where(is_missing, scaled @ vectors.T @ vectors, scaled)
    left = np.where(is_missing, 0, scaled - scaled @ vectors.T @ vectors)
    scores = left / usual

    # Find the start that maximises one channel's excess over its usual squared residual. Gaps in
    # older rows were filled without regard to the other channels, so each of those rows is clipped.
    squares = scores**2
    squares[: -at.RECENT] = np.minimum(squares[: -at.RECENT], 12)
    excess = np.cumsum((squares[:0:-1] - 5) * suspects, axis=0)[::-1]
    start, c = map(int, np.unravel_index(excess.argmax(), excess.shape))
    split, sizes = start + 1, np.sqrt(np.mean(scores[start + 1 :] ** 2, axis=0))
    if sizes[c] < _CLEAR or len(rows) - split < 2 or excess[start, c] < 50:
        return plain

    # The channel's own value has pulled the PCA scores towards it, so predict it without that
    # value.
    units = 1 / np.where(gains > 0, gains, np.inf)
    gaps = left[split:, c] * units[c] / max(1 - np.sum(vectors[:, c] ** 2), 0.05)
    predicted = recent.filled[split:] - left[split:] * units
    predicted[:, c] = recent.filled[split:, c] - gaps
    is_offset = abs(gaps.mean()) > gaps.std()
    moves = measure_moves(
        rows, split, "mean" if is_offset else "variance", recent.noise, recent.wander, recent.size
    )
    # If the others moved and this one stayed, then it is they that have changed.
    was = recent.filled[max(split - at.BLOCK, 0) : split, c].mean()
    own_move, others_move = (
        np.abs(values - was).max() for values in (recent.filled[split:, c], predicted[:, c])
    )
    if own_move < others_move * tuning.STAYED:
        return plain

    # Its deviation leaks into the other channels' residuals, which are not moves of theirs.
    unusual = np.where(sizes > max(sizes[c] * 0.6, _CLEAR), np.minimum(sizes, sizes[c] * 0.99), 0)
    unusual[c] = sizes[c]
    if np.count_nonzero(unusual) > max(len(sizes) / 10, tuning.CHANNELS_PER_DIRECTION):
        return plain  # So many cannot all have left the others.
    weights = ((np.arange(len(gains)) == c) - vectors[:, c] @ vectors) * gains
    move = Move("apart", "mean", len(rows) - 1 - split, moves.before, moves.after, unusual)
    move = move._replace(residual_weights=weights)
    if is_offset:
        after = recent.filled[split:].mean(axis=0)
        return move._replace(after=after, expected=predicted.mean(axis=0))
    deed = sentences.strays(float(np.sqrt(np.mean(gaps**2))), usual[c] * units[c])
    return move._replace(kind="variance", expected=predicted[-1], deed=deed)
