"""Detects that one key mixes several streams, and finds the field that separates them.

Such a field has a few values. Within each value, time increases and the channels stop jumping.
Tables and messages are judged in the same way, on a sample.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.records import ABSENT, Indexes

_FEWEST_REPEATS = 3  # Each value of such a field comes at least so often, on average.
_MOST_PAIRED, _MOST_CHANNELS = 8, 32
_EXPLAINED = 4.0  # Splitting by the field must shrink a channel's jumps by this factor.
# The field must change in this share of the records. A mere state changes less often.
_SWITCHES = 0.3


class Field(NamedTuple):
    codes: Indexes
    """Each record's value, as a number from 0."""
    is_number: bool = False


class Sample(NamedTuple):
    streams: Indexes
    """The stream that each record is read into."""
    stamps: Indexes
    channels: Mapping[str, NDArray[Any]]
    fields: Mapping[str, Field]
    """The candidates, the likeliest first."""


def dividing_fields(sample: Sample) -> list[str]:
    """The one or two fields that tell mixed series apart, or none if no series are mixed."""
    sample = _without_repeats(sample)
    count = len(sample.streams)
    fields = {
        name: field
        for name, field in sample.fields.items()
        if 1 < len(np.unique(field.codes)) <= count / _FEWEST_REPEATS
    }
    singles = [(name,) for name in sorted(fields, key=lambda name: fields[name].is_number)]
    pairs = itertools.combinations([name for (name,) in singles[:_MOST_PAIRED]], 2)
    if faults := _time_faults(sample.stamps, sample.streams):
        for names in (*singles, *pairs):
            parted = _parted(sample.streams, *(fields[name].codes for name in names))
            gained = len(np.unique(parted)) - len(np.unique(sample.streams))
            is_likely = all(
                not fields[n].is_number or _comes_round(fields[n], sample) for n in names
            )
            if (
                is_likely
                and faults >= gained
                and _time_faults(sample.stamps, parted) <= faults // 20
            ):
                return list(names)
    return next(([name] for (name,) in singles if _explains_jumps(name, fields[name], sample)), [])


def _without_repeats(sample: Sample) -> Sample:
    """Radio sensors send each record several times. No field can tell such copies apart."""
    if not len(sample.stamps) or (sample.stamps == ABSENT).any():
        return sample
    if not _time_faults(sample.stamps, sample.streams):  # No time repeats, which is quick to see.
        return sample
    channels = itertools.islice(sample.channels.values(), _MOST_CHANNELS)
    columns = [sample.streams, sample.stamps, *(field.codes for field in sample.fields.values())]
    table = np.nan_to_num(np.column_stack([*columns, *channels]).astype(float))
    firsts = np.sort(np.unique(table, axis=0, return_index=True)[1])
    return Sample(
        sample.streams[firsts],
        sample.stamps[firsts],
        {name: values[firsts] for name, values in sample.channels.items()},
        {name: field._replace(codes=field.codes[firsts]) for name, field in sample.fields.items()},
    )


def _parted(streams: Indexes, *fields: Indexes) -> Indexes:
    for codes in fields:
        streams = np.unique(streams * (codes.max() + 1) + codes, return_inverse=True)[1]
    return streams


def _steps(values: NDArray[Any], streams: Indexes) -> NDArray[Any]:
    """The difference from each record to the next of its stream."""
    order = np.argsort(streams, kind="stable")
    return np.diff(values[order].astype(float))[np.diff(streams[order]) == 0]  # type: ignore[no-any-return]


def _time_faults(stamps: Indexes, streams: Indexes) -> int:
    """The steps of time that are zero, or that go against the usual direction."""
    steps = _steps(stamps[stamps != ABSENT], streams[stamps != ABSENT])
    return len(steps) - int(max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))


def _comes_round(field: Field, sample: Sample) -> bool:
    """Whether its values keep recurring in turn, as device ids do and measurements do not."""
    places = np.argsort(np.argsort(sample.streams, kind="stable"))
    parted = _parted(sample.streams, field.codes)
    waits = _steps(places, parted)
    by_time = _steps(sample.stamps, parted) if (sample.stamps != ABSENT).all() else waits
    return len(waits) > 0 and any(
        np.mean(np.abs(each - np.median(each)) < 0.2 * np.median(each)) > 0.8
        for each in (waits, by_time)
    )


def _explains_jumps(name: str, field: Field, sample: Sample) -> bool:
    switches = _steps(field.codes, sample.streams) != 0
    if not len(switches) or switches.mean() < _SWITCHES:
        return False
    takes_turns, parted = _comes_round(field, sample), _parted(sample.streams, field.codes)
    if not field.is_number and takes_turns and (sample.stamps == ABSENT).all():
        return True  # Without times, alternation is the only sign of series at one level.
    if field.is_number and not takes_turns:
        return False
    for other, values in itertools.islice(sample.channels.items(), _MOST_CHANNELS):
        known = np.isfinite(values)
        if other != name and len(np.unique(values[known])) > _FEWEST_REPEATS * len(
            np.unique(field.codes)
        ):
            mixed, own = (np.abs(_steps(values[known], s[known])) for s in (sample.streams, parted))
            if len(own) > known.sum() / 2 and mixed.mean() > _EXPLAINED * own.mean():
                return True
    return False
