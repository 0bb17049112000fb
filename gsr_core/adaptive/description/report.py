"""An event, before it has the stream's own indexes and times."""

from typing import NamedTuple

from gsr_core.adaptive.measuring.move import Move


class Test(NamedTuple):
    """What raised an event."""

    raised_by: str
    window: int
    statistic: float
    threshold: float


class Report(NamedTuple):
    move: Move
    test: Test
    severity: float
    seen_before: int = 0
    follows: int | None = None
    """The number of the record that raised the event which this one closes or eases."""
