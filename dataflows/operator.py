"""The detector as a Bytewax operator, for people with a dataflow of their own."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import operator
from bytewax.operators import KeyedStream, StatefulBatchLogic
from numpy.typing import ArrayLike

from gsr_core import Change, Detector, Settings
from gsr_core.rows import as_rows

OnError = Callable[[ArrayLike, ValueError], None]

_State = bytes | tuple[bytes, list[ArrayLike]]
"""The detector, with the vectors that are held, if there are any. This is a stored format."""

_AGREEING_VECTORS = 10
_MOST_HELD = 1000


def _warn(vector: ArrayLike, error: ValueError) -> None:
    logging.getLogger("gsr").warning("skipped a vector: %s", error)


def _as_vector(value: ArrayLike) -> Any:
    """A lone number is a vector of one, and None a vector of one missing value."""
    is_sequence = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return value if is_sequence else [value]


class _Logic(StatefulBatchLogic[ArrayLike, Change, _State]):
    """Holds a key's first vectors until enough agree on a length, and then detects."""

    def __init__(self, detector: Detector, held: list[ArrayLike], on_error: OnError) -> None:
        self._detector = detector
        self._held = held
        self._on_error = on_error
        # No change is found during the warm-up, so holding delays none.
        self._quorum = min(_AGREEING_VECTORS, detector.settings.warmup)

    def on_batch(self, values: list[ArrayLike]) -> tuple[list[Change], bool]:
        start = 0
        changes: list[Change] = []
        while start < len(values) and self._detector.count < self._quorum:
            self._hold(values[start])
            changes += self._release_if_agreed(self._quorum)
            start += 1
        return changes + self._detect(values[start:]), self.RETAIN

    def on_eof(self) -> tuple[list[Change], bool]:
        """No more may come, so the commonest length wins, and the others are reported."""
        return self._release_if_agreed(quorum=1) if self._held else [], self.RETAIN

    def snapshot(self) -> _State:
        packed = self._detector.to_bytes()
        return (packed, list(self._held)) if self._held else packed

    def _hold(self, value: ArrayLike) -> None:
        try:
            as_rows([_as_vector(value)], allow_missing=self._detector.settings.missing == "impute")
        except ValueError as error:
            self._on_error(value, error)
            return
        self._held.append(value)
        if len(self._held) > _MOST_HELD:
            self._on_error(self._held.pop(0), ValueError("its key's vectors agree on no length"))

    def _release_if_agreed(self, quorum: int) -> list[Change]:
        detector = self._detector
        lengths = Counter(len(_as_vector(value)) for value in self._held if value is not None)
        # A resumed detector may have taken a few vectors already.
        lengths[detector.dimension or 0] += detector.count
        [(length, votes)] = lengths.most_common(1)
        if votes < quorum:
            return []
        if length != detector.dimension:
            self._detector = Detector(detector.settings)
        held, self._held = self._held, []
        fitting = []
        for value in held:
            if (own_length := len(_as_vector(value))) == length:
                fitting.append(value)
            else:
                error = ValueError(f"rows must have {length} values, not {own_length}")
                self._on_error(value, error)
        return self._detect(fitting)

    def _detect(self, values: list[ArrayLike]) -> list[Change]:
        try:
            return self._detector.update([_as_vector(value) for value in values])
        except ValueError as error:  # Nothing was taken, so the culprit can be searched for.
            if len(values) == 1:
                self._on_error(values[0], error)
                return []
        return [change for value in values for change in self._detect([value])]


@operator
def detect_changes(
    step_id: str,
    keyed_stream: KeyedStream[ArrayLike],
    settings: Settings | None = None,
    on_error: OnError = _warn,
) -> KeyedStream[Change]:
    """Run one detector per key: `(key, vector)` in, `(key, Change)` out.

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
        keyed_stream: Keys with vectors of numbers. A key's length is the first that ten of
            its vectors have, so odd ones at its start decide nothing.
        settings: The detection settings.
        on_error: Called with each vector that cannot be used, and why. The vector is then skipped.
            By default a warning is logged.
    """
    chosen = settings or Settings()

    def build(saved: _State | None) -> _Logic:
        if saved is None:
            return _Logic(Detector(chosen), [], on_error)
        packed, held = (saved, []) if isinstance(saved, bytes) else saved
        return _Logic(Detector.from_bytes(packed, chosen), held, on_error)

    return op.stateful_batch("detect", keyed_stream, build)
