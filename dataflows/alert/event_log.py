"""The recent events, read from their topic. It is all the state that `gsr alert` has."""

import time

from connectors.errors import log
from connectors.events import Event
from connectors.kafka.cluster import END, Cluster
from connectors.kafka.live_reader import LiveReader, Subscription
from connectors.kafka.reader import Bookmark
from connectors.records import ABSENT
from dataflows.incidents.incident import Member

MOST_EVENTS = 200_000

_READ_BYTES = 8 * 2**20


class EventLog:
    _reader: LiveReader
    _ends: dict[int, int]

    def __init__(self, cluster: Cluster, name: str, look_back: int) -> None:
        self.members: dict[str, Member] = {}
        self.read_events = self.unreadable = 0
        self._cluster, self._name, self._look_back = cluster, name, look_back
        self._open()

    @property
    def is_caught_up(self) -> bool:
        """Whether all that the topic held at the last look is read. If not, an end may be
        unseen."""
        marks = self._reader.bookmarks
        return all(marks[partition].offset >= end for partition, end in self._ends.items())

    def look(self) -> None:
        """Raises `UserError` if Kafka does not answer."""
        topic, known = self._cluster.topic(self._name), self._reader.topic
        if topic.partitions != known.partitions or topic.differs_from(known.id):
            self._reader.close()
            self._open()
        elif self.is_caught_up:
            self._ends = self._cluster.offsets_at(topic, END)

    def read(self) -> bool:
        """Returns whether anything came."""
        fetched = self._reader.read(_READ_BYTES)
        if fetched is None:
            return False
        for rejection in fetched.unreadable:
            self.unreadable += 1
            log.warning("skipped offset %s:%s: %s", *rejection.position[:2], rejection.detail)
        for value, (partition, offset, written) in zip(
            fetched.values, fetched.positions.tolist(), strict=True
        ):
            try:
                event = Event.from_json(value or b"")
                member = Member(event, _believed(written))
                _ = member.seen
            except ValueError as error:
                self.unreadable += 1
                log.warning("skipped offset %s:%s, which is no event: %s", partition, offset, error)
                continue
            self.read_events += 1
            known = self.members.get(event.id)
            self.members[event.id] = min(known or member, member, key=lambda each: each.written)
        self._forget()
        return True

    def _open(self) -> None:
        topic = self._cluster.topic(self._name)
        self._ends = self._cluster.offsets_at(topic, END)
        firsts = self._cluster.offsets_at(topic, max(now() - self._look_back, 0))
        marks = {p: Bookmark(topic.id, self._ends[p] if at < 0 else at) for p, at in firsts.items()}
        self._reader = LiveReader(Subscription(self._cluster, topic, None, True, False), marks)

    def _forget(self) -> None:
        oldest = now() - self._look_back
        if len(self.members) > MOST_EVENTS:
            log.warning("over %s recent events: the oldest are forgotten", f"{MOST_EVENTS:,}")
            oldest = sorted(each.written for each in self.members.values())[-MOST_EVENTS * 3 // 4]
        self.members = {id_: each for id_, each in self.members.items() if each.written >= oldest}


def now() -> int:
    return round(1000 * time.time())


def _believed(stamp: int) -> int:
    """A writer's clock in the future must not hold its incident back."""
    return now() if stamp == ABSENT else min(stamp, now())
