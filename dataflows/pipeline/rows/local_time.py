"""Rows' times as the clock on the wall reads, which is what the calendar goes by."""

import functools
from datetime import datetime, tzinfo

import numpy as np

from connectors.records import ABSENT
from gsr_core.compiled import Floats

_STEP = 900  # Every zone changes its offset at a multiple of so many seconds.
_LATEST = 253_402_000_000  # Python's dates end soon after.


def local_seconds(positions: bytes, zone: tzinfo | None) -> Floats:
    """NaN for a row with no time, or with one that no clock could show."""
    stamps = np.frombuffer(positions, "<i8")[2::3]
    seconds: Floats = stamps / 1000.0
    seconds[stamps.view("<u8") >= 1000 * _LATEST] = np.nan  # Unsigned, a negative one is huge.
    if zone is not None:
        steps = np.where(seconds == seconds, stamps // (1000 * _STEP), ABSENT)
        seconds += [_offset(zone, step) for step in steps.tolist()]
    return seconds


@functools.lru_cache(maxsize=4096)
def _offset(zone: tzinfo, step: int) -> float:
    offset = None if step == ABSENT else datetime.fromtimestamp(step * _STEP, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
