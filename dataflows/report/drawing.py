"""Packs buckets of records into the bytes that the page draws them from."""

import base64
import warnings
import zlib
from typing import Any

import numpy as np

from dataflows.report.traces import Buckets
from gsr_core.compiled import Floats

_FEWEST_BUCKETS = 8
_LARGEST_SINGLE = 3e38
_SPECTRUM_ROWS = 16  # Fewer give no useful spectrum.


def draw(buckets: Buckets, most_bytes: int, most_points: int = 2**20) -> dict[str, Any]:
    """In as much detail as fits. A bucket keeps its extremes, so no spike is lost."""
    # A value takes at least a byte, so there is no use in packing more than this.
    most = max(min(most_points, most_bytes // buckets.low.shape[1]), _FEWEST_BUCKETS)
    width, last = 1, [int(buckets.first[-1]), float(buckets.time[-1])]
    while True:
        while len(buckets.first) > most:
            width *= 2
            buckets = buckets.merged(width)
        drawn = _draw(buckets)
        size = sum(len(part) for part in drawn.values() if isinstance(part, str))
        if size <= most_bytes or len(buckets.first) <= _FEWEST_BUCKETS:
            return drawn | {"last": last}
        most = max(len(buckets.first) * most_bytes // size, _FEWEST_BUCKETS)


def _draw(buckets: Buckets) -> dict[str, Any]:
    low, high = buckets.low, buckets.high
    levels = _levels(np.concatenate([low, high]))
    steps = np.diff(buckets.first, prepend=buckets.first[0])
    has_ranges = not np.array_equal(low, high, equal_nan=True)
    has_scores = not np.isnan(buckets.score).all()
    return {
        "first": int(buckets.first[0]),
        "steps": _packed(steps, "<f4"),
        "width": max(int(steps.max()), 1),
        "levels": levels.tolist(),
        "low": _packed((low - levels).T, "<f4"),
        "high": _packed((high - levels).T, "<f4") if has_ranges else None,
        "score": _packed(np.floor(100 * buckets.score) / 100, "<f4") if has_scores else None,
        "times": _packed(np.diff(buckets.time, prepend=0), "<f8") if buckets.is_dated else None,
    }


def spectrum(values: Floats) -> list[list[float]]:
    """Periods in rows, and the amplitude at each."""
    if np.count_nonzero(values == values) < _SPECTRUM_ROWS:
        return [[], []]
    window = np.hanning(len(values))
    waves = np.fft.rfft(np.nan_to_num(values - np.nanmean(values)) * window)[2:]
    periods = 1 / np.fft.rfftfreq(len(values))[2:]
    amplitudes = 2 * np.abs(waves) / window.sum()
    return [[float(f"{x:.3g}") for x in each] for each in (periods, amplitudes)]


def _levels(rows: Floats) -> Floats:
    """An offset for each channel that is far from 0, which single precision would blur."""
    with warnings.catch_warnings(action="ignore"):  # A channel may be missing throughout.
        low, middle, high = np.nan_to_num(np.nanquantile(rows, [0.1, 0.5, 0.9], axis=0))
    return np.where(high - low < np.abs(middle) / 1000, middle, 0.0)


def _packed(values: Floats, kind: str) -> str:
    limited = np.clip(values, -_LARGEST_SINGLE, _LARGEST_SINGLE)
    return base64.b64encode(zlib.compress(limited.astype(kind).tobytes(), 1)).decode()
