"""How a key stands when a hold-off ends. The frame and the scorers start again from there."""

from typing import NamedTuple

from gsr_core.compiled import Floats, Mask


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
