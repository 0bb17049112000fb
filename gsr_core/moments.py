"""Rows' times as callers give them, and as a change gives one back."""

from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import ArrayLike

from gsr_core.compiled import Floats
from gsr_core.rows import as_seconds

SECONDS, LOCAL = "seconds", "local"


class Moments(NamedTuple):
    """Both arrays are in seconds since 1970, and differ only where the times have a zone."""

    local: Floats
    instants: Floats
    form: str
    """`SECONDS`, `LOCAL` for dates with no zone, or the name of their zone."""


def moments_of(times: ArrayLike, count: int) -> Moments:
    seconds = as_seconds(times, count)
    return Moments(seconds, seconds, SECONDS if np.asarray(times).dtype.kind in "fiu" else LOCAL)


def as_given(instant: float, form: str) -> Any:
    """Seconds, a `datetime64`, or a `datetime` in its zone. None for a time that is missing."""
    if instant != instant or form == SECONDS:
        return instant if instant == instant else None
    moment = np.datetime64(round(1e6 * instant), "us")
    if form == LOCAL:
        return moment
    in_utc = moment.item().replace(tzinfo=ZoneInfo("UTC"))
    try:
        return in_utc.astimezone(ZoneInfo(form))
    except (ZoneInfoNotFoundError, ValueError):  # It is a bare offset.
        return in_utc
