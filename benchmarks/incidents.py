"""Public metrics with labelled incidents, and their protocols, as described in docs/accuracy.md."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyarrow import csv

from benchmarks.detecting import alarm_rows, alarms_in
from benchmarks.recordings import Alarms, f1
from gsr_core import Detector, Settings
from gsr_core.compiled import Floats

_WARMUP, _GRACE = 400, 20
SPACINGS = {"smd": 60, "asd": 300, "wsd": 60}  # in seconds

FAULTS = {
    "3σ step": np.full(100, 3.0),
    "10σ step": np.full(100, 10.0),
    "burst": np.where(np.arange(100) < 3, 20.0, 0.0),
    "ramp": np.linspace(0.01, 10, 1000),
    "3σ noise": 3 * np.random.default_rng(0).standard_normal(100),
}
"""What is added to one channel, in its standard deviations, for as long as it is followed."""


class Recording(NamedTuple):
    name: str
    names: list[str]
    rows: Floats
    training_rows: int
    incidents: list[tuple[int, int]]
    """Each one's first row, and the row after its last."""


@functools.cache
def read_set(data: Path, name: str) -> list[Recording]:
    recordings = []
    for path in sorted((data / name).rglob("*.csv.gz")):
        table = csv.read_csv(path)
        *names, label = table.column_names
        names = [column for column in names if column not in ("part", "timestamp")]
        rows = np.column_stack([table[column].to_numpy() for column in names]).astype(np.float64)
        edges = np.flatnonzero(np.diff(table[label].to_numpy(), prepend=0, append=0))
        training = table["part"].to_pylist().count("train") if "part" in table.column_names else 0
        training = _WARMUP if name == "wsd" else training
        incidents = [*map(tuple, edges.reshape(-1, 2).tolist())]
        stem = path.name.removesuffix(".csv.gz")
        recordings.append(Recording(stem, names, np.ascontiguousarray(rows), training, incidents))
    return recordings


def servers(detect: Alarms, machines: list[Recording]) -> tuple[float, float]:
    """F1 on the test rows, and alarms per 100,000 training rows."""
    found = incidents = false = ordinary = scanned = 0
    for machine in machines:
        alarms = np.array(detect(machine.rows), int)
        tested = alarms[alarms >= machine.training_rows]
        inside = [(a <= tested) & (tested < b + _GRACE) for a, b in machine.incidents]
        found += sum(hits.any() for hits in inside)
        incidents += len(inside)
        false += len(tested) - np.any(inside, axis=0).sum()
        ordinary += len(alarms) - len(tested)
        scanned += machine.training_rows - _WARMUP
    return 2 * found / (found + incidents + false), 1e5 * ordinary / max(scanned, 1)


def overall(detect: Alarms, data: Path) -> tuple[float, float]:
    """The mean F1 of SMD, ASD and WSD, and the mean ordinary alarms of the first two."""
    return _overall(*(servers(detect, read_set(data, name)) for name in SPACINGS))


def overall_with_times(data: Path) -> tuple[float, float]:
    """The same for the default detector, with each set's rows at their true spacing."""

    def alarms(spacing: int, rows: Floats) -> list[int]:
        return alarm_rows(rows, spacing * np.arange(len(rows)))

    return _overall(
        *(servers(functools.partial(alarms, s), read_set(data, n)) for n, s in SPACINGS.items())
    )


def _overall(*sets: tuple[float, float]) -> tuple[float, float]:
    smd, asd, wsd = sets
    return (smd[0] + asd[0] + wsd[0]) / 3, (smd[1] + asd[1]) / 2


def recall_by_age(detect: Alarms, data: Path) -> tuple[float, float]:
    """The shares found of WSD's incidents that begin before row 15,000, and after it."""
    found: tuple[list[bool], list[bool]] = [], []
    for metric in read_set(data, "wsd"):
        alarms = detect(metric.rows)
        for a, b in metric.incidents:
            found[a >= 15_000].append(any(a <= at < b + _GRACE for at in alarms))
    return float(np.mean(found[0])), float(np.mean(found[1]))


def plantings(machine: Recording, places: int, seed: int) -> Iterator[tuple[int, int, float]]:
    """Rows in rising order, each with a channel and that channel's standard deviation."""
    rng, rows = np.random.default_rng(seed), machine.rows[: machine.training_rows]
    lively = np.flatnonzero(np.mean(np.diff(rows, axis=0) != 0, axis=0) > 0.5)
    for at in np.sort(rng.integers(2000, len(rows) - 1000, places)).tolist():
        channel = int(rng.choice(lively))
        yield at, channel, float(rows[:, channel].std())


def planted(machines: list[Recording], places: int = 30, seed: int = 0) -> dict[str, float]:
    """The share of each fault that raises an event with its channel among the first three."""
    found = dict.fromkeys(FAULTS, 0)
    for number, machine in enumerate(machines):
        detector = Detector()
        for at, channel, deviation in plantings(machine, places, 1000 * seed + number):
            detector.update(machine.rows[detector.count : at])
            saved = detector.to_bytes()
            for name, fault in FAULTS.items():
                rows = machine.rows[at : at + len(fault)].copy()
                rows[:, channel] += deviation * fault
                changes = [c for c in Detector.from_bytes(saved).update(rows) if c.is_alarm]
                found[name] += any(c.index == channel for e in changes for c in e.channels[:3])
    return {name: count / (places * len(machines)) for name, count in found.items()}


def nab(detect: Alarms, data: Path) -> float:
    """The score under NAB's standard profile."""

    def sigmoid(y: float) -> float:
        return 2 / (1 + math.exp(5 * y)) - 1 if y <= 3 else -1.0

    total, count = 0.0, 0
    for metric in read_set(data, "nab"):
        start = min(int(0.15 * len(metric.rows)), 750)
        alarms = [t for t in detect(metric.rows) if t >= start]
        windows = [(a, b) for a, b in metric.incidents if b > start]
        count += len(windows)
        for a, b in windows:
            hits = [t for t in alarms if a <= t < b]
            total += sigmoid((hits[0] - b) / (b - a)) / sigmoid(-1) if hits else -1
        for t in (t for t in alarms if not any(a <= t < b for a, b in windows)):
            a, b = max((window for window in windows if window[1] <= t), default=(0, 0))
            total += 0.11 * (sigmoid((t - b + 1) / (b - a - 1)) if b - a > 1 else -1)
    return 100 * (total + count) / (2 * count)


SOCK_SHOP_WARMUP = 200


def sock_shop_f1(detect: Alarms, data: Path) -> float:
    runs = read_set(data, "sockshop")
    outcomes = [f1(detect(run.rows), [run.incidents[0][0]]) for run in runs]
    found = sum(len(outcome.delays) for outcome in outcomes)
    return 2 * found / (len(runs) + found + sum(outcome.false_alarms for outcome in outcomes))


def sock_shop_named(data: Path) -> float:
    """The share of runs whose finding event lists the faulty metric."""
    runs, named = read_set(data, "sockshop"), 0
    for run in runs:
        metric, start = "_".join(run.name.split("-")[:2]), run.incidents[0][0]
        changes = alarms_in(run.rows, None, Settings(warmup=SOCK_SHOP_WARMUP))
        hits = [change for change in changes if 0 <= change.detected_index - start < 100]
        named += any(run.names[c.index] == metric for hit in hits[:1] for c in hit.channels)
    return named / len(runs)
