"""How a key stands when a hold-off ends. The frame and the scorers start again from there."""

from typing import NamedTuple

import numpy as np

from gsr_core.compiled import Floats, Mask
from gsr_core.medians import despiked, median, usual_move
from gsr_core.moves import with_gaps_filled

_GROUP = 5  # rows whose median is one level on the way through a hold-off
_MEAN_MOVE = 0.6  # This quantile of Gaussian moves is about their mean, and ignores wild ones.


class Regime(NamedTuple):
    """Arrays have an item for each channel."""

    rows: Floats
    """The records of the hold-off."""
    before: Floats
    """The levels before the alarm."""
    level: Floats
    travel: Floats
    """The level and the mean absolute difference that the scorers are to take as known."""
    named: Mask
    """The channels that the alarm was about."""
    is_unexplained: Mask
    """Those that have moved since. Their `level` is the one before that, so it still scores."""
    noise: Floats
    """The usual size of each one's moves now."""


def regime_after(
    rows: Floats, before: Floats, at_alarm: Floats, named: Mask, least_move: Floats
) -> Regime:
    """`least_move` is how far a channel must have moved in `rows` for that to be news."""
    filled = with_gaps_filled(rows)
    steady = len(rows) * 2 // 3  # These rows are past the start of the change.
    moves = usual_move(filled[-steady - 1 :])
    overall, last = (median(rows[-count:], before) for count in (steady, _GROUP))
    level = np.where(np.abs(last - overall) > 2 * moves, last, overall)

    # What the alarm has covered ends where the channel came nearest to its old level.
    path = np.array(
        [at_alarm, *(median(group, level) for group in np.split(rows, len(rows) // _GROUP))]
    )
    nearest = np.take_along_axis(path, np.abs(path - before).argmin(axis=0)[None], axis=0)[0]
    covered = np.where(named, nearest, before)
    is_unexplained = np.abs(level - covered) > np.maximum(least_move, 3 * moves)

    travel = np.abs(np.diff(despiked(filled)[-steady:], axis=0)).mean(axis=0)
    noise = np.quantile(np.abs(np.diff(filled, axis=0)), _MEAN_MOVE, axis=0)
    level = np.where(is_unexplained, covered, level)
    return Regime(rows, before, level, np.minimum(travel, moves), named, is_unexplained, noise)
