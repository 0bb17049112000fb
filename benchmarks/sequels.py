"""What follows an event, what comes slowly, and what must raise nothing."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import scenarios
from benchmarks.detecting import alarms_in
from benchmarks.scenarios import CHANNELS
from gsr_core import Change, Detector, Settings

FAULTS_AFTER = {
    "p99_ms × 2": ("p99_ms", 2),
    "p99_ms × 3": ("p99_ms", 3),
    "errors × 10": ("errors", 10),
}


def _names(change: Change, count: int = 2) -> set[str]:
    return {CHANNELS[channel.index] for channel in change.channels[:count]}


def found_after_a_restart(hosts: int = 10, seed: int = 0, delay: int = 10) -> dict[str, float]:
    """Of the restarts that raise an event: the share after which each fault is found and named."""
    fleet, found = scenarios.fleet(seed, hosts), {name: list[bool]() for name in FAULTS_AFTER}
    for host, rows in enumerate(fleet.rows):
        detector = Detector()
        for at in (fleet.restart(deploy, host) for deploy in fleet.deploys[2:6]):
            detector.update(rows[detector.count : at])
            saved = detector.to_bytes()
            if not any(change.is_alarm for change in detector.update(rows[at : at + 20])):
                continue
            for name, (channel, factor) in FAULTS_AFTER.items():
                faulty = rows[at : at + delay + 60].copy()
                faulty[delay:, CHANNELS.index(channel)] *= factor
                changes = Detector.from_bytes(saved).update(faulty)
                late = (
                    change
                    for change in changes
                    if change.is_alarm and change.detected_index >= at + delay
                )
                found[name].append(any(channel in _names(change) for change in late))
    return {name: float(np.mean(hits)) for name, hits in found.items()}


def outage(hosts: int = 10, seed: int = 0) -> tuple[float, float]:
    """The share of hosts with the right first event, and of those that close it and fall quiet."""
    fleet, told, closed = scenarios.fleet(seed, hosts), 0, 0
    first, length, _, channels = fleet.faults["slow database"]
    end = first + length
    for rows in fleet.rows:
        changes = [c for c in Detector().update(rows[: end + 145]) if c.detected_index >= first]
        if changes and changes[0].detected_index < end and _names(changes[0]) == set(channels):
            told += 1
            closed += [(c.closes, end <= c.detected_index <= end + 25) for c in changes[1:]] == [
                (changes[0].detected_index, True)
            ]
    return told / hosts, closed / hosts


def wear_found(length: int, trials: int) -> float:
    """The share with a rising drift, led by the worn channel, before half of the ramp."""
    found = 0
    for trial in range(trials):
        changes = Detector().update(scenarios.wear(trial, length)[: 10_000 + length // 2])
        drifts = (c.channels[0] for c in changes if c.pattern == "drift" and c.detected_index > 1e4)
        found += any(top.index == 2 and top.after > top.before for top in drifts)
    return found / trials


def found_against_a_reference(trials: int, shift: float = 1.0) -> float:
    """How often 100 rows of 8 channels, all shifted from their reference, raise a change."""
    found = 0
    for trial in range(trials):
        rows = np.random.default_rng(trial).standard_normal((1100, 8))
        found += bool(Detector.from_reference(rows[:1000]).update(rows[1000:] + shift))
    return found / trials


def found_once_calm_again(trials: int) -> float:
    """A 3σ step in one of 8 channels, 300 records after a spell of tenfold noise there."""
    found = 0
    for trial in range(trials):
        rows = np.random.default_rng(trial).standard_normal((2600, 8))
        rows[2000:2200, 0] *= 10
        rows[2500:, 0] += 3
        found += any(c.detected_index >= 2500 and c.kind == "mean" for c in alarms_in(rows))
    return found / trials


def _embeddings(data: Path) -> Iterator[np.ndarray]:
    yield from (np.load(path)["rows"] for path in sorted((data / "svhn").glob("*.npz")))
    yield np.loadtxt(data / "mnist" / "mnist_5k.csv.gz", delimiter=",")[:, :-1]


def shuffled_embeddings(data: Path, every: int, keys: int) -> list[float]:
    """False alarms ÷ promised, on `keys` keys of 1,300 shuffled rows from each set."""
    settings, rng, ratios = Settings(false_alarm_every=every), np.random.default_rng(every), []
    for rows in _embeddings(data):
        shuffles = (rows[rng.permutation(len(rows))[:1300]] for _ in range(keys))
        count = sum(len(alarms_in(shuffle, None, settings)) for shuffle in shuffles)
        ratios.append(count * every / (keys * (1300 - settings.warmup)))
    return ratios
