"""What an alarm is about, as the filters and the conditions see it."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.change import Kind, Pattern
from gsr_core.compiled import Floats


class Move(NamedTuple):
    """Its arrays have an item for each channel, in the user's units."""

    pattern: Pattern
    kind: Kind
    age: int
    """Records from its first to the newest."""
    before: Floats
    after: Floats
    """Levels for a change of mean, and standard deviations for one of variance."""
    unusual: Floats
    """The move, as a multiple of the channel's usual size. 0 if it did not move."""
    expected: Floats | None = None
    """What the calendar or the other channels predict in place of `after`."""
    lasted: int = 0
    """If it is already over, the records that it lasted. Otherwise 0."""
    is_under_way: bool = False
    """Whether a few more records may yet show it to be something else."""
    is_diffuse: bool = False
    """Whether it is spread so thinly that no few channels account for it."""
    residual_weights: Floats | None = None
    """If its leader has left the other channels: the weights that give the leader's residual."""
    deed: str = ""
    """The verb phrase for its leading channel, if the pattern's usual one does not fit."""
    headline: str = ""
    """The whole sentence, if it is about the records and not about a leading channel."""
    examples: tuple[int, ...] = ()
    """The ages, in records, of the best example records."""
    value: float = np.nan
    """For a category, the code of the value whose shares `before` and `after` are."""

    @property
    def leader(self) -> int:
        return int(np.argmax(self.unusual))

    @property
    def is_of_many(self) -> bool:
        return bool(self.is_diffuse or np.count_nonzero(self.unusual) > tuning.MANY)

    @property
    def origin(self) -> Floats:
        """Where the channels would be without the move."""
        is_against_calendar = self.pattern == "untimely" and self.expected is not None
        return np.asarray(self.expected if is_against_calendar else self.before)
