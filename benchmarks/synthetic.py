"""The adaptive detector on streams whose truth is known."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks import streams
from benchmarks.detecting import alarms_in
from benchmarks.streams import Generator
from gsr_core import Change, Settings

NOISES: dict[str, tuple[Generator, float]] = {
    "Gaussian, d = 1": (streams.gaussian(1), 0.5),
    "Gaussian, d = 8": (streams.gaussian(8), 0.5),
    "Gaussian, d = 128": (streams.gaussian(128), 0.5),
    "correlated (all pairs 0.5), d = 32": (streams.common_factor(32, 0.5), 0.5),
    "correlated (random mixing), d = 16": (streams.randomly_mixed(16), 0.5),
    "AR(0.9), d = 20": (streams.autoregressive(20, 0.9), 0.5),
    "AR(0.9), d = 20, 5% missing": (streams.with_gaps(streams.autoregressive(20, 0.9)), 0.5),
    "t(3), d = 8": (streams.student(8), 0),
    "Poisson(0.05), d = 32": (streams.poisson(32), 0),
    "mixed units with constant channels, d = 16": (streams.mixed_units(16), 0),
    "noise on a random walk, d = 8": (streams.wandering(8), 0),
}
"""Each with the least ratio of false alarms to the promise that is wanted of it."""

HARD_NOISES: dict[str, Generator] = {
    "a cycle of 288 records, five times the noise, d = 8": streams.seasonal(8, 288),
    "AR(0.9) driven by t(3) shocks, d = 8": streams.jolted(8),
    "a faint slow factor shared by 32 channels": streams.hidden_factor(32),
    "a slow signal rounded to a few levels, d = 4": streams.coarse(4),
}
"""Streams that strain the promise, or break it."""

_QUIET, _REACH = 1000, 100


class Estimate(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.error:.2f}"


def false_alarm_ratio(source: Generator, every: int, keys: int, records: int) -> Estimate:
    """False alarms ÷ promised, over `records` after each key's warm-up."""
    settings = Settings(false_alarm_every=every)
    keys_rows = (
        source(np.random.default_rng([key, every]), settings.warmup + records)
        for key in range(keys)
    )
    counts = [len(alarms_in(rows, None, settings)) for rows in keys_rows]
    promised = records / every
    return Estimate(np.mean(counts) / promised, np.std(counts, ddof=1) / math.sqrt(keys) / promised)


def _first_after_quiet(rows: np.ndarray, settings: Settings) -> Change | None:
    return next((c for c in alarms_in(rows, None, settings) if c.detected_index >= _QUIET), None)


def power(kind: str, d: int, trials: int, missing: float = 0) -> tuple[float, float]:
    """The share of the paper's changes found within 100 records, and the median delay."""
    delays = []
    for trial in range(trials):
        source = streams.with_gaps(streams.gaussian(d), missing)
        rows = source(np.random.default_rng([trial, d]), _QUIET + _REACH)
        rows[_QUIET:] = rows[_QUIET:] + d ** (-1 / 3) if kind == "mean" else rows[_QUIET:] * 2**0.5
        if change := _first_after_quiet(rows, Settings(false_alarm_every=10_000)):
            delays.append(change.detected_index - _QUIET)
    return len(delays) / trials, float(np.median(delays))


def attribution(trials: int) -> tuple[float, float]:
    """For 3σ in 3 of 128 channels: how often those three lead, and the median start error."""
    named, errors = 0, []
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        rows, moved = rng.standard_normal((_QUIET + _REACH, 128)), rng.choice(128, 3, replace=False)
        rows[_QUIET:, moved] += 3
        change = _first_after_quiet(rows, Settings())
        named += bool(change and {c.index for c in change.channels[:3]} == set(moved))
        errors.append(abs(change.change_index - _QUIET) if change else math.inf)
    return named / trials, float(np.median(errors))
