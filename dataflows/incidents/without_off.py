"""Events without `off`: those of earlier releases, and of permutation calibration.

Their detectors report some returns as new changes, and close only the first of several steps. So
what such an event ends has to be told by its levels.
"""

from typing import Literal

from connectors.events import Event
from dataflows.incidents.timed_event import TimedEvent

_NEAR = 1 / 3  # A channel is back once it is within this part of its move from where it began.
_MOST_STANDING = 64


class Returns:
    """Finds the returns among one key's events."""

    def __init__(self, timeout: int) -> None:
        self._timeout = timeout
        self._standing: list[TimedEvent] = []

    def take(self, timed: TimedEvent) -> tuple[bool, list[str]]:
        """Whether the event is a full or partial return, and the ids of the events that it ends."""
        event = timed.event
        if event.closes:
            return True, self._end(event.closes)
        for earlier in self._standing:
            if timed.seen <= earlier.seen + self._timeout:
                match _return_from(earlier.event, event):
                    case "whole":
                        return True, self._end(earlier.event.id)
                    case "part":
                        return True, []
        if event.is_alarm and event.channels and not event.lasted:
            self._standing = [*self._standing, timed][-_MOST_STANDING:]
        return False, []

    def _end(self, closed_id: str) -> list[str]:
        """The key is as it was before that event, so later steps of its channels are over too."""
        ended, channels = [closed_id], set[str]()
        for timed in self._standing:
            event = timed.event
            if event.id == closed_id:
                channels = {channel.name for channel in event.channels}
            elif event.channels[0].name in channels:
                ended.append(event.id)
        self._standing = [timed for timed in self._standing if timed.event.id not in ended]
        return ended


def _return_from(earlier: Event, later: Event) -> Literal["whole", "part"] | None:
    """The share of `earlier` that the leading channel of `later` undoes."""
    if earlier.kind != later.kind or not later.channels:
        return None
    new = later.channels[0]
    for rank, old in enumerate(earlier.channels):
        shift = old.after - old.before
        if old.name != new.name or not shift:
            continue
        # On this scale, the earlier change went from 0 to 1.
        start = (new.before - old.before) / shift
        end = (new.after - old.before) / shift
        has_overshot = end <= -max(start, 1) / 2
        if start > _NEAR and end < start and not has_overshot:
            return "whole" if rank == 0 and end < _NEAR else "part"
    return None
