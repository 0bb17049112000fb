"""The detector as a Bytewax operator, for people with a dataflow of their own."""

import logging
from collections.abc import Callable
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import operator
from bytewax.operators import KeyedStream, StatefulBatchLogic
from numpy.typing import ArrayLike

from gsr_core import Change, Detector, Settings

OnError = Callable[[ArrayLike, ValueError], None]


def _warn(vector: ArrayLike, error: ValueError) -> None:
    logging.getLogger("gsr").warning("skipped a vector: %s", error)


class _Logic(StatefulBatchLogic[ArrayLike, Change, bytes]):
    def __init__(self, detector: Detector, on_error: OnError) -> None:
        self._detector, self._on_error = detector, on_error

    def on_batch(self, values: list[ArrayLike]) -> tuple[list[Change], bool]:
        rows: Any = [value if hasattr(value, "__len__") else [value] for value in values]
        try:
            return self._detector.update(rows), self.RETAIN
        except ValueError as error:  # nothing was taken, so the culprit can be searched for
            if len(values) == 1:
                self._on_error(values[0], error)
                return [], self.RETAIN
        return [change for v in values for change in self.on_batch([v])[0]], self.RETAIN

    def snapshot(self) -> bytes:
        return self._detector.to_bytes()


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
        keyed_stream: Keys with vectors of numbers. A key's first vector sets its length.
        settings: The detection settings.
        on_error: Called with each vector that cannot be used, and why. The vector is then skipped.
            By default a warning is logged.
    """
    chosen = settings or Settings()

    def build(saved: bytes | None) -> _Logic:
        return _Logic(Detector.from_bytes(saved, chosen) if saved else Detector(chosen), on_error)

    return op.stateful_batch("detect", keyed_stream, build)
