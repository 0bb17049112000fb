"""The settings that make event time matter, in milliseconds."""

from typing import NamedTuple

END_OF_TIME = 2**62

_MOST_FILLED = 1440  # Enough for a channel to settle at 0.


class Timing(NamedTuple):
    every: int = 0
    lateness: int = 0
    silent_after: int = 0
    expiry: int = 0

    @property
    def needs_clocks(self) -> bool:
        return bool(self.every or self.silent_after or self.expiry)

    @property
    def tick(self) -> int:
        """Times that differ by less are of one collection, and count as one."""
        return max(min(self.every, self.lateness // 2), 1)

    @property
    def span(self) -> int:
        """From an interval's start until it closes."""
        return self.every + self.lateness

    @property
    def stride(self) -> int:
        """The longest ordinary step of a partition's time. A longer one is a leap."""
        return max(self.silent_after // 2 or self.span or self.expiry // 2, 1)

    @property
    def most_filled(self) -> int:
        """How many intervals without a reading get a row, for a key with counts or held values."""
        limits = (limit // self.every for limit in (self.silent_after, self.expiry) if limit)
        return min([_MOST_FILLED, *limits])

    @property
    def patience(self) -> int:
        """For how long a key's last interval waits for more of its readings."""
        return max(2 * self.stride, self.span)
