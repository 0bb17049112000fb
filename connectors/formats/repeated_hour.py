"""Resolves local times in the hour that is repeated when daylight saving time ends."""

import functools
from datetime import datetime, tzinfo

import numpy as np

from connectors.records import ABSENT, Readings

_HOUR, _STEP = 3_600_000, 900_000


class RepeatedHour:
    def __init__(self) -> None:
        self.doubtful: set[int] = set()
        """The times that are ambiguous, as they were first read. Each could be an hour later."""
        self._latest: dict[tuple[bytes, object], int] = {}

    def settle(self, readings: Readings, written: np.ndarray) -> None:
        """In a topic, the Kafka timestamp decides. In a file, the order of the rows does."""
        stamps = readings.positions[:, 2]
        for i in np.flatnonzero(np.isin(stamps, list(self.doubtful))).tolist():
            stamp = int(stamps[i])
            if written[i] != ABSENT:
                stamps[i] += _HOUR * (written[i] > stamp + _HOUR / 2)
                continue
            stream = readings.keys[readings.key_of[i]], readings.shapes[readings.shape_of[i]]
            latest = self._latest.get(stream, ABSENT)
            stamps[i] = self._latest[stream] = stamp + _HOUR * (stamp < latest <= stamp + _HOUR)
        self.doubtful.clear()


def is_repeated(stamp: int, zone: tzinfo) -> bool:
    return _is_repeated(stamp // _STEP, zone)


@functools.lru_cache(maxsize=1024)
def _is_repeated(step: int, zone: tzinfo) -> bool:
    try:
        return bool(datetime.fromtimestamp((step * _STEP + _HOUR) / 1000, zone).fold)
    except (ValueError, OverflowError, OSError):
        return False
