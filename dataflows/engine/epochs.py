"""Keeps the processes' epochs in step.

Bytewax times each process's epochs separately, and blocks one that ends an epoch early until the
last has ended it. That wait grows with every epoch, until little is read. So a process that waited
longer than the others delays the end of its next epoch by the difference.
"""

import time
from collections.abc import Iterable
from typing import NamedTuple

_TOLERANCE = 0.03


class Wait(NamedTuple):
    """How long a process was blocked after ending an epoch."""

    epoch: int = 0
    seconds: float = 0.0


class Epochs:
    def __init__(self, interval: float) -> None:
        self.last_wait = Wait()
        self.is_ending = False
        self._interval = interval
        self._began = self._woke = time.monotonic()
        self._work = 0.0

    def wake(self, now: float, rested: float) -> None:
        """Bytewax calls the input only once the last epoch is stored."""
        if self.is_ending:
            self.last_wait = Wait(self.last_wait.epoch + 1, now - self._began)
            self.is_ending = False
        else:
            self._work = max(now - self._woke - rested, 0.0)
        self._woke = now

    def end(self) -> None:
        self._began, self.is_ending = self._woke, True

    def rest(self, wanted: float, others: Iterable[Wait], now: float) -> float:
        """The seconds to sleep.

        The epoch ends at the first wake-up after its interval, so sleeping longer ends it later.
        """
        epoch, waited = self.last_wait
        lead = waited - min((w.seconds for w in others if w.epoch == epoch), default=waited)
        left = self._began + self._interval - now
        if lead > _TOLERANCE and 0 < left <= wanted + 2 * self._work and not self.is_ending:
            return left + lead
        return wanted
