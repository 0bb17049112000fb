"""The detector as a Bytewax operator, for people with a dataflow of their own."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import operator
from bytewax.operators import KeyedStream, StatefulBatchLogic

from gsr_core import Change, Detector, Settings
from gsr_core.moments import is_time
from gsr_core.rows import as_rows

OnError = Callable[[Any, ValueError], None]

_State = bytes | tuple[bytes, list[Any]]
"""The detector, with the records that are held, if there are any. This is a stored format."""

_AGREEING_VECTORS = 10
_MOST_HELD = 1000
_NAMED = -1  # Stands for the length of a record with named fields, whose real length may vary.


def _warn(record: Any, error: ValueError) -> None:
    logging.getLogger("gsr").warning("skipped a vector: %s", error)


def _split(record: Any, time_field: str | None) -> tuple[Any, Any]:
    """A record's time, or None, and its values: a vector or a mapping."""
    time = None
    if type(record) is tuple and len(record) == 2 and _has_a_time_first(record):
        time, record = record
    if isinstance(record, Mapping):
        if time_field is not None:
            if time_field not in record:
                raise ValueError(f"it has no field {time_field!r}")
            time = record[time_field]
            record = {name: value for name, value in record.items() if name != time_field}
        return time, record
    # A lone number is a vector of one, and None a vector of one missing value.
    is_sequence = hasattr(record, "__len__") and getattr(record, "ndim", 1) > 0
    return time, record if is_sequence else [record]


def _has_a_time_first(pair: tuple[Any, Any]) -> bool:
    """Whether a pair is a time and a vector. Two plain numbers are just a vector."""
    return is_time(pair[0]) or (hasattr(pair[1], "__len__") and not isinstance(pair[1], str))


class _Logic(StatefulBatchLogic[Any, Change, _State]):
    """Holds a key's first records until enough agree on a shape, and then detects."""

    def __init__(
        self, detector: Detector, held: list[Any], on_error: OnError, time_field: str | None
    ) -> None:
        self._detector = detector
        self._held = held
        self._on_error = on_error
        self._time_field = time_field
        # No change is found during the warm-up, so holding these records delays no change.
        self._quorum = min(_AGREEING_VECTORS, detector.settings.warmup)

    def on_batch(self, values: list[Any]) -> tuple[list[Change], bool]:
        start = 0
        changes: list[Change] = []
        while start < len(values) and self._detector.count < self._quorum:
            self._hold(values[start])
            changes += self._release_if_agreed(self._quorum)
            start += 1
        return changes + self._detect(values[start:]), self.RETAIN

    def on_eof(self) -> tuple[list[Change], bool]:
        """No more may come, so the commonest shape wins, and the others are reported."""
        return self._release_if_agreed(quorum=1) if self._held else [], self.RETAIN

    def snapshot(self) -> _State:
        packed = self._detector.to_bytes()
        return (packed, list(self._held)) if self._held else packed

    def _length(self, record: Any) -> int:
        """That of its vector, or `_NAMED`."""
        _, values = _split(record, self._time_field)
        return _NAMED if isinstance(values, Mapping) else len(values)

    def _hold(self, record: Any) -> None:
        try:
            if self._length(record) != _NAMED:
                _, vector = _split(record, self._time_field)
                as_rows([vector], allow_missing=self._detector.settings.missing == "impute")
        except ValueError as error:
            self._on_error(record, error)
            return
        self._held.append(record)
        if len(self._held) > _MOST_HELD:
            self._on_error(self._held.pop(0), ValueError("its key's vectors agree on no length"))

    def _release_if_agreed(self, quorum: int) -> list[Change]:
        detector = self._detector
        lengths = Counter(self._length(record) for record in self._held if record is not None)
        # A resumed detector may have taken a few records already.
        own_length = _NAMED if detector.names else detector.dimension or 0
        lengths[own_length] += detector.count
        [(length, votes)] = lengths.most_common(1)
        if votes < quorum:
            return []
        if length != own_length:
            self._detector = Detector(detector.settings)
        held, self._held = self._held, []
        fitting = []
        for record in held:
            if (given := self._length(record)) == length:
                fitting.append(record)
            else:
                wanted, given_text = (_describe(each) for each in (length, given))
                self._on_error(
                    record, ValueError(f"rows must have {wanted} values, not {given_text}")
                )
        return self._detect(fitting)

    def _detect(self, records: list[Any]) -> list[Change]:
        if not records:
            return []
        try:
            times, values = zip(*(_split(each, self._time_field) for each in records), strict=True)
            timeless = sum(time is None for time in times)
            if 0 < timeless < len(times):
                raise ValueError("they must be taken one by one")
            return self._detector.update(list(values), None if timeless else list(times))
        except ValueError as error:  # Nothing was taken, so retry the records one by one.
            if len(records) == 1:
                self._on_error(records[0], error)
                return []
        return [change for record in records for change in self._detect([record])]


def _describe(length: int) -> str:
    return "named" if length == _NAMED else str(length)


@operator
def detect_changes(
    step_id: str,
    keyed_stream: KeyedStream[Any],
    settings: Settings | None = None,
    on_error: OnError = _warn,
    time_field: str | None = None,
) -> KeyedStream[Change]:
    """Run one detector per key: `(key, record)` in, `(key, Change)` out.

    Its state takes part in Bytewax's recovery. State made under other settings is refused.

    >>> import numpy as np
    >>> from bytewax.dataflow import Dataflow
    >>> from bytewax.testing import TestingSink, TestingSource, run_main
    >>> rows = np.random.default_rng(0).normal(size=(800, 8))
    >>> rows[600:] += 2
    >>> flow, found = Dataflow("example"), []
    >>> vectors = op.input("in", flow, TestingSource([("pump-7", row) for row in rows]))
    >>> op.output("out", detect_changes("gsr", vectors, Settings()), TestingSink(found))
    >>> run_main(flow)
    >>> [(key, change.kind, change.change_index) for key, change in found]
    [('pump-7', 'mean', 600)]

    Args:
        step_id: A name that is unique in the dataflow.
        keyed_stream: Keys with records: vectors of numbers, mappings of named fields, or pairs of a
            time and one of those. A key's length is the first that ten of its vectors have, and its
            fields are those of its first ten mappings. So odd ones at its start decide nothing.
        settings: The detection settings.
        on_error: Called with each record that cannot be used, and why. The record is then skipped.
            By default a warning is logged.
        time_field: The field of a mapping that holds its time. A `datetime` is found without it.
    """
    chosen = settings or Settings()

    def build(saved: _State | None) -> _Logic:
        if saved is None:
            return _Logic(Detector(chosen), [], on_error, time_field)
        packed, held = (saved, []) if isinstance(saved, bytes) else saved
        return _Logic(Detector.from_bytes(packed, chosen), held, on_error, time_field)

    return op.stateful_batch("detect", keyed_stream, build)
