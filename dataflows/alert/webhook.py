"""A webhook gets one post when an incident opens, and one when it ends."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

from connectors import times
from dataflows.alert.notices import Notice
from dataflows.alert.posting import Address, PostError
from dataflows.alert.receiver import Receiver

_FIRST_WAIT, _LONGEST_WAIT = 1_000, 30_000
_HEADINGS = {None: "Firing", "recovered": "Recovered", "timed_out": "Timed out"}


class _Refusal(NamedTuple):
    error: PostError
    posts_before: int
    """How many posts the webhook had accepted when it first refused this one."""
    wait: int
    retry_at: int


class Webhook(Receiver):
    kind = "webhook"

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._told: dict[str, Notice] = {}
        self._refusals: dict[str, _Refusal] = {}

    def tell(self, notices: Sequence[Notice], now: int) -> None:
        wanted = {id_: _withdrawn(each, now) for id_, each in self._told.items() if each.is_open}
        wanted |= {notice.id: notice for notice in notices}
        self._told = {id_: each for id_, each in self._told.items() if id_ in wanted}
        news = {
            id_: notice
            for id_, notice in wanted.items()
            if id_ not in self._told or self._told[id_].is_open != notice.is_open
        }
        self._refusals = {id_: each for id_, each in self._refusals.items() if id_ in news}

        fresh = [notice for id_, notice in news.items() if id_ not in self._refusals]
        for notice in sorted(fresh, key=lambda each: (not each.is_open, each.began)):
            self._try(notice, now)
        # Retries may be slow to fail, so new notices get a turn after each failed retry.
        for id_, refusal in sorted(self._refusals.items(), key=lambda pair: pair[1].retry_at):
            if refusal.retry_at <= now and not self._try(news[id_], now):
                break

        # If the webhook has accepted another post since, it is working.
        for refusal in self._refusals.values():
            if refusal.posts_before == self.posts:
                raise refusal.error

    def _try(self, notice: Notice, now: int) -> bool:
        try:
            self._post(body_of(notice))
        except PostError as error:
            last = self._refusals.get(notice.id)
            wait = min(2 * last.wait, _LONGEST_WAIT) if last else _FIRST_WAIT
            posts_before = last.posts_before if last else self.posts
            self._refusals[notice.id] = _Refusal(error, posts_before, wait, now + wait)
            if error.concerns_all:
                raise
            return False
        self._told[notice.id] = notice
        self._refusals.pop(notice.id, None)
        return True


def body_of(notice: Notice) -> dict[str, Any]:
    incident = notice.incident
    text = f"{_HEADINGS[incident['outcome']]}: {notice.summary} {notice.link}".strip()
    return {
        "status": "firing" if notice.is_open else "resolved",
        **incident,
        "labels": notice.alerts[0].labels,
        "url": notice.link or None,
        # Slack reads <…> as a link or a mention, and asks for just these three to be escaped.
        "text": html.escape(text, quote=False),
    }


def _withdrawn(notice: Notice, now: int) -> Notice:
    """The closing post for an incident that was posted as open and no longer exists, as when a late
    event has merged it into another. It does not count as recovered."""
    ending: dict[str, Any] = {"ended": times.to_text(now), "outcome": "timed_out", "off": []}
    return notice._replace(incident=notice.incident | ending)
