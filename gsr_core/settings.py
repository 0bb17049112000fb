"""A detector's settings: every choice that can alter its results."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from gsr_core.graphs import graph_named

MAX_WINDOW = 10_000
MAX_WINDOW_COUNT = 16
MAX_WARMUP = 1_000_000
MAX_PERMUTATIONS = 1_000_000

NOVEL_REACH = 600
"""Records of a new kind are said to have begun at most so many records before their detection."""

_SWITCHES = ("spikes", "calendar", "waveforms", "watch_missing", "neighbours")

ADJUSTABLE = ("false_alarm_every", "settle_after", "categories", *_SWITCHES)
"""The settings that can change on a stored state."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Detection settings. A wrong value raises `ValueError`.

    Adaptive calibration exists for the complete graph only. With another graph, `calibration`
    becomes "permutation".

    >>> Settings(graph="mst").calibration
    'permutation'

    Attributes:
        windows: Even lengths n of the scanning windows.
        graph: "complete", "mst", "nng" or "mdp".
        calibration: "adaptive", or "permutation" for the paper's Algorithm 2.
        warmup: N, the records learned from before scanning.
        false_alarm_every: Adaptive: mean records between false alarms.
        alpha: Permutation: chance of any false alarm in N records.
        permutations: Permutation: how many are drawn.
        seed: Seeds the permutations and the filling of missing values.
        missing: "impute" or "reject": what to do with NaN.
        spikes: Adaptive: single outlying records count too.
        calendar: Adaptive: use the time of the day and week, where rows have times.
        waveforms: Adaptive: also watch each channel's frequencies.
        settle_after: Adaptive: seconds after its last move at which a channel that is off is
            taken to be normal at its new level. Without times, a reading counts as 30 seconds.
        watch_missing: Adaptive: report a channel that vanishes, or is far more often missing.
        neighbours: Adaptive: also watch which records are near which, for records of a new kind.
        categories: Adaptive: the columns whose values are counted and not measured. They are named,
            or in an array given by their positions.
    """

    windows: tuple[int, ...] = (20, 50, 100)
    graph: str = "complete"
    calibration: str = "adaptive"
    warmup: int = 400
    false_alarm_every: int = 100_000
    alpha: float = 0.05
    permutations: int = 1000
    seed: int = 0
    missing: str = "impute"
    spikes: bool = False
    calendar: bool = True
    waveforms: bool = False
    settle_after: float = 43_200.0
    watch_missing: bool = True
    neighbours: bool = False
    categories: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        graph_named(self.graph)
        _check_choice("calibration", self.calibration, ("adaptive", "permutation"))
        _check_choice("missing", self.missing, ("impute", "reject"))
        windows = _checked_windows(self.windows)
        tidy = {
            "windows": windows,
            "calibration": self.calibration if self.graph == "complete" else "permutation",
            "warmup": _whole("warmup", self.warmup, 4, MAX_WARMUP),
            "false_alarm_every": _whole("false_alarm_every", self.false_alarm_every, 1000, 10**9),
            "permutations": _whole("permutations", self.permutations, 1, MAX_PERMUTATIONS),
            "seed": _whole("seed", self.seed, 0, 2**32 - 1),
            "categories": _names(self.categories),
            **{name: _switch(name, getattr(self, name)) for name in _SWITCHES},
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if self.warmup < windows[-1]:
            raise ValueError(
                f"warmup ({self.warmup}) must be at least the longest window ({windows[-1]})"
            )
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {self.alpha!r}")
        object.__setattr__(self, "alpha", float(self.alpha))
        if not isinstance(self.settle_after, numbers.Real) or not 0 < self.settle_after < math.inf:
            raise ValueError(f"settle_after must be seconds above 0, not {self.settle_after!r}")
        object.__setattr__(self, "settle_after", float(self.settle_after))
        if self.calibration == "permutation" and (self.neighbours or self.categories):
            raise ValueError("neighbours and categories need adaptive calibration")
        if self.calibration == "permutation" and self.alpha * (self.permutations + 1) < 1:
            raise ValueError(
                f"{self.permutations} permutations cannot resolve alpha = {self.alpha}: "
                "raise permutations or alpha"
            )

    @property
    def reach(self) -> int:
        """The most records by which a change's start can precede its detection."""
        if self.neighbours or self.categories:
            return max(self.windows[-1], NOVEL_REACH)
        return max(self.windows[-1], 400 if self.waveforms else 100)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _names(value: Any) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str | numbers.Integral) else value
    return tuple(dict.fromkeys(map(str, listed)))


def _whole(name: str, value: Any, low: int, high: int) -> int:
    """Accept 1e6 and NumPy integers as well as plain ones."""
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high or value % 1:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(float(value))


def _checked_windows(windows: tuple[int, ...]) -> tuple[int, ...]:
    lengths = sorted({_whole("each of windows", n, 4, MAX_WINDOW) for n in windows})
    if not 1 <= len(lengths) <= MAX_WINDOW_COUNT or any(n % 2 for n in lengths):
        raise ValueError(f"windows must be 1 to {MAX_WINDOW_COUNT} even lengths, not {lengths}")
    return tuple(lengths)
