"""What happened, before the arbiter has decided whether to tell it."""

from typing import NamedTuple

import numpy as np

from gsr_core.change import Kind, Pattern
from gsr_core.compiled import Floats


class Finding(NamedTuple):
    """Its arrays have an item for each channel, in the user's units."""

    pattern: Pattern
    kind: Kind
    age: int
    """Records from its first to the newest."""
    before: Floats
    after: Floats
    """Levels for a change of mean, and standard deviations for one of variance."""
    unusual: Floats
    """The move over what is usual for the channel; 0 if it did not move."""
    expected: Floats | None = None
    lasted: int = 0
    """If it is already over, for how many records it stood."""
    is_under_way: bool = False
    """Whether a few more records may yet show it to be something else."""
    is_predicted: bool = False
    seen_before: int = 0
    deed: str = ""
    """What its leading channel did, where the usual words for its pattern will not do."""

    @property
    def leader(self) -> int:
        return int(np.argmax(self.unusual))
