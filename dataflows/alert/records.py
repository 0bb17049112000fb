"""Finds the rows around an event in the input topic, as the job's detectors got them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from connectors.events import Event, Place, spoken_name
from connectors.formats import make_decoder
from connectors.kafka.cluster import Cluster
from connectors.records import ABSENT, Indexes, names_of
from dataflows.alert.sampling import Block, Sampler
from dataflows.config import AlertConfig
from dataflows.incidents.timed_event import moment
from dataflows.pipeline.batches import PARTITION_TIME_BYTES, Batch
from dataflows.pipeline.event_time.intervals import Filled, Intervals
from dataflows.pipeline.rows import layouts
from dataflows.pipeline.timing_flags import timing_of
from dataflows.report.content import MOST_CHANNELS
from dataflows.report.event_plots import margins
from dataflows.report.off_periods import OffPeriod
from dataflows.report.traces import Buckets
from gsr_core.compiled import Floats

_FIRST_REACH = 1000  # In offsets.
_ROWS_TO_MEASURE = 60  # So many rows are enough to estimate the offsets per row of the key.
_SPARE = 1.25  # That is only an estimate, so a little more is read.
_NEVER_LATE = 2**50


class NoRecordsError(Exception):
    """Its text says why, for the page to show."""


class _Rows(NamedTuple):
    values: Floats
    positions: Indexes
    """(rows, 3): the partition, the offset and the time."""


class Records:
    """The records from before an event's channel went off until after it came back, or until now.

    The constructor reads them. It raises `NoRecordsError`, or `UserError` if Kafka does not answer.
    """

    def __init__(
        self,
        config: AlertConfig,
        cluster: Cluster,
        event: Event,
        period: OffPeriod,
        wants_other_key: Callable[[bytes], bool] | None = None,
    ) -> None:
        self._event, self._period, self._config = event, period, config
        # The anchor is the one record known to belong to the event. For a silence, the last before
        # it.
        self._anchor = anchor = event.change if event.kind == "silent" else event.detected
        if anchor.partition is None or anchor.offset is None:
            raise NoRecordsError("This event does not say where its records are.")
        self._offset = anchor.offset
        self._decoder = decoder = make_decoder(
            config.record_format(has_intervals=bool(config.every))
        )
        timing = timing_of(config, decoder.format)
        # With no clocks and a lateness without end, every reading goes to its interval.
        self._every, self._timing = timing.every, timing._replace(lateness=_NEVER_LATE)

        def wants_key(key: bytes) -> bool:
            return key == event.key or bool(wants_other_key and wants_other_key(key))

        names = config.input_topics()
        own = cluster.topic(anchor.topic or names[0]), anchor.partition
        # Under --every, one key's readings may be in any partition.
        others = [*map(cluster.topic, names)] if self._every or wants_other_key else []
        self._sampler = Sampler(cluster, decoder, own, others, wants_key)
        self._span = self._read_span(self._read_around_anchor())
        self._runs = self._sampler.runs()

    @property
    def keys(self) -> list[bytes]:
        return list(dict.fromkeys(key for run in self._runs for key in run.batches))

    @property
    def newest_time(self) -> int | None:
        """The newest time of any key. A silence that still lasts is drawn up to it."""
        return None if self._sampler.newest_time == ABSENT else self._sampler.newest_time

    def channels(self, most: int | None = MOST_CHANNELS) -> list[str]:
        """The channels of the event's key, with the event's own first."""
        batches = (batch for run in self._runs for batch in run.batches.get(self._event.key, []))
        known = (n for batch in batches for shape in batch.shapes for n in names_of(shape.layout))
        own = (channel.name for channel in self._event.channels)
        return list(dict.fromkeys([*own, *known]))[:most]

    def without_categories(self, names: list[str]) -> list[str]:
        categories = self._decoder.selection.named("--categories", names)
        return [name for c, name in enumerate(names) if c not in categories]

    def of_event(self, names: Sequence[str]) -> tuple[Buckets, list[list[int]]]:
        """The key's rows, numbered as in its events, and the spans of time that were not read."""
        parts = self._parts(self._event.key, names, self._runs)
        rows = _joined(parts)
        at = self._row_of_anchor(rows)
        buckets = Buckets.of_rows(self._anchor.index - at, rows.positions[:, 2], rows.values)
        if len(parts) == 1:
            return buckets.between(*self._span), []
        if buckets.is_dated:
            times = [part.positions[[0, -1], 2].tolist() for part in parts]
            return buckets, [[times[i][1], times[i + 1][0]] for i in range(len(times) - 1)]
        # Without times, the rows beyond an unread stretch cannot be placed.
        edges = np.cumsum([0, *(len(part.values) for part in parts)])
        after = int(np.searchsorted(edges, at, "right"))
        return buckets.part(slice(edges[after - 1], edges[after])), []

    def of_other_key(self, key: bytes, name: str) -> Buckets | None:
        parts = self._parts(key, [name], self._runs)
        if not parts:
            return None
        rows = _joined(parts)
        return Buckets.of_rows(0, rows.positions[:, 2], rows.values)

    def notices(self) -> list[str]:
        """Notes for the page on what is left out, and why."""
        sampler, (start, stop), found = self._sampler, self._wanted_offsets, []
        if start < sampler.first > 0:
            found.append("Earlier records have expired from the topic.")
        start, stop = max(start, sampler.first), min(stop, sampler.end)
        read = sum(max(min(run.stop, stop) - max(run.start, start), 0) for run in self._runs)
        if read < stop - start:
            share = max(100 * read // (stop - start), 1)
            found.append(f"The topic is so busy that only {share}% of this span was read.")
        return found

    def _read_around_anchor(self) -> float:
        """Returns the number of offsets per row of the event's key."""
        sampler, offset = self._sampler, self._offset
        if offset < sampler.first:
            raise NoRecordsError("Its records have expired from the input topic.")
        read, reach = 0, _FIRST_REACH
        while True:
            if read:
                sampler.read(offset - reach, offset - read)
                sampler.read(offset + read, offset + reach)
            else:
                sampler.read(offset - reach, offset + reach)
            runs = sampler.runs()
            if not runs and sampler.is_spent:
                raise NoRecordsError("Kafka was too slow to give its records.")
            rows = _joined(self._parts(self._event.key, [""], runs))
            rows_before = self._row_of_anchor(rows)
            is_all = runs[0].start == sampler.first
            if rows_before >= _ROWS_TO_MEASURE or is_all or reach >= sampler.block_size:
                return max(offset - runs[0].start, 1) / max(rows_before, 1)
            if sampler.is_spent:
                return float(reach)
            read, reach = reach, 4 * reach

    def _read_span(self, offsets_a_row: float) -> tuple[float, float]:
        """Returns the [start, end) of the rows to draw."""
        period, sampler = self._period, self._sampler
        began = self._offset_of(period.began, offsets_a_row)
        ended = self._offset_of(period.ended, offsets_a_row) if period.ended else sampler.end
        rows_off = round((ended - began) / offsets_a_row)
        if period.ended and self._event.kind != "silent":
            rows_off = period.ended.index - period.began.index
        before, after = margins(self._event, rows_off)
        start = began - round(_SPARE * before * offsets_a_row)
        stop = max(ended, self._offset) + round(_SPARE * after * offsets_a_row)
        self._wanted_offsets = start, stop
        sampler.widen_to(start, stop)
        end = max(period.ended.index, self._anchor.index) + after if period.ended else np.inf
        return period.began.index - before, end

    def _offset_of(self, place: Place, offsets_a_row: float) -> int:
        """In the anchor's partition. For a place elsewhere, it is an estimate."""
        anchor = self._anchor
        is_beside = (place.topic, place.partition) == (anchor.topic, anchor.partition)
        if is_beside and place.offset is not None:
            return place.offset
        return self._offset + round((place.index - anchor.index) * offsets_a_row)

    def _row_of_anchor(self, rows: _Rows) -> int:
        """The anchor's row.

        More than its offset must match, since a recreated topic reuses offsets.
        """
        _, offsets, stamps = rows.positions.T
        is_anchor = stamps == (moment(self._anchor) if self._anchor.timestamp else ABSENT)
        if not self._every:
            is_anchor &= (offsets == self._offset) & (
                rows.positions[:, 0] == self._anchor.partition
            )
        if not is_anchor.any():
            raise NoRecordsError(
                "Its records are not where the event says. Either the input topic has been made "
                "anew, or gsr alert lacks the job's settings."
            )
        return int(is_anchor.argmax())

    def _parts(self, key: bytes, names: Sequence[str], runs: list[Block]) -> list[_Rows]:
        """One for each run that has rows of the key."""
        parts = (self._rows(key, names, run, run is runs[-1]) for run in runs if key in run.batches)
        return [part for part in parts if len(part.values)]

    def _rows(self, key: bytes, names: Sequence[str], run: Block, is_newest: bool) -> _Rows:
        batches = run.batches[key]
        batches = self._as_intervals(key, batches, is_newest) if self._every else batches
        if not batches:
            return _joined([])
        fitted = [layouts.fit(batch, tuple(names)) for batch in batches]
        values = np.concatenate([each.rows for each in fitted])
        for c, name in enumerate(names):
            if name and spoken_name(name, is_counter=True) in self._event.summary:
                totals = [(each.lasts if self._every else each.rows)[:, c] for each in fitted]
                increases = np.diff(np.concatenate(totals), prepend=np.nan)
                values[:, c] = np.where(increases >= 0, increases, np.nan)
        positions = np.frombuffer(b"".join(b.positions for b in batches), "<i8").reshape(-1, 3)
        if not self._every:
            return _Rows(values, positions)
        # The first and the last interval may have been read only in part.
        is_whole = positions[:, 2] == moment(self._anchor)
        is_whole[1:-1] = True
        return _Rows(values[is_whole], positions[is_whole])

    def _as_intervals(self, key: bytes, batches: list[Batch], is_newest: bool) -> list[Batch]:
        """If these are the newest readings, an idle key's counts go on as zeros after them."""
        config, timing = self._config, self._timing
        intervals = Intervals(self._every, sums=config.sum, holds=config.hold)
        for batch in batches:
            dated = batch.stamps != ABSENT
            if dated.any():
                kept = batch.only(dated)
                zeros = bytes(PARTITION_TIME_BYTES * kept.length)  # A sample has no such clock.
                list(intervals.add(kept._replace(partition_times=zeros), timing))
        present = max(self._sampler.newest_time, moment(self._anchor) + self._every)
        until_now = intervals.close_until(key, present, timing) if is_newest else ()
        made = [*until_now, *intervals.close_all(key, timing)]
        return [each.rows if isinstance(each, Filled) else each for each in made]


def _joined(parts: list[_Rows]) -> _Rows:
    if not parts:
        return _Rows(np.empty((0, 0)), np.empty((0, 3), np.int64))
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))
