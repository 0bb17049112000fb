"""Tracks when each set of labels is seen, to detect two mistakes in how series are named.

First, a deploy may replace series by others that differ in one label, so that each new name learns
from scratch. Second, series that differ only in a label which names leave out are read as one.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from connectors.records import ABSENT

_FEWEST_TIMES = 10  # A set needs so many timestamps before its period is known.
_MISSED_TIMES = 10  # A set that has missed so many periods has ended.
_MOST_DIFFERING = 4  # Kubernetes renames a pod in several labels at once.
_MOST_FROM_THE_START, _MOST_SETS = 10_000, 15_000  # The first limit leaves room for later sets.
_MOST_COMPARED = 200
_START = 300_000  # Milliseconds in which the first series arrive.


class LabelSet:
    __slots__ = ("first", "hidden", "labels", "last", "times")

    def __init__(self, labels: Mapping[str, Any], hidden: Mapping[str, Any]) -> None:
        self.labels, self.hidden = dict(labels), dict(hidden)
        """`labels` are part of its series' keys or names. `hidden` are part of neither."""
        self.first = self.last = ABSENT
        self.times = 0

    @property
    def spacing(self) -> float:
        return (self.last - self.first) / max(self.times - 1, 1)


class LabelSets:
    def __init__(self) -> None:
        self._sets: dict[Hashable, LabelSet] = {}
        self._first_named: dict[Hashable, LabelSet] = {}
        self._namesakes: dict[tuple[LabelSet, LabelSet], str] = {}
        self._oldest = self._newest = ABSENT

    @property
    def has_any(self) -> bool:
        return bool(self._sets)

    def of(self, labels: Mapping[str, Any], hidden: Mapping[str, Any]) -> LabelSet:
        """The tracked set with these labels. If there is no room for more, an untracked one."""
        identity = repr((sorted(labels.items()), sorted(hidden.items())))
        if known := self._sets.get(identity):
            return known
        is_start = self._oldest == ABSENT or self._newest - self._oldest < _START
        made = LabelSet(labels, hidden)
        if len(self._sets) < (_MOST_FROM_THE_START if is_start else _MOST_SETS):
            self._sets[identity] = made
        return made

    def hear(self, own: LabelSet, stamp: int) -> None:
        """Note a reading of the set.

        For speed, callers skip a `stamp` that is not after `own.last`.
        """
        own.first = own.first if own.times else stamp
        own.last, own.times = stamp, own.times + 1
        if stamp > self._newest:
            self._oldest, self._newest = stamp if self._oldest == ABSENT else self._oldest, stamp

    def note_name(self, own: LabelSet, key: bytes | None, name: str) -> None:
        """A series with these labels has got this key and name."""
        if len(self._first_named) < _MOST_SETS:
            self._first_named.setdefault((key, name), own)
        first = self._first_named.get((key, name), own)
        if first.hidden != own.hidden and len(self._namesakes) < _MOST_COMPARED:
            self._namesakes.setdefault((first, own), name)

    def collisions(self) -> Iterator[tuple[str, list[str], LabelSet]]:
        """Each name that two series have shared for a while, with the labels in which they differ
        and the label set of one of them."""
        for (one, other), name in [*self._namesakes.items()]:
            overlap = min(one.last, other.last) - max(one.first, other.first)
            is_lasting = overlap >= _FEWEST_TIMES * max(one.spacing, other.spacing)
            if is_lasting and min(one.times, other.times) >= _FEWEST_TIMES:
                yield name, _differing(one.hidden, other.hidden), one

    def replacements(self) -> Iterator[list[str]]:
        """For each set that took over from one that ended, the labels in which they differ."""
        steady = [each for each in [*self._sets.values()] if each.times >= _FEWEST_TIMES]
        ended = [s for s in steady if self._newest - s.last > _MISSED_TIMES * s.spacing]
        born = [s for s in steady if s.first - self._oldest > _FEWEST_TIMES * s.spacing]
        for new in born[-_MOST_COMPARED:]:
            differences = [
                _differing(old.labels, new.labels)
                for old in ended[-_MOST_COMPARED:]
                if old.labels.keys() == new.labels.keys() and _takes_over(new, old)
            ]
            fewest = min(differences, key=len, default=[])
            if 0 < len(fewest) <= _MOST_DIFFERING:
                yield fewest


def _takes_over(new: LabelSet, old: LabelSet) -> bool:
    """Whether `new` began about when `old` ended, has its period, and has lasted long enough."""
    pace = max(old.spacing, new.spacing)
    is_same_pace = min(old.spacing, new.spacing) > pace / 2
    is_then = abs(new.first - old.last) < max(_MISSED_TIMES * pace, (old.last - old.first) / 10)
    return is_same_pace and is_then and new.last - old.last > _MISSED_TIMES * pace


def _differing(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return sorted(name for name in {*one, *other} if one.get(name) != other.get(name))
