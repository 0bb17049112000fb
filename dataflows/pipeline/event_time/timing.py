"""The settings that make event time matter, and the lengths that follow from them."""

from typing import NamedTuple

END_OF_TIME = 2**62

_MOST_EMPTY_INTERVALS = 1440  # Enough for a channel to settle at 0.


class Timing(NamedTuple):
    """All are in milliseconds, and 0 if they are not set."""

    every: int = 0
    lateness: int = 0
    silent_after: int = 0
    expiry: int = 0

    @property
    def needs_clocks(self) -> bool:
        return bool(self.every or self.silent_after or self.expiry)

    @property
    def resolution(self) -> int:
        """Times that differ by less belong to one scrape, and count as one time."""
        return max(min(self.every, self.lateness // 2), 1)

    @property
    def open_for(self) -> int:
        """From an interval's start until it closes."""
        return self.every + self.lateness

    @property
    def max_step(self) -> int:
        """The longest ordinary step of a partition's clock. A longer one is called a jump."""
        return max(self.silent_after // 2 or self.open_for or self.expiry // 2, 1)

    @property
    def most_empty_intervals(self) -> int:
        """How many empty intervals in a row get a row, for a key with counts or held values."""
        limits = (limit // self.every for limit in (self.silent_after, self.expiry) if limit)
        return min([_MOST_EMPTY_INTERVALS, *limits])

    @property
    def idle_timeout(self) -> int:
        """For how long a key's last interval waits for more of its readings."""
        return max(2 * self.max_step, self.open_for)
