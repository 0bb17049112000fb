"""How a key stands when a hold-off ends. The frame and each view are told, and adjust to it."""

from typing import NamedTuple

import numpy as np

from gsr_core.compiled import Floats, Mask


class Verdict(NamedTuple):
    """Arrays have an item for each channel."""

    pattern: str
    was_told: bool
    was_faint: bool
    """If so, its alarm may have been only the first sign of what another view is about to find."""
    leader: int
    rows: Floats
    """The records of the hold-off."""
    before: Floats
    """The levels before the event."""
    level: Floats
    travel: Floats
    """Both as a block would now have them."""
    steps: Floats
    """How far each level has moved, or 0 if that is within its usual swing."""
    reach: Floats
    """How far each went at most, or 0 if the event did not move it."""
    unrest: Floats
    """The size of its moves now, if it has become far noisier than it was, or 0."""

    @property
    def moved(self) -> Mask:
        return np.asarray(self.reach > 0)
