"""How far all partitions have come, and for how long most keys went on between two times."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.records import ABSENT
from dataflows.pipeline.event_time.clocks import Course, Owner, Stretch, owner_of
from dataflows.pipeline.event_time.lanes import MOST_INTERVALS_AHEAD
from dataflows.pipeline.event_time.sightings import Sighting
from dataflows.pipeline.event_time.timing import Timing

Gauge = tuple[str, Owner]
"""A number that a key can wait for: the name of a method of `Frontier`, and its argument."""

PASSED: Gauge = ("passed", 0)
PROGRESS: Gauge = ("progress", 0)


@dataclass
class Frontier:
    """It is sent to a key behind all the readings that it tells of, and is never changed."""

    timing: Timing
    time: int = ABSENT
    """Every partition has reached this time, or has been read to its end."""
    courses: Mapping[Owner, Course] = field(default_factory=dict)
    lags: Mapping[Owner, int] = field(default_factory=dict)
    """By how much a partition is known to be behind the others while it still goes on."""
    _overtaken: dict[int, int] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type["Frontier"], tuple[object, ...]]:
        return Frontier, (self.timing, self.time, self.courses, self.lags)

    def level(self, gauge: Gauge) -> int:
        return int(getattr(self, gauge[0])(gauge[1]))

    def passed(self, _: Owner) -> int:
        return self.time

    def progress(self, _: Owner) -> int:
        """It grows whenever any partition goes on."""
        return self._total_elapsed

    def offset(self, owner: Owner) -> int:
        return self.courses[owner].offset if owner in self.courses else -1

    def elapsed(self, owner: Owner) -> int:
        return self.courses[owner].pulse.elapsed if owner in self.courses else 0

    def carried(self, owner: Owner) -> int:
        """Like `elapsed`, but a partition that has stopped is carried on by the others."""
        if owner not in self.courses:
            return 0
        newest = self._stopping_time(self.courses[owner]) + self.lags.get(owner, 0)
        if newest == ABSENT or newest + self.timing.stride >= self._latest:
            return self.elapsed(owner)
        if newest not in self._overtaken:
            self._overtaken[newest] = self.activity(newest, self._latest, with_minorities=False)
        # If clocks have gone back, the others may have been through these times once before, and
        # so has this partition. That first pass does not count.
        again = _covered(self.courses[owner].past, newest, self._latest)
        return self.elapsed(owner) + max(self._overtaken[newest] - again, 0)

    def wait_for_absence(self, key: bytes, last: Sighting, limit: int) -> tuple[Gauge, int] | None:
        """What is still needed to be sure that the key has been away for over `limit`."""
        owner = owner_of(last.partition, key)
        if self.carried(owner) <= last.mark + limit:
            return ("carried", owner), last.mark + limit + 1
        if self.time < (due := last.moment(limit) + limit):  # It may be in another partition.
            return PASSED, due
        return None

    def went_on_without(self, key: bytes, before: Sighting, after: Sighting) -> int:
        """For how long most keys went on between two readings of a key whose partition paused."""
        start, end = before.stamp, after.stamp
        course = self.courses.get(owner_of(before.partition, key))
        passes = _passes(course) if course else []
        # If clocks have gone back, all have been through these times twice. Only the pass in which
        # the partition paused counts.
        covered = [_covered(p, start, end) for p in passes if p[0].start <= start <= p[-1].end]
        return self.activity(start, end) - (sum(covered) - min(covered, default=0))

    def activity(self, start: int, end: int, with_minorities: bool = True) -> int:
        """For how long at least half of the keys that were there at `start` went on until `end`."""
        owners, starts, ends, is_minority, weights = self._stretches
        overlaps = np.maximum(np.minimum(ends, end) - np.maximum(starts, start), 0)
        overlaps *= with_minorities | ~is_minority
        totals = np.bincount(owners, overlaps, len(weights))
        touches = (starts <= start) & (ends >= start - 2 * self.timing.stride)
        was_there = np.bincount(owners, touches, len(weights)) > 0
        return _upper_median(totals[was_there], weights[was_there])

    @property
    def majority_time(self) -> int:
        times = np.array([course.pulse.time for course in self.courses.values()], float)
        return _upper_median(times, self._stretches[-1])

    def _stopping_time(self, course: Course) -> int:
        """A last reading that is absurdly far ahead of all partitions must not hide a stop."""
        is_absurd = course.newest > self._latest + MOST_INTERVALS_AHEAD * self.timing.stride
        return course.pulse.front if is_absurd else course.newest

    @functools.cached_property
    def _total_elapsed(self) -> int:
        return sum(course.pulse.elapsed for course in self.courses.values())

    @functools.cached_property
    def _latest(self) -> int:
        return max(course.pulse.time for course in self.courses.values())

    @functools.cached_property
    def _stretches(self) -> tuple[np.ndarray, ...]:
        rows = [
            (number, *stretch)
            for number, course in enumerate(self.courses.values())
            for stretch in _all_stretches(course)
        ]
        owners, starts, ends, is_minority = np.array(rows, float).reshape(-1, 4).T
        weights = np.array([course.keys for course in self.courses.values()])
        return owners.astype(int), starts, ends, is_minority > 0, weights


def _all_stretches(course: Course) -> list[Stretch]:
    return [*course.past, Stretch(course.pulse.since, course.pulse.time)]


def _passes(course: Course) -> list[list[Stretch]]:
    """Its stretches, parted wherever its time went back."""
    passes: list[list[Stretch]] = []
    for stretch in _all_stretches(course):
        if not passes or stretch.start < passes[-1][-1].end:
            passes.append([])
        passes[-1].append(stretch)
    return passes


def _covered(stretches: Iterable[Stretch], start: int, end: int) -> int:
    return sum(max(min(each.end, end) - max(each.start, start), 0) for each in stretches)


def _upper_median(values: np.ndarray, weights: np.ndarray) -> int:
    """The largest value that at least half of the weight reaches, or 0 if there is none."""
    order = np.argsort(-values)
    reaching = np.flatnonzero(2 * np.cumsum(weights[order]) >= weights.sum())
    return int(values[order[reaching[0]]]) if len(reaching) else 0
