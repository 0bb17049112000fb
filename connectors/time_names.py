"""Which names of fields and columns stand for a time."""

import functools
import re
from collections.abc import Sequence

from connectors.names import fold

TIME_NAMES = (
    *("timestamp", "@timestamp", "_time", "datetime", "date_time", "event_time", "time", "ts"),
    "date",
)
"""Fields of these names are times, never channels. The first that a record has is its time."""

_TIME_WITH_UNIT = re.compile(
    r"(unix|epoch|utc|event|local)?[ _-]?(timestamp|date[ _/-]?time|time|ts|epoch|unix)"
    r"[ _,(\[-]*(s|sec|secs|seconds|ms|millis|us|μs|micros|ns|nanos|utc|unix|epoch)?[)\]]?"
)
# The likeliest first. A nested "time" is last, since it is often a duration.
_OTHER_TIME_NAMES = (
    r"@?timestamp|ts|(source|device|sensor|sample|reading|measurement|record)_?timestamp",
    r"(measured|recorded|observed|sampled|collected|captured|reported|received|logged)_?(at|on)",
    r"updated_?(at|on)|last_?(updated|changed|reported|seen)",
    r"created_?(at|on)",
)
# A time may be an object or an array. Under a plain "time" there may also be durations.
_PART_OF_TIME = re.compile(
    r"(.*\.)?(?:(?:@?timestamp|ts|stamp|date_?time|event_?time)\.[^.]+|time\.(?:seconds|nanos))"
)
_WHOLE_PARTS = ("seconds", "sec", "secs", "epochsecond", "long", "string", "$date")
_NANOSECONDS = ("nanos", "nanosec", "nsec", "nsecs", "nano")
_HINT_OF_TIME = re.compile(
    r"time|date|epoch|unix|stamp|created|updated|modified|last_?(seen|changed)|(^|[_.])(ts|at|t)($|_)"
)


def names_a_time(name: str) -> bool:
    """
    >>> [names_a_time(name) for name in ("Time (ms)", "ts_ms", "response_time")]
    [True, True, False]
    """
    return fold(name) in TIME_NAMES or bool(_TIME_WITH_UNIT.fullmatch(fold(name)))


def is_part_of_a_time(path: str) -> bool:
    return bool(_PART_OF_TIME.fullmatch(fold(path)))


def time_in_parts(paths: Sequence[str]) -> list[int]:
    """The part that holds a time, and perhaps one with its nanoseconds.

    >>> time_in_parts(["header.stamp.nanosec", "header.stamp.sec", "x"])
    [1, 0]
    """
    ends = [fold(path).rpartition(".")[2] * is_part_of_a_time(path) for path in paths]
    whole = [i for i, end in enumerate(ends) if end in _WHOLE_PARTS][:1]
    return whole and whole + [i for i, end in enumerate(ends) if end in _NANOSECONDS][:1]


def likeliest_time(paths: Sequence[str]) -> int | None:
    """Where no field has a usual name, find a time that is nested or named like measured_at.

    >>> likeliest_time(["created_at", "read_time", "meta.ts"]), likeliest_time(["gc.time"])
    (2, None)
    """
    names = [fold(path).rpartition(".")[2] for path in paths]
    for pattern in map(re.compile, _OTHER_TIME_NAMES):
        for i, name in enumerate(names):
            if pattern.fullmatch(name):
                return i
    return None


@functools.lru_cache(maxsize=2**14)
def may_name_a_time(name: str) -> bool:
    """A field with such a name is a time if its value also looks like a count since 1970."""
    return bool(_HINT_OF_TIME.search(fold(name)))
