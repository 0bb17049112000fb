"""Merges several counters that have one name, as they do under `--drop-labels`.

Each of these series, called an origin, counts from a start of its own. So their values cannot be
added, but their increases can, and the running sum of those behaves like one counter. It is kept
for gauges too, and falls when they do, which is how `rows.counters` tells the two apart.
"""

import math

import msgspec

_PROVING_RISES = 5  # After so many rises in a row, a fall to under half is a counter's reset.
_FORGOTTEN_AFTER = 1440  # Intervals.


class _Origin(msgspec.Struct, array_like=True, gc=False):
    value: float
    last_interval: int
    rises: int = 0
    """Since its last fall that was no reset."""


class RunningTotal(msgspec.Struct, array_like=True, gc=False):
    """This is a stored format."""

    total: float = 0.0
    origins: dict[str, _Origin] = msgspec.field(default_factory=dict)

    def add(self, number: int, values: dict[str, float], is_counter: bool) -> float:
        """Take each origin's last value in the interval `number`, and return the total.

        `is_counter` if its name or format says so. A new origin then counts from 0.
        """
        is_first, differences = not self.origins, []
        for name, value in values.items():
            if origin := self.origins.get(name):
                differences.append(_difference(origin, value, is_counter))
                origin.value, origin.last_interval = value, number
            else:
                differences.append(value if is_counter or is_first else 0.0)
                self.origins[name] = _Origin(value, number)
        if len(self.origins) > len(values):
            self.origins = {n: o for n, o in self.origins.items() if not _is_forgotten(o, number)}
        self.total += math.fsum(differences)
        return self.total

    def is_forgotten(self, number: int) -> bool:
        return all(_is_forgotten(origin, number) for origin in self.origins.values())


def _difference(origin: _Origin, value: float, is_counter: bool) -> float:
    is_proven = is_counter or origin.rises >= _PROVING_RISES
    if is_proven and 0 <= value < origin.value / 2:
        return value
    origin.rises = 0 if value < origin.value else origin.rises + (value > origin.value)
    return value - origin.value


def _is_forgotten(origin: _Origin, number: int) -> bool:
    return number - origin.last_interval > _FORGOTTEN_AFTER
