"""Reads the rows around an event back from the input topic, within a fixed budget."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from connectors.events import Event, spoken_name
from connectors.formats import make_decoder
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.range_reader import RangeReader
from connectors.records import ABSENT, Fetched, Indexes, names_of
from dataflows.config import AlertConfig
from dataflows.incidents.timed_event import moment
from dataflows.pipeline.batches import PULSE_BYTES, Batch
from dataflows.pipeline.event_time.clocks import Clocks
from dataflows.pipeline.event_time.intervals import Intervals
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.key.shared import Taken
from dataflows.pipeline.preparation import timing_of
from dataflows.pipeline.routing import Router
from dataflows.pipeline.rows import layouts
from dataflows.pipeline.tally import Tally
from dataflows.report.closeups import AFTER, BEFORE
from dataflows.report.content import MOST_CHANNELS

MOST_SECONDS, MOST_BYTES = 10.0, 256 * 2**20
"""For one event."""

_DRIFT_ROWS, _MOST_ROWS = 3000, 10_000
_FIRST_REACH, _FURTHEST_AHEAD = 2000, 500_000  # In offsets.
_READ_BYTES = 4 * 2**20
_NEVER_LATE = 2**50


class Around(NamedTuple):
    taken: Taken | None
    notice: str = ""


class RecordReader:
    """Reads the input topic ever further around one event, until its key has rows enough."""

    def __init__(self, config: AlertConfig, cluster: Cluster, event: Event) -> None:
        self._cluster, self._event = cluster, event
        self._names, self._sums = config.input_topics(), config.sum
        self._decoder = make_decoder(config.record_format(has_intervals=bool(config.every)))
        self._every = timing_of(config, self._decoder.format).every
        self._deadline, self._bytes_left = time.monotonic() + MOST_SECONDS, MOST_BYTES

    def read(self) -> Around:
        """Raises `UserError` if Kafka does not answer."""
        event = self._event
        place = event.change if event.kind == "silent" else event.detected
        if place.partition is None or place.offset is None:
            return Around(None, "This event does not say where its records are.")
        topic = self._cluster.topic(place.topic or self._names[0])
        first, end = self._cluster.bounds(topic).get(place.partition, (0, 0))
        if not first <= place.offset < end:
            return Around(None, "Its records have expired from the input topic.")
        wanted = (
            _DRIFT_ROWS if event.pattern == "drift" else BEFORE + place.index - event.change.index
        )
        best, reach = None, _FIRST_REACH
        while True:
            start, stop = max(place.offset - reach, first), min(place.offset + reach // 2, end)
            batches = self._batches(topic, place.partition, start, stop)
            if self._is_spent:
                return Around(best, "Only a little could be read of so busy a topic.")
            if (taken := self._rows(batches, place.index, place.offset, moment(place))) is None:
                return Around(None, "Its records are not there: give gsr alert the job's settings.")
            best, before = taken, place.index - taken.first_index
            is_short, after = before < min(wanted, place.index), len(taken.rows) - before
            # A key that has stopped has no later rows, however far one reads.
            needs_later = stop < end and 1 < after < AFTER and reach < _FURTHEST_AHEAD
            if not (is_short and start > first) and not needs_later:
                has_expired = is_short and first > 0
                return Around(best, "Earlier records have expired from the topic." * has_expired)
            reach *= 4

    @property
    def _is_spent(self) -> bool:
        return self._bytes_left < 0 or time.monotonic() > self._deadline

    def _batches(self, topic: Topic, partition: int, start: int, stop: int) -> list[Batch]:
        """Under --every, a key's readings of the same moments may be in any other partition."""
        router = Router(self._decoder.format, Tally(), Clocks(Timing()))
        batches, written = list[Batch](), list[int]()

        def take(blocks: Iterator[Fetched]) -> None:
            for fetched in blocks:
                written.extend(fetched.positions[[0, -1], 2].tolist())
                for _, item in router.route(self._decoder.decode(fetched)):
                    if isinstance(item, Batch) and item.key == self._event.key:
                        batches.append(item._replace(values=[]))

        take(self._fetch(topic, {partition: (start, stop)}))
        if self._every and written and min(written) != ABSENT:
            since, until = min(written), max(written) + 1
            for other in map(self._cluster.topic, self._names):
                bounds = self._cluster.bounds(other)
                edges = [self._cluster.offsets_at(other, at) for at in (since, until)]
                ranges = {
                    p: (edges[0][p], end if edges[1][p] < 0 else edges[1][p])
                    for p, (_, end) in bounds.items()
                    if edges[0][p] >= 0 and (other.name, p) != (topic.name, partition)
                }
                take(self._fetch(other, ranges))
        return batches

    def _fetch(self, topic: Topic, ranges: dict[int, tuple[int, int]]) -> Iterator[Fetched]:
        every = dict.fromkeys(range(topic.partitions), (0, 0)) | ranges
        reader = RangeReader(self._cluster, topic, every, self._decoder.format.has_schemas)
        try:
            while reader.unfinished and not self._is_spent:
                if fetched := reader.read(_READ_BYTES):
                    self._bytes_left -= sum(len(value or b"") for value in fetched.values)
                    yield fetched
                time.sleep(reader.rest)
        finally:
            reader.close()

    def _rows(self, batches: list[Batch], index: int, offset: int, stamp: int) -> Taken | None:
        """The rows as the detector got them. The one at `offset` or `stamp` is number `index`."""
        event = self._event
        batches = self._as_intervals(batches) if self._every else batches
        known = (n for batch in batches for shape in batch.shapes for n in names_of(shape.layout))
        layout = tuple(dict.fromkeys([*(c.name for c in event.channels), *known]))[:MOST_CHANNELS]
        if not batches:
            return None
        fitted = [layouts.fit(batch, layout) for batch in batches]
        rows = np.concatenate([each.rows for each in fitted])
        for c, name in enumerate(layout):
            if spoken_name(name, is_counter=True) in event.summary:
                lasts = np.concatenate(
                    [e.lasts[:, c] if self._every else e.rows[:, c] for e in fitted]
                )
                rises = np.diff(lasts, prepend=np.nan)
                rows[:, c] = np.where(rises >= 0, rises, np.nan)
        places: Indexes = np.frombuffer(b"".join(b.positions for b in batches), "<i8").reshape(
            -1, 3
        )
        found = np.flatnonzero(places[:, 2] == stamp if self._every else places[:, 1] == offset)
        if not len(found):
            return None
        at = int(found[0])
        kept = slice(max(at - min(index, _MOST_ROWS), 0), at + 4 * AFTER)
        columns = np.flatnonzero(
            ~np.isnan(rows[kept]).all(axis=0) | (np.arange(len(layout)) < len(event.channels))
        )
        rows, names = rows[kept][:, columns], tuple(layout[c] for c in columns)
        scores, first = np.full(len(rows), np.nan), index - (at - kept.start)
        return Taken(event.key, first, names, rows, places[kept].tobytes(), scores, [event])

    def _as_intervals(self, batches: list[Batch]) -> list[Batch]:
        """With no clocks and a lateness without end, every reading goes to its interval."""
        intervals, timing = (
            Intervals(self._every, sums=self._sums),
            Timing(self._every, _NEVER_LATE),
        )
        for batch in batches:
            dated = batch.stamps != ABSENT
            if dated.any():
                kept = batch.only(dated)
                list(intervals.add(kept._replace(pulses=bytes(PULSE_BYTES * kept.length)), timing))
        return list(intervals.close_all(self._event.key))
