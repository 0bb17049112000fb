"""Changes in how channels go together, which no one channel shows."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import streams
from benchmarks.detecting import alarms_in
from benchmarks.recordings import Alarms
from gsr_core.compiled import Floats

CHANNELS, _QUIET, _REACH = 24, 2000, 100


def _factors(rng: np.random.Generator, count: int, k: int) -> Floats:
    return streams.autoregressive(k, 0.9)(rng, count) * np.sqrt(1 - 0.9**2)


def following(rng: np.random.Generator, count: int) -> Floats:
    """Each channel is a unit mix of two AR(0.9) factors, plus noise of 0.1."""
    angles = rng.uniform(0, 2 * np.pi, CHANNELS)
    shared = _factors(rng, count, 2) @ np.array([np.cos(angles), np.sin(angles)])
    return shared + 0.1 * rng.standard_normal((count, CHANNELS))


Fault = Callable[[np.random.Generator, Floats], Floats]

FAULTS: dict[str, Fault] = {
    "offset by 0.5": lambda _, values: values + 0.5,
    "reversed": lambda _, values: -values,
    "follows a factor of its own": lambda rng, values: (
        _factors(rng, len(values), 1)[:, 0] + 0.1 * rng.standard_normal(len(values))
    ),
}


def found_apart(fault: Fault, trials: int, missing: float = 0) -> float:
    """The share of faults whose first event comes in time, is `apart`, and names the channel."""
    found = 0
    for trial in range(trials):
        rng, channel = np.random.default_rng(trial), trial % CHANNELS
        rows = following(rng, _QUIET + _REACH)
        rows[_QUIET:, channel] = fault(rng, rows[_QUIET:, channel])
        rows[rng.random(rows.shape) < missing] = np.nan
        changes = [c for c in alarms_in(rows) if c.detected_index >= _QUIET]
        found += any((c.pattern, c.channels[0].index) == ("apart", channel) for c in changes[:1])
    return found / trials


def svhn(detect: Alarms, data: Path) -> float:
    """The share of switches from 1,000 images of one digit to 100 of another that are found."""
    digits = [np.load(path)["rows"].astype(float) for path in sorted((data / "svhn").glob("*.npz"))]
    rng, found = np.random.default_rng(0), []
    for (first, second), _ in itertools.product(itertools.permutations(digits, 2), range(5)):
        rows = np.vstack([rng.permutation(first)[:1000], rng.permutation(second)[:_REACH]])
        found.append(any(t >= 1000 for t in detect(rows)))
    return float(np.mean(found))
