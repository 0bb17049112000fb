"""Keeps a receiver up to date, in a thread of its own, so that a slow one delays no other.

There is no queue. A receiver is told how things stand now, so one that was down misses nothing
that is still open.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from connectors.errors import log
from dataflows.alert.event_log import now
from dataflows.alert.notices import Notice
from dataflows.alert.posting import Address, PostError

_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 10.0
_STALLED_SECONDS = 60.0


class Receiver(ABC):
    kind: str

    def __init__(self, address: Address) -> None:
        self.address, self.posts, self.failures = address, 0, 0
        self.notices: Sequence[Notice] | None = None
        """None until the events have been read.

        An empty list would mean that everything has ended.
        """
        self._failure: str | None = None
        self._active_at = time.monotonic()

    def start(self) -> None:
        threading.Thread(target=self._keep_telling, name=self.kind, daemon=True).start()

    @property
    def problem(self) -> str | None:
        if time.monotonic() > self._active_at + _STALLED_SECONDS:
            return f"the {self.kind} at {self.address.name} keeps a post waiting"
        return self._failure

    @abstractmethod
    def tell(self, notices: Sequence[Notice], now: int) -> None:
        """Post what the receiver does not know yet. Raises `PostError` if it refuses."""

    def _post(self, content: object) -> None:
        self._active_at = time.monotonic()
        try:
            self.address.post(content)
        except PostError as error:
            self.failures += 1
            log.warning("%s, and will try again", self._sentence(error))
            raise
        self.posts += 1

    def _keep_telling(self) -> None:
        pause = _PAUSE_SECONDS
        while True:
            self._active_at = time.monotonic()
            try:
                if self.notices is not None:
                    self.tell(self.notices, now())
                self._failure, pause = None, _PAUSE_SECONDS
            except PostError as error:
                self._failure = self._sentence(error)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS) if error.concerns_all else pause
            time.sleep(pause)

    def _sentence(self, error: PostError) -> str:
        return f"cannot post to the {self.kind} at {self.address.name} ({error})"
