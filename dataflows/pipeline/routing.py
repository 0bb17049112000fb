"""Checks what a source has decoded, and sorts it into one batch per key."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from connectors.errors import log
from connectors.formats import Format
from connectors.names import abridge
from connectors.records import (
    ABSENT,
    POSITION_BYTES,
    Decoded,
    Indexes,
    Position,
    Readings,
    Rejection,
    objects,
)
from dataflows.pipeline.batches import PARTITION_TIME_BYTES, Batch, Messages, routing_key
from dataflows.pipeline.event_time.backpressure import Backpressure
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.sentinel_watch import SentinelWatch
from dataflows.pipeline.tally import Tally
from dataflows.rules import Rulebook
from gsr_core.rows import MAX_MAGNITUDE

NO_KEY = ""
"""A rejection with this routing key bypasses the keys' step."""

_BYTES_PER_READING = 64  # beside its numbers and its message
_LARGEST = np.float64(MAX_MAGNITUDE)  # A plain float would overflow in single precision.

Routed = tuple[str, Batch | Rejection]


@dataclass
class Router:
    format: Format
    tally: Tally
    clocks: PartitionClocks
    rulebook: Rulebook = field(default_factory=Rulebook)
    backpressure: Backpressure = field(default_factory=Backpressure)
    sentinels: SentinelWatch = field(default_factory=SentinelWatch)

    def route(self, decoded: Decoded) -> list[Routed]:
        self.tally.tombstones += decoded.tombstones
        if self.rulebook.picks_keys:
            decoded = self._watched(decoded)
        # A key is sent its unusable records, so that `gsr inspect` can say why it is silent.
        is_keyed = self.format.keeps_message_keys
        items: list[Routed] = [
            self._refusal(each, is_keyed and each.reason not in ("no_key", "too_large"))
            for each in decoded.rejections
        ]
        if decoded.readings:
            readings, partition_times = self._usable(decoded.readings, decoded.messages, items)
            if len(readings.key_of):
                items += self._batches(readings, partition_times)
        return items

    def _watched(self, decoded: Decoded) -> Decoded:
        watches, readings = self.rulebook.watches, decoded.readings
        is_keyed = self.format.keeps_message_keys
        rejections = [r for r in decoded.rejections if not (is_keyed and r.key) or watches(r.key)]
        self.tally.ignored_records += len(decoded.rejections) - len(rejections)
        if readings:
            kept = np.flatnonzero(np.array([*map(watches, readings.keys)], bool)[readings.key_of])
            self.tally.ignored_records += len(readings.key_of) - len(kept)
            readings = readings.take(kept) if len(kept) else None
        return decoded._replace(readings=readings, rejections=rejections)

    def _usable(
        self, readings: Readings, messages: Indexes | None, items: list[Routed]
    ) -> tuple[Readings, Indexes | None]:
        timing = self.clocks.timing
        if self.format.missing_values:
            is_missing = np.isin(readings.numbers, self.format.missing_values)
            readings = readings._replace(numbers=np.where(is_missing, np.nan, readings.numbers))
        highest, lowest = (each.reduce(readings.numbers, initial=0) for each in (np.fmax, np.fmin))
        if max(highest, -lowest) > _LARGEST:
            is_huge, widths = np.abs(readings.numbers) > _LARGEST, readings.widths()
            spoiled = np.logical_or.reduceat(is_huge, np.cumsum(widths) - widths)
            readings = self._with_named_ones_missing(readings, is_huge, spoiled)
            detail = f"a value is infinite or beyond ±{MAX_MAGNITUDE:g}"
            readings = self._without(readings, spoiled, "not_finite", detail, items)
        if timing.every:
            undated = readings.positions[:, 2] == ABSENT
            detail = "it has no time, which --every needs: see --time-field"
            readings = self._without(readings, undated, "no_time", detail, items)
        if not len(readings.key_of):
            return readings, None
        self.tally.note_times(readings.positions[:, 2])
        if not timing.needs_clocks:
            return readings, None

        partition_times = self.clocks.observe(readings, messages)
        if timing.every:
            self.backpressure.note(readings, partition_times[:, 0])
            self.sentinels.note(readings)
        return readings, partition_times

    def _with_named_ones_missing(
        self, readings: Readings, is_huge: NDArray[np.bool_], spoiled: NDArray[np.bool_]
    ) -> Readings:
        """In a named record, treat a huge value as missing and keep the other fields. A vector with
        one stays unusable.

        The readings that are kept in this way are cleared in `spoiled`.
        """
        widths, numbers, names = readings.widths(), readings.numbers.copy(), dict[str, None]()
        starts = np.cumsum(widths) - widths
        for i in np.flatnonzero(spoiled).tolist():
            layout, own = (
                readings.shapes[readings.shape_of[i]].layout,
                slice(starts[i], starts[i] + widths[i]),
            )
            if not isinstance(layout, int) and not is_huge[own].all():
                numbers[own][is_huge[own]], spoiled[i] = np.nan, False
                names |= dict.fromkeys(itertools.compress(layout, is_huge[own]))
        if names:
            log.warning("infinite values count as missing, as in %s", abridge([*map(repr, names)]))
        return readings._replace(numbers=numbers)

    def _without(
        self,
        readings: Readings,
        refused: NDArray[np.bool_],
        reason: str,
        detail: str,
        items: list[Routed],
    ) -> Readings:
        if not refused.any():
            return readings
        letters = {}  # one for each message and key
        for i in np.flatnonzero(refused).tolist():
            key, position = readings.keys[readings.key_of[i]], readings.positions[i].tolist()
            value = b"" if readings.values is None else readings.values[i]
            letters[key, *position[:2]] = Rejection(key, value, Position(*position), reason, detail)
        items += [self._refusal(letter, True) for letter in letters.values()]
        return readings.take(np.flatnonzero(~refused))

    def _refusal(self, rejection: Rejection, is_for_key: bool) -> Routed:
        if not (is_for_key and rejection.key):
            return NO_KEY, rejection
        self.tally.bytes_routed += rejection.size
        return routing_key(rejection.key), rejection

    def _batches(self, unsorted: Readings, partition_times: Indexes | None) -> Iterator[Routed]:
        is_narrow = len(unsorted.keys) < 2**16  # NumPy sorts 16-bit codes by radix.
        order = np.argsort(unsorted.key_of.astype(np.uint16 if is_narrow else int), kind="stable")
        messages = unsorted.values
        readings = unsorted._replace(values=None).take(order)
        starts = np.flatnonzero(np.diff(readings.key_of, prepend=-1))
        edges = np.append(starts, len(order))
        bounds = np.concatenate([[0], np.cumsum(readings.widths())])
        is_mixed = len(readings.shapes) > 1
        shapes: list[Any] = objects(readings.shapes)[readings.shape_of].tolist() if is_mixed else []
        each_bound = bounds.tolist() if is_mixed else []
        precision: Literal["d", "f"] = "f" if readings.numbers.dtype == np.float32 else "d"
        numbers = readings.numbers.astype(precision, copy=False).data
        positions = readings.positions.tobytes()
        labels = None if readings.labels is None else readings.labels.tolist()
        texts = [] if readings.texts is None else readings.texts.tolist()
        clock_bytes = b"" if partition_times is None else partition_times[order].tobytes()
        each = _BYTES_PER_READING + numbers.nbytes // len(order)
        if messages is not None and len(messages):
            sampled = messages[:: 1 + len(messages) // 1000]
            each += sum(map(len, sampled)) // len(sampled)
        self.tally.bytes_routed += each * len(order)

        columns = readings.key_of[starts], starts, edges[1:], bounds[starts], bounds[edges[1:]]
        for code, start, end, first, last, disorder in np.column_stack(
            [*columns, _disorder(readings, starts)]
        ).tolist():
            own = shapes[start:end] if is_mixed else readings.shapes
            own = own[:1] if is_mixed and own.count(own[0]) == len(own) else own
            batch = Batch(
                readings.keys[code],
                own,
                each_bound[start : end + 1] if len(own) > 1 else [],
                numbers[first:last].tobytes(),
                positions[start * POSITION_BYTES : end * POSITION_BYTES],
                () if messages is None else Messages(messages, order[start:end]),
                clock_bytes[PARTITION_TIME_BYTES * start : PARTITION_TIME_BYTES * end],
                b"",
                labels and labels[start:end],
                each * (end - start),
                disorder,
                readings.has_own_times,
                precision,
                texts[start:end],
            )
            yield routing_key(batch.key), batch


def _disorder(readings: Readings, starts: Indexes) -> Indexes:
    """Count each key's readings that are out of order. Equal Kafka timestamps are not, since they
    have only whole milliseconds."""
    stamps, is_wrong = readings.positions[:, 2], np.zeros(len(readings.key_of), np.int64)
    is_wrong[1:] = (stamps[1:] != ABSENT) & (stamps[1:] < stamps[:-1] + readings.has_own_times)
    is_wrong[starts] = 0
    return np.add.reduceat(is_wrong, starts)
