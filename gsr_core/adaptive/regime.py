"""A key's levels and noise at the end of a hold-off.

The frame and the scorers restart from them.
"""

from typing import NamedTuple

from gsr_core.compiled import Floats, Mask


class Regime(NamedTuple):
    """Arrays have an item for each channel."""

    rows: Floats
    """The records of the hold-off."""
    before: Floats
    """The levels before the alarm."""
    level: Floats
    volatility: Floats
    """The level and the volatility (mean absolute difference) that the scorers are to accept."""
    named: Mask
    """The channels that the alarm was about."""
    is_unexplained: Mask
    """The channels that have moved since the alarm.

    Their `level` is from before that move, so that it still scores.
    """
    noise: Floats
    """The present size of each channel's moves."""
