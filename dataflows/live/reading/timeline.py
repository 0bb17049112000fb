"""Makes the frontier of a live job from what its processes have read.

This is the one place where the wall clock has a say. A partition with a backlog holds the others
back by its time. One that has been read to its end holds nothing back, whatever its time: it can
only bring readings that were written later. Producers fill partitions at slightly different
moments, so what has been read counts only `QUIET_SECONDS` afterwards.
"""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from connectors.kafka.reader import Bookmark
from connectors.records import ABSENT
from dataflows.pipeline.event_time.clocks import Clocks, Course, Owner
from dataflows.pipeline.event_time.frontier import Frontier
from dataflows.pipeline.event_time.timing import END_OF_TIME

QUIET_SECONDS = 2.0


class Look(NamedTuple):
    """The partitions' ends, no earlier than this moment of the monotonic clock."""

    at: float
    ends: Mapping[int, int]


class News(NamedTuple):
    """What one process has read."""

    least: int = ABSENT
    """The earliest time among its partitions with a backlog."""
    looked: float | None = None
    """When, by its own clock, its other partitions had nothing more."""
    old: Mapping[Owner, Course] = {}
    """Partitions whose newly read records have been there for `QUIET_SECONDS` already."""
    fresh: Mapping[Owner, Course] = {}

    def after(self, earlier: "News") -> "News":
        """Both in one."""
        return self._replace(old={**earlier.old, **self.old}, fresh={**earlier.fresh, **self.fresh})


class Lookout:
    """Tells the news of this process's partitions."""

    def __init__(self, clocks: Clocks) -> None:
        self._clocks, self._looks = clocks, deque[Look]()

    def news(self, look: Look | None, marks: Mapping[int, Bookmark]) -> News:
        courses, looks = self._clocks.take_news(), self._looks
        if look is None:
            return News(fresh=courses)
        if not looks or look is not looks[-1]:
            looks.append(look)
        while len(looks) > 1 and looks[1].at <= look.at - QUIET_SECONDS:
            looks.popleft()
        behind = (p for p, mark in marks.items() if mark.offset < look.ends.get(p, END_OF_TIME))
        least = min(map(self._clocks.time_of, behind), default=END_OF_TIME)
        ends = looks[0].ends if looks[0].at <= look.at - QUIET_SECONDS else {}
        old: dict[Owner, Course] = {
            p: courses.pop(p) for p in ends if p in courses and courses[p].offset < ends[p]
        }
        return News(least, look.at, old, courses)


class Timeline:
    """Gathers the news of all processes. Each must come behind the readings it tells of."""

    def __init__(self, start: Frontier, processes: int) -> None:
        self._frontier, self._latest = start, [News()] * processes
        self._settled: dict[Owner, Course] = {}
        self._waiting: deque[tuple[list[float | None], Mapping[Owner, Course]]] = deque()

    def hear(self, process: int, news: News) -> None:
        self._latest[process] = news
        self._settle(news.old)
        if news.fresh:
            self._waiting.append(([each.looked for each in self._latest], news.fresh))

    def frontier(self) -> Frontier:
        while self._waiting and self._has_waited(self._waiting[0][0]):
            self._settle(self._waiting.popleft()[1])
        old, least = self._frontier, min(news.least for news in self._latest)
        if self._settled or least != old.time:
            lags = dict(old.lags)
            self._frontier = Frontier(old.timing, least, {**old.courses, **self._settled}, lags)
            self._learn_lags(old, lags)
            self._settled = {}
        return self._frontier

    def _has_waited(self, then: list[float | None]) -> bool:
        for i, news in enumerate(self._latest):
            then[i] = then[i] or news.looked
        return all(
            news.looked and at and news.looked > at + QUIET_SECONDS
            for news, at in zip(self._latest, then, strict=True)
        )

    def _settle(self, courses: Mapping[Owner, Course]) -> None:
        for owner, course in courses.items():
            known = self._settled.get(owner) or self._frontier.courses.get(owner)
            # A topic that was made again starts its offsets anew, so they cannot tell the order.
            if known is None or course.readings > known.readings:
                self._settled[owner] = course

    def _learn_lags(self, old: Frontier, lags: dict[Owner, int]) -> None:
        """A partition that seemed to have stopped, and goes on from there, has slow clocks."""
        new, stride = self._frontier, old.timing.stride
        for owner, course in self._settled.items() if new.time == END_OF_TIME else ():
            was_overtaken = old.carried(owner) > old.elapsed(owner) + stride
            if was_overtaken or owner in lags:
                lag = new.majority_time - course.newest
                lags[owner] = lag if was_overtaken else min(lag, lags[owner])
                if lags[owner] <= 0:
                    del lags[owner]
