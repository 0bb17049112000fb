"""The records before and after a change of many channels, projected onto a plane."""

import warnings
from typing import Any

import numpy as np

from connectors.events import Event
from dataflows.report.traces import Buckets
from gsr_core.compiled import Floats

_MOST_A_SIDE = 300
_FEWEST_BEFORE = 10
_CLIP = 5.0  # in standard deviations


def project(event: Event, rows: Buckets) -> dict[str, Any] | None:
    """Each side's points and record numbers. `rows` have all channels except categories.

    The x axis points from the earlier records to the examples. The y axis is the first principal
    component of the residuals. None if the event has no examples, or their rows are not available.
    """
    began, seen = event.change.index, event.detected.index
    before, after = rows.between(began - _MOST_A_SIDE, began), rows.between(began, seen + 1)
    is_example = np.isin(after.first, [example.index for example in event.examples])
    if not is_example.any() or len(before.first) < _FEWEST_BEFORE or rows.low.shape[1] < 2:
        return None
    with warnings.catch_warnings(action="ignore"):  # A channel may be missing, or constant.
        centre = np.nanmean(before.low, axis=0)
        deviation = np.nanstd(np.vstack([before.low, after.low]), axis=0)
        old, new = (
            np.clip(np.nan_to_num((side.low - centre) / deviation), -_CLIP, _CLIP)
            for side in (before, after)
        )

    across = _principal_direction(new[is_example])
    across *= np.sign(new[is_example].sum(axis=0) @ across) or 1
    both = np.vstack([old, new])
    up = _principal_direction(both - np.outer(both @ across, across))
    is_drawn = np.arange(len(new)) % (1 + len(new) // _MOST_A_SIDE) == 0

    def points(scores: Floats, records: Floats) -> list[list[float]]:
        return [
            (scores @ across).round(2).tolist(),
            (scores @ up).round(2).tolist(),
            records.tolist(),
        ]

    return {
        "before": points(old, before.first),
        "after": points(new[is_drawn], after.first[is_drawn]),
        "examples": points(new[is_example], after.first[is_example]),
    }


def _principal_direction(rows: Floats) -> Floats:
    """The first right singular vector, computed from the rows' Gram matrix, which is smaller."""
    direction = np.linalg.eigh(rows @ rows.T)[1][:, -1] @ rows
    return np.asarray(direction / (np.linalg.norm(direction) or 1))
