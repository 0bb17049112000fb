"""Rows' times as callers give them, and as a change gives one back."""

from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gsr_core.compiled import Floats
from gsr_core.rows import as_seconds

SECONDS, LOCAL = "seconds", "local"


class Moments(NamedTuple):
    """Both arrays are in seconds since 1970, and differ only where the times have a zone."""

    local: Floats
    instants: Floats
    form: str
    """`SECONDS`, `LOCAL` for dates with no zone, or the name of their zone."""
    zone: Any = None
    """That zone's `tzinfo`, since not every one can be found again by its name."""


def is_time(value: object) -> bool:
    """Whether it is a `datetime`, a pandas `Timestamp` or a `datetime64`."""
    return isinstance(value, np.datetime64) or hasattr(value, "astimezone")


def moments_of(times: Any, count: int) -> Moments:
    dtype = getattr(times, "dtype", None)
    if str(dtype).startswith("period"):  # A period counts from its start.
        times = getattr(times, "dt", times).to_timestamp()
    elif zone := getattr(dtype, "tz", None):  # pandas
        accessor = getattr(times, "dt", times)
        local, in_utc = accessor.tz_localize(None), accessor.tz_convert(None)
        return Moments(as_seconds(local, count), as_seconds(in_utc, count), str(zone), zone)
    elif name := getattr(dtype, "time_zone", None):  # Polars, whose arrays are in UTC
        local = times.dt.replace_time_zone(None)
        return Moments(as_seconds(local, count), as_seconds(times, count), name)
    array = np.asarray(times).reshape(-1)
    zones = (getattr(time, "tzinfo", None) for time in array) if array.dtype == object else ()
    if zone := next(filter(None, zones), None):
        return _in_their_zones(array.tolist(), zone, count)
    seconds = as_seconds(array, count)
    return Moments(seconds, seconds, SECONDS if array.dtype.kind in "fiu" else LOCAL)


def _in_their_zones(times: list[Any], zone: Any, count: int) -> Moments:
    zoned = [time if getattr(time, "tzinfo", None) else None for time in times]
    instants = np.array([time.timestamp() if time else np.nan for time in zoned])
    offsets = np.array([time.utcoffset().total_seconds() if time else 0.0 for time in zoned])
    return Moments(as_seconds(instants + offsets, count), instants, str(zone), zone)


def as_given(instant: float, form: str, zone: Any = None) -> Any:
    """Seconds, a `datetime64`, or a `datetime` in its zone. None for a time that is missing."""
    if instant != instant or form == SECONDS:
        return instant if instant == instant else None
    moment = np.datetime64(round(1e6 * instant), "us")
    if form == LOCAL:
        return moment
    in_utc = moment.item().replace(tzinfo=ZoneInfo("UTC"))
    try:
        return in_utc.astimezone(zone or ZoneInfo(form))
    except (ZoneInfoNotFoundError, ValueError):  # It is a bare offset.
        return in_utc
