"""An alarm, as the filters see it. Its properties are computed on first use."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import schedules, tuning, whole_records
from gsr_core.adaptive.conditions.news import Known, known_part
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring.faint import with_faint_companions
from gsr_core.adaptive.measuring.locating import as_step_if_woken_to_a_level
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.compiled import Floats, Mask

BAND = "band"
"""The `raised_by` of a channel that has stayed far outside its band."""

REFERENCE = "reference"
"""The `raised_by` of a channel that starts well beyond all levels of its reference sample."""


@dataclass
class Alarm:
    key: Key
    raised_by: str
    measure: Callable[[Recent], Move]

    @property
    def is_by_a_scorer(self) -> bool:
        return self.raised_by not in (BAND, REFERENCE)

    @property
    def lacks_support(self) -> bool:
        return self.is_by_a_scorer and bool(self.key.alarms.head.lacks_support)

    @functools.cached_property
    def recent(self) -> Recent:
        return self.key.recent()

    @functools.cached_property
    def move(self) -> Move:
        measured = as_step_if_woken_to_a_level(self.recent, self.measure(self.recent))
        measured = with_faint_companions(self.recent, measured)
        return whole_records.as_one_move(self.key, self.recent, measured)

    @functools.cached_property
    def known(self) -> Known:
        known = whole_records.known_part(self.key, self.move)
        known = known or known_part(self.key.conditions, self.move, self.recent)
        # A normal channel that is far outside its band is always new, whatever came before.
        is_normal = self.key.frame.singles[at.IS_OFF] == 0
        is_certain = self.key.conditions.far_channels() & is_normal
        return Known(known.is_returning & ~is_certain, known.is_ongoing & ~is_certain)

    @functools.cached_property
    def news(self) -> Move:
        """The move without its minor channels, and without those that are already reported."""
        unusual, is_far = self.move.unusual, self.key.conditions.far_channels()
        rest = unusual * ~(self.known.is_returning | self.known.is_ongoing)
        if np.any(rest != unusual):
            # A slight move beside a large known one is most likely part of that.
            rest *= is_far | (rest >= min(0.75 * unusual.max(), tuning.GROSS))
        if not self.move.is_diffuse:
            rest *= is_far | (rest >= min(rest.max() / 3, tuning.STANDS_OUT))
        return self.move._replace(unusual=rest)

    @property
    def is_slight(self) -> bool:
        """Whether it is weak enough to be a false alarm."""
        return bool(self.news.unusual.max() < tuning.GROSS)

    @property
    def explained(self) -> Mask:
        """The channels whose move must not raise another alarm once this one has been decided."""
        if self.move.lasted or self.move.is_diffuse:
            # A burst is over, so the next move of its channels is a separate one.
            return np.full(len(self.move.unusual), not self.move.lasted)
        is_known = self.known.is_returning | self.known.is_ongoing
        # Channels that return together with the leader had moved with the same fault, but too
        # little to go off.
        is_known |= self.known.is_returning[self.move.leader]
        return np.asarray((self.news.unusual > 0) | (is_known & (self.move.unusual > 0)))

    @property
    def start(self) -> Floats:
        """The number and the time of its first record."""
        head = self.key.frame.head
        return np.array([head.count - self.move.age, head.time - self.move.age * head.spacing])

    @functools.cached_property
    def usual_lengths(self) -> Floats:
        """For each channel whose move recurs on a schedule, its usual length in records. Else 0."""
        own, shifts = self.key.memory.part(schedules.STATE), self.news.after - self.news.origin
        return schedules.usual_lengths(own, shifts, self.start)
