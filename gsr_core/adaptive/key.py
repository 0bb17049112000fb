"""The parts of one key's state that every step of a decision works with."""

import functools

import numpy as np

from gsr_core.adaptive import alarms, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.ledger import Ledger, OpenEvent
from gsr_core.adaptive.measuring.recent import Recent, recent_of
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorer import Scorer
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.scorers.ratios.scorer import cleaned_rows
from gsr_core.compiled import Mask, Records


class Key:
    """Made anew for each decision. All lasting state is in the memory and the ledger."""

    def __init__(self, memory: Memory, ledger: Ledger, counts_spikes: bool) -> None:
        self.memory, self.ledger, self._counts_spikes = memory, ledger, counts_spikes
        self.frame, self.alarms = memory.part(at.STATE), memory.part(alarms.STATE)
        self.bands = memory.part(states.STATE)
        self.conditions = Conditions(self.bands, self.frame, ledger)
        self.count = int(self.frame.head.count)

    @functools.cached_property
    def scorers(self) -> list[tuple[Scorer, Part]]:
        """The scorers in use, each with its state."""
        in_use = (scorer for scorer in SCORERS if self.memory.has(scorer.state))
        return [(scorer, self.memory.part(scorer.state)) for scorer in in_use]

    def note_event(self, event: OpenEvent, age: int) -> None:
        """Notify the scorers of an event that put channels off, and began `age` records ago."""
        self.ledger.events.append(event)
        severity = np.inf if states.WHOLE_KEY in event.channels else event.severity
        for scorer, own in self.scorers:
            scorer.on_event(own, self.frame, age, severity)

    def mask_of(self, channels: Records | list[int]) -> Mask:
        """A mask of these channels. `WHOLE_KEY` may be among them, and marks none."""
        mask = np.zeros(self.memory.dimension + 1, bool)
        mask[channels] = True  # WHOLE_KEY is -1, which is the extra item.
        return mask[:-1]

    def recent(self) -> Recent:
        """The rows since the last alarm, and older ones of channels that may have moved earlier."""
        model, calm = self.memory.part(ratios.STATE), int(self.frame.head.calm)
        has_longer_past = self.alarms.singles[alarms.IS_UNEXPLAINED] > 0
        has_longer_past |= self.bands.singles[states.FAR_FOR] > 0
        has_longer_past |= self.mask_of([self.alarms.head.strongest.channel])
        if calm <= tuning.HOLD_OFF:  # The ratios have no rows of their own yet.
            older = at.newest(self.frame, max(calm, 2 * at.BLOCK))
        else:
            older = cleaned_rows(model, min(calm, len(model.line) - 1))
        return recent_of(self.frame, older, has_longer_past, self._counts_spikes)
