"""Public recordings and their scoring protocols, as described in docs/accuracy.md."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gsr_core.compiled import Floats

Alarms = Callable[[Floats], list[int]]
"""A detector, reduced to the rows at which it raises alarms."""

SKAB_FAULT_FREE = "skab/anomaly-free/anomaly-free.csv"

_REACH = 100


@dataclass
class Outcome:
    score: float
    false_alarms: int
    delays: list[int] = field(default_factory=list)


def skab_runs(data: Path) -> list[Path]:
    folders = ("valve1", "valve2", "other")
    return [path for name in folders for path in sorted((data / "skab" / name).glob("*.csv"))]


def read_skab(path: Path) -> tuple[Floats, Floats, list[int]]:
    """Seconds, the eight sensors, and the rows labelled as change points."""
    cells = np.loadtxt(path, delimiter=";", skiprows=1, dtype=str)
    seconds = cells[:, 0].astype("datetime64[s]").astype(np.float64)
    labels = np.flatnonzero(cells[:, 10].astype(float)).tolist() if cells.shape[1] > 10 else []
    return seconds, cells[:, 1:9].astype(np.float64), labels


def skab(detect: Alarms, data: Path) -> Outcome:
    """The NAB score with its standard profile; the false alarms are those of the fault-free run."""
    total, windows, delays = 0.0, 0, []
    for path in skab_runs(data):
        seconds, rows, labels = read_skab(path)
        alarms = [row for row in detect(rows) if row >= 400]
        inside: set[int] = set()
        end = -math.inf
        for label in (row for row in labels if row >= 400):
            start, end = max(seconds[label], end), seconds[label] + 60
            hits = [row for row in alarms if start <= seconds[row] <= end and row not in inside]
            inside.update(hits)
            windows += 1
            if hits:
                fraction = (seconds[hits[0]] - start) / (end - start)
                total += 0.445 - 0.555 * math.tanh(math.pi * (fraction - 0.5)) / math.tanh(
                    math.pi / 2
                )
                delays.append(hits[0] - label)
            else:
                total -= 1
        total -= 0.11 * (len(alarms) - len(inside))
    quiet = read_skab(data / SKAB_FAULT_FREE)[1]
    return Outcome(100 * (total + windows) / (2 * windows), len(detect(quiet)), delays)


def tep(detect: Alarms, data: Path) -> Outcome:
    """How many of faults 1 to 10 are found."""
    normal = np.loadtxt(data / "tep" / "d00.dat").T
    outcome = Outcome(0, 0)
    for fault in range(1, 11):
        alarms = detect(np.vstack([normal, np.loadtxt(data / "tep" / f"d{fault:02}_te.dat")]))
        hits = [row - 660 for row in alarms if 660 <= row < 660 + _REACH]
        outcome.score += bool(hits)
        outcome.delays += hits[:1]
        outcome.false_alarms += sum(row < 660 for row in alarms)
    return outcome


def read_dsa(data: Path) -> Floats:
    return np.loadtxt(data / "dsa" / "subject1.csv.gz", delimiter=",", skiprows=1)


def dsa(detect: Alarms, data: Path) -> Outcome:
    return segmented(detect, read_dsa(data))


def mnist(detect: Alarms, data: Path) -> Outcome:
    table = np.loadtxt(data / "mnist" / "mnist_5k.csv.gz", delimiter=",")
    table = np.random.default_rng(0).permutation(table)
    return segmented(detect, table[np.argsort(table[:, -1], kind="stable")])


def segmented(detect: Alarms, table: Floats) -> Outcome:
    """Scores a table whose last column names the segment."""
    changes = (np.flatnonzero(np.diff(table[:, -1])) + 1).tolist()
    return f1(detect(np.ascontiguousarray(table[:, :-1])), changes)


def f1(alarms: Sequence[int], changes: Sequence[int]) -> Outcome:
    """A change is found by an alarm within 100 rows after it; every further alarm is false."""
    hits = ([row - change for row in alarms if 0 <= row - change < _REACH] for change in changes)
    delays = [found[0] for found in hits if found]
    return Outcome(
        2 * len(delays) / (len(alarms) + len(changes)), len(alarms) - len(delays), delays
    )
