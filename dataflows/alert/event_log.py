"""The recent events, read from their topic. It is all the state that `gsr alert` has."""

import threading
import time

from connectors.errors import UserError, log
from connectors.events import Event
from connectors.kafka.cluster import END, Cluster, Topic
from connectors.kafka.live_reader import LiveReader, Subscription
from connectors.kafka.reader import Bookmark
from connectors.records import ABSENT
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.timed_event import TimedEvent

MOST_EVENTS = 200_000

_READ_BYTES = 8 * 2**20
# Dropping old events means folding the rest again, so it is seldom done.
_FORGETTINGS_PER_LOOK_BACK = 4


class EventLog:
    def __init__(self, cluster: Cluster, name: str, settings: FoldSettings) -> None:
        self.fold = Fold(settings)
        self.lock = threading.Lock()
        """Other threads must hold this while they read `fold`."""
        self.read_events = self.unreadable = 0
        self._cluster, self._name, self._look_back = cluster, name, settings.look_back
        self._reader: LiveReader | None = None
        self._ends: dict[int, int] = {}
        self._forgot_at = self._ends_seen_at = now()
        self.kafka_answers = True
        self.as_of: int | None = None
        """All events that were written before this time are in the fold."""

    @property
    def has_topic(self) -> bool:
        return self._reader is not None

    @property
    def is_caught_up(self) -> bool:
        """Whether the topic has been read to its last known end.

        If not, a recovery may be unread.
        """
        if self._reader is None:
            return False
        marks = self._reader.bookmarks
        return all(marks[partition].offset >= end for partition, end in self._ends.items())

    def look(self) -> None:
        """Fetch the topic and its end offsets. Raises `UserError` if Kafka does not answer."""
        try:
            self._look()
        except UserError:
            self.kafka_answers = False
            raise
        self.kafka_answers = True

    def _look(self) -> None:
        if self._reader is None:
            if not self._cluster.lacks_topic(self._name):
                self._open(self._cluster.topic(self._name))
            return
        topic, known = self._cluster.topic(self._name), self._reader.topic
        if topic.partitions != known.partitions or topic.differs_from(known.id):
            self._reader.close()
            self._reader = None
            self._open(topic)
        elif self.is_caught_up:
            self._find_ends(topic)

    def _find_ends(self, topic: Topic) -> None:
        asked_at = now()
        self._ends, self._ends_seen_at = self._cluster.offsets_at(topic, END), asked_at

    def read(self) -> bool:
        """Returns whether anything came."""
        if self.is_caught_up:
            self.as_of = self._ends_seen_at
        fetched = self._reader.read(_READ_BYTES) if self._reader else None
        if fetched is None:
            return False
        for rejection in fetched.unreadable:
            self.unreadable += 1
            log.warning("skipped offset %s:%s: %s", *rejection.position[:2], rejection.detail)
        events = []
        for value, (partition, offset, written) in zip(
            fetched.values, fetched.positions.tolist(), strict=True
        ):
            try:
                events.append(TimedEvent.of(Event.from_json(value or b""), _believed(written)))
            except ValueError as error:
                self.unreadable += 1
                log.warning("skipped offset %s:%s, which is no event: %s", partition, offset, error)
        self.read_events += len(events)
        with self.lock:
            self.fold.take(events)
        self._forget()
        return True

    def _open(self, topic: Topic) -> None:
        self._find_ends(topic)
        firsts = self._cluster.offsets_at(topic, max(now() - self._look_back, 0))
        marks = {p: Bookmark(topic.id, self._ends[p] if at < 0 else at) for p, at in firsts.items()}
        self._reader = LiveReader(Subscription(self._cluster, topic, None, True, False), marks)

    def _forget(self) -> None:
        is_full = len(self.fold.events) > MOST_EVENTS
        if not is_full and now() < self._forgot_at + self._look_back / _FORGETTINGS_PER_LOOK_BACK:
            return
        oldest = now() - self._look_back
        kept = [timed for timed in self.fold.events.values() if timed.written >= oldest]
        if is_full:
            log.warning("over %s recent events: the oldest are forgotten", f"{MOST_EVENTS:,}")
            kept = sorted(kept, key=lambda timed: timed.written)[-MOST_EVENTS * 3 // 4 :]
        fold = Fold(self.fold.settings)
        fold.take(kept)
        with self.lock:
            self.fold, self._forgot_at = fold, now()


def now() -> int:
    return round(1000 * time.time())


def _believed(stamp: int) -> int:
    """Clamp a timestamp to the present, or a writer's fast clock would delay its incident."""
    return now() if stamp == ABSENT else min(stamp, now())
