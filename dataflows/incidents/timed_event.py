"""An event with its times as numbers: milliseconds since 1970."""

from typing import NamedTuple

from connectors import times
from connectors.events import Event, Place

UNDATED_ROW = 60_000
"""Where records have no times, a row counts as a minute."""

# At one row, the detector first ends conditions and then raises an alarm.
_ORDER_IN_A_ROW = {"eased": 0, "recovered": 1, "settled": 1}
_ALARMS_LAST = 2

Order = tuple[int, int, bytes, int, str]


class TimedEvent(NamedTuple):
    event: Event
    began: int
    seen: int
    """When it was detected, by its key's clock."""
    written: int
    """When it reached the events topic. It is 0 in a backtest, where all are known at once."""
    order: Order

    @classmethod
    def of(cls, event: Event, written: int = 0) -> "TimedEvent":
        """Raises `ValueError` if a time cannot be read."""
        began = moment(event.change)
        seen = max(moment(event.detected), began)
        in_row = _ORDER_IN_A_ROW.get(event.pattern, _ALARMS_LAST)
        order = seen, event.detected.index, event.key, in_row, event.id
        return cls(event, began, seen, written, order)

    @property
    def seen_by_our_clock(self) -> int:
        """The detection time, or the time of writing if the key's clock is ahead of that."""
        return min(self.seen, self.written) if self.written else self.seen

    @property
    def row_spacing(self) -> int:
        rows = self.event.detected.index - self.event.change.index
        return (self.seen - self.began) // max(rows, 1) or UNDATED_ROW


def moment(place: Place) -> int:
    return times.to_milliseconds(place.timestamp) if place.timestamp else place.index * UNDATED_ROW
