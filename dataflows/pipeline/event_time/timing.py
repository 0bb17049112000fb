"""The settings that make event time matter, in milliseconds."""

from typing import NamedTuple

END_OF_TIME = 2**62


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
    def patience(self) -> int:
        """For how long a key's last interval waits for more of its readings."""
        return max(2 * self.stride, self.span)
