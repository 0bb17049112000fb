"""Converts rows' times to local time, which the calendar goes by."""

import functools
from datetime import datetime, tzinfo

import numpy as np

from connectors.records import ABSENT
from gsr_core.compiled import Floats, Integers, entry

_STEP = 900  # Every zone changes its offset at a multiple of so many seconds.
_LATEST = 253_402_000_000  # Python's dates end soon after.


def local_seconds(positions: bytes, zone: tzinfo | None) -> Floats:
    """NaN for a row with no time, or with one that is out of range."""
    numbers = np.frombuffer(positions, np.int64)
    seconds = np.empty(len(numbers) // 3)
    _fill_with_seconds(seconds, numbers)
    if zone is not None:
        steps = np.where(seconds == seconds, numbers[2::3] // (1000 * _STEP), ABSENT)
        seconds += [_offset(zone, step) for step in steps.tolist()]
    return seconds


@entry
def _fill_with_seconds(seconds: Floats, positions: Integers) -> None:
    """Compiled, since most batches have few rows and NumPy's overhead would dominate."""
    for i in range(len(seconds)):
        stamp = positions[3 * i + 2]
        seconds[i] = stamp / 1000 if 0 <= stamp < 1000 * _LATEST else np.nan


@functools.lru_cache(maxsize=4096)
def _offset(zone: tzinfo, step: int) -> float:
    offset = None if step == ABSENT else datetime.fromtimestamp(step * _STEP, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
