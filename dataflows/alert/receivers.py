"""Keeps each receiver up to date, in a thread of its own, so that a slow one delays no other.

There is no queue. A receiver is told how things stand now, so one that was down misses nothing
that is still open.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from connectors import times
from connectors.errors import log
from dataflows.alert.event_log import now
from dataflows.alert.notices import Notice
from dataflows.alert.posting import Address, PostError

_REPEAT_SECONDS = 30.0
_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 10.0
_ALERTS_PER_POST = 64


class Receiver(ABC):
    kind: str

    def __init__(self, address: Address) -> None:
        self.address, self.posts, self.failures = address, 0, 0
        self.problem: str | None = None
        self.notices: Sequence[Notice] = ()

    def start(self) -> None:
        threading.Thread(target=self._keep_telling, daemon=True).start()

    @abstractmethod
    def tell(self, notices: Sequence[Notice]) -> None:
        """Post what it does not know yet. Raises `PostError`."""

    def _post(self, content: object) -> None:
        self.address.post(content)
        self.posts += 1

    def _keep_telling(self) -> None:
        pause = _PAUSE_SECONDS
        while True:
            try:
                self.tell(self.notices)
                self.problem, pause = None, _PAUSE_SECONDS
            except PostError as error:
                self.failures += 1
                self.problem = f"cannot post to the {self.kind} at {self.address.name} ({error})"
                log.warning("%s, and will try again", self.problem)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            time.sleep(pause)


class Alertmanager(Receiver):
    """An alert's labels are its identity, so posting it again is safe. It is repeated, since an
    Alertmanager forgets its alerts when it restarts."""

    kind = "Alertmanager"

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._told: dict[str, Notice] = {}
        self._told_at = -_REPEAT_SECONDS

    def tell(self, notices: Sequence[Notice]) -> None:
        wanted, is_due = (
            _with_vanished(notices, self._told),
            time.monotonic() > self._told_at + _REPEAT_SECONDS,
        )
        news = [
            each
            for id_, each in wanted.items()
            if (is_due and each.is_open)
            or id_ not in self._told
            or self._told[id_].incident != each.incident
        ]
        # Even an empty list is posted now and then, so that a wrong address shows in good time.
        for start in range(0, max(len(news), is_due), _ALERTS_PER_POST):
            self._post([each.as_alert(now()) for each in news[start : start + _ALERTS_PER_POST]])
        self._told, self._told_at = wanted, time.monotonic() if is_due else self._told_at


class Webhook(Receiver):
    """It gets one post when an incident opens, and one when it ends."""

    kind = "webhook"

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._told: dict[str, Notice] = {}

    def tell(self, notices: Sequence[Notice]) -> None:
        wanted, refusal = _with_vanished(notices, self._told), None
        self._told = {id_: each for id_, each in self._told.items() if id_ in wanted}
        for id_, notice in sorted(wanted.items(), key=lambda pair: not pair[1].is_open):
            if id_ not in self._told or self._told[id_].is_open != notice.is_open:
                try:
                    self._post(notice.as_webhook())
                    self._told[id_] = notice
                except PostError as error:
                    if not error.is_refusal:
                        raise
                    refusal = error  # One that it will not take must not block the others.
        if refusal:
            raise refusal


def _with_vanished(notices: Sequence[Notice], told: dict[str, Notice]) -> dict[str, Notice]:
    """By id. One that was told as open and is no more, as when it has joined another, has ended."""
    ended = {
        id_: each._replace(incident=each.incident | {"ended": times.to_text(now())})
        for id_, each in told.items()
        if each.is_open
    }
    return ended | {each.incident["id"]: each for each in notices}
