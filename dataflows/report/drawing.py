"""Packs a key's course, and an event's close-up, into the bytes that the page draws them from."""

import base64
import warnings
import zlib
from typing import Any

import numpy as np

from connectors.records import ABSENT, names_of
from dataflows.report.closeups import Closeup
from dataflows.report.traces import Buckets, Trace
from dataflows.report.writing import label
from gsr_core.compiled import Floats

_FEWEST_BUCKETS = 8
_LARGEST_SINGLE = 3e38
_SPECTRUM_ROWS = 16  # Fewer show no rhythm.


def draw_course(trace: Trace, shown: list[int], most_bytes: int) -> dict[str, Any]:
    """Draw a key in as much detail as fits. A bucket keeps its extremes, so no spike is lost."""
    most = max(most_bytes // len(shown), _FEWEST_BUCKETS)
    while True:
        buckets = trace.buckets(most)
        drawn = _draw(buckets, shown, trace.width)
        size = sum(len(part) for part in drawn.values() if isinstance(part, str))
        if size <= most_bytes or len(buckets.first) <= _FEWEST_BUCKETS:
            return drawn | {"width": trace.width, "channels": len(names_of(trace.layout))}
        most = max(min(len(buckets.first) * most_bytes // size, most - 1), _FEWEST_BUCKETS)


def _draw(buckets: Buckets, shown: list[int], width: int) -> dict[str, Any]:
    low, high = buckets.low[:, shown], buckets.high[:, shown]
    levels = _levels(np.concatenate([low, high]))
    return {
        "first": int(buckets.first[0]),
        "steps": _packed(np.diff(buckets.first, prepend=buckets.first[0]), "<f4"),
        "levels": levels.tolist(),
        "low": _packed((low - levels).T, "<f4"),
        "high": _packed((high - levels).T, "<f4") if width > 1 else None,
        "score": _packed(np.floor(100 * buckets.score) / 100, "<f4"),
        "times": _times(buckets.time),
    }


def draw_closeup(closeup: Closeup) -> dict[str, Any]:
    if not len(closeup.rows):
        return {}
    levels, event = _levels(closeup.rows), closeup.event
    drawn = {
        "first": closeup.first,
        "names": [label(name) for name in closeup.names],
        "levels": levels.tolist(),
        "low": _packed((closeup.rows - levels).T, "<f4"),
        "times": _times(closeup.stamps),
    }
    if closeup.prediction is not None:
        drawn["predicted"] = _packed(closeup.predicted - levels[0], "<f4")
    if event.pattern == "rhythm":
        halves = np.split(closeup.rows[:, 0], [max(event.change.index - closeup.first, 0)])
        drawn["spectra"] = [_spectrum(half) for half in halves]
    return drawn


def _spectrum(values: Floats) -> list[list[float]]:
    """Periods in rows, and the amplitude at each."""
    if np.count_nonzero(values == values) < _SPECTRUM_ROWS:
        return [[], []]
    window = np.hanning(len(values))
    waves = np.fft.rfft(np.nan_to_num(values - np.nanmean(values)) * window)[2:]
    periods = 1 / np.fft.rfftfreq(len(values))[2:]
    amplitudes = 2 * np.abs(waves) / window.sum()
    return [[float(f"{x:.3g}") for x in each] for each in (periods, amplitudes)]


def _levels(rows: Floats) -> Floats:
    """A channel far from 0 is sent as its distance from this, or single precision would blur it."""
    with warnings.catch_warnings(action="ignore"):  # A channel may be missing throughout.
        low, middle, high = np.nan_to_num(np.nanquantile(rows, [0.1, 0.5, 0.9], axis=0))
    return np.where(high - low < np.abs(middle) / 1000, middle, 0.0)


def _times(stamps: Any) -> str | None:
    """The first, and then the steps. A key whose time goes back is drawn by its records."""
    steps = np.diff(stamps.astype(float), prepend=0)
    is_dated = stamps[0] != ABSENT and stamps[-1] > stamps[0] and bool((steps[1:] >= 0).all())
    return _packed(steps, "<f8") if is_dated else None


def _packed(values: Floats, kind: str) -> str:
    limited = np.clip(values, -_LARGEST_SINGLE, _LARGEST_SINGLE)
    return base64.b64encode(zlib.compress(limited.astype(kind).tobytes(), 1)).decode()
