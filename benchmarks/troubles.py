"""Whether the events say truly what is wrong now: gross faults, successive shifts and levels."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import incidents, scenarios
from gsr_core import Change, Detector
from gsr_core.compiled import Floats, Mask

Healthy = tuple[Floats, Floats | None]
"""Rows, and their times."""


class Trouble(NamedTuple):
    channel: int
    first: int
    end: int
    """From here it is on its way back, and either answer is right ..."""
    well: int
    """... until here."""


def with_troubles(healthy: Floats, seed: int) -> tuple[Floats, list[Trouble]]:
    """From row 2,000 on, faults lift or lower up to three channels by 3 to 8 times their whole
    range. They begin and end apart, go back at once, in two steps or slowly, may lose readings on
    the way, and often repeat an earlier fault."""
    rng, rows = np.random.default_rng(seed), healthy.astype(float)
    lively = np.flatnonzero((np.diff(healthy, axis=0) != 0).mean(axis=0) > 0.5)
    ways_back = np.zeros(0), np.full(60, 0.5), np.linspace(1, 0, 250)
    troubles, faults, first = [], [], 2000
    while (first := first + int(rng.integers(900, 1500))) < len(rows) - 900:
        channels = rng.choice(lively, min(rng.integers(1, 4), len(lively)), replace=False)
        fault = {int(c): rng.uniform(3, 8) * rng.choice([1, 1, -1]) for c in channels}
        faults.append(faults[rng.integers(len(faults))] if faults and rng.random() < 0.5 else fault)
        for channel, size in faults[-1].items():
            start, length = first + int(rng.choice([0, 0, 8, 40])), int(rng.integers(60, 400))
            shape = np.r_[np.ones(length), ways_back[rng.integers(3)]]
            rows[start : start + len(shape), channel] += size * np.ptp(healthy[:, channel]) * shape
            if rng.random() < 0.2:
                rows[start + 30 : start + 55, channel] = np.nan
            troubles.append(Trouble(channel, start, start + length, start + len(shape)))
    return rows, troubles


def off_by_row(changes: Sequence[Change], shape: tuple[int, ...]) -> Mask:
    """Which channels the events so far have left off."""
    is_off = np.zeros(shape, bool)
    for change, end in zip(changes, [*(c.detected_index for c in changes[1:]), None], strict=False):
        is_off[change.detected_index : end, [c for c in change.off if c >= 0]] = True
    return is_off


def judged(healthy: Healthy, seed: int) -> list[tuple[bool, bool, bool]]:
    """For each trouble: whether it was reported, kept open and closed."""
    rows, troubles = with_troubles(healthy[0], seed)
    is_off = off_by_row(Detector().update(rows, healthy[1]), rows.shape)
    return [
        (
            is_off[first : first + 20, c].any(),
            is_off[first + 20 : end, c].all(),
            not is_off[well + 30, c],
        )
        for c, first, end, well in troubles
    ]


def generated_healthy_rows(seed: int = 0) -> dict[str, list[Healthy]]:
    fleet, count = scenarios.fleet(seed, 10), 21 * scenarios.DAY
    noises = (np.random.default_rng([seed, key]).standard_normal((15_000, 8)) for key in range(10))
    return {
        "the generated fleet": [(rows[:count], fleet.times[:count]) for rows in fleet.rows],
        "Gaussian noise": [(rows, None) for rows in noises],
    }


def recorded_healthy_rows(data: Path) -> dict[str, list[Healthy]]:
    def training(name: str) -> Iterator[Healthy]:
        for machine in incidents.read_set(data, name):
            count = machine.training_rows
            yield machine.rows[:count], incidents.SPACINGS[name] * np.arange(count, dtype=float)

    return {name.upper(): list(training(name)) for name in ("smd", "asd")}


def handled(keys: Iterable[Healthy], seed: int = 0) -> list[bool]:
    """For each trouble of these keys, whether it was reported, kept open and closed."""
    verdicts = (judged(healthy, 1000 * seed + key) for key, healthy in enumerate(keys))
    return [all(verdict) for each in verdicts for verdict in each]


def successive_shifts(d: int, trials: int) -> float:
    """All channels rise faintly three times. The share of third rises found within 200 rows."""
    found = 0
    for trial in range(trials):
        rows = np.random.default_rng([trial, d]).standard_normal((4200, d))
        for at in (1000, 2500, 4000):
            rows[at:] += 1.2 * d ** (-1 / 3)
        found += any(c.is_alarm and c.detected_index >= 4000 for c in Detector().update(rows))
    return found / trials


def has_true_levels(step: Change, rows: Floats) -> bool:
    """Whether both levels are within a quarter of the move of what the rows on their side have."""
    top, start, end = step.channels[0], step.change_index, step.detected_index + 1
    values, tolerance = rows[:, top.index], abs(top.after - top.before) / 4

    def is_true(level: float, *stretches: Floats) -> bool:
        centres = (f(each) for each in stretches if len(each) for f in (np.mean, np.median))
        return any(abs(level - centre) <= tolerance for centre in centres)

    since = values[start:end]
    is_before_true = is_true(top.before, values[start - 5 : start], values[start - 20 : start])
    return is_before_true and is_true(top.after, since, since[-3:], since[: step.lasted])


def true_levels(data: Path) -> list[bool]:
    """For each step on the public servers."""
    return [
        has_true_levels(change, machine.rows)
        for name in ("smd", "asd")
        for machine in incidents.read_set(data, name)
        for change in Detector().update(machine.rows)
        if change.pattern == "step"
    ]
