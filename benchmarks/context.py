"""Changes that show only against the time of day, a machine's modes or a signal's rhythm."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks import scenarios, streams
from benchmarks.detecting import alarm_rows, alarms_in
from benchmarks.scenarios import DAY
from gsr_core import Detector, Settings
from gsr_core.change import ROUTINE

WAVEFORMS = Settings(waveforms=True)


def fleet(seed: int = 0, hosts: int = 10) -> tuple[dict[str, list[bool]], int]:
    """For each fault, whether each of its hosts raised an event while it lasted. Beside that, the
    count of events in the last 14 days that belong to no fault and no deploy."""
    made, others = scenarios.fleet(seed, hosts), 0
    found: dict[str, list[bool]] = {name: [] for name in made.faults}
    for host, rows in enumerate(made.rows):
        alarms = np.array(alarm_rows(rows, made.times), int)
        is_other = alarms >= len(rows) - 14 * DAY
        for deploy in made.deploys:
            is_other &= (alarms < deploy) | (alarms >= deploy + 240)
        for name, (first, length, struck, _) in made.faults.items():
            if host in struck:
                found[name].append(bool(np.any((first <= alarms) & (alarms < first + length))))
                is_other &= (alarms < first) | (alarms >= first + length + 60)
        others += int(is_other.sum())
    return found, others


def office(trials: int) -> tuple[float, float]:
    """The share of offices whose shut Wednesday is found, and that are quiet two weeks before."""
    found = quiet = 0
    for trial in range(trials):
        times, rows = scenarios.office(trial)
        days = [row // 96 for row in alarm_rows(rows, times)]
        found += 37 in days
        quiet += not any(23 <= day < 37 for day in days)
    return found / trials, quiet / trials


def healthy_machine(seed: int) -> tuple[int, int]:
    """The alarms after row 20,000 that are new, and all of them."""
    changes = [c for c in alarms_in(scenarios.machine(seed)[0]) if c.detected_index > 2e4]
    return sum(change.seen_before < ROUTINE for change in changes), len(changes)


def machine_fault_named(trials: int, factor: float = 1.4) -> float:
    """The share of machines whose vibration under load leads a new event within 150 rows."""
    named = 0
    for trial in range(trials):
        rows, mode = scenarios.machine(trial)
        is_faulty = (mode == 2) & (np.arange(len(rows)) >= 40_000)
        rows[is_faulty, 2] *= factor
        first = int(is_faulty.argmax())
        changes = [c for c in alarms_in(rows[: first + 150]) if c.detected_index >= first]
        named += any(c.seen_before < ROUTINE and c.channels[0].index == 2 for c in changes)
    return named / trials


def waveform_faults(trials: int) -> dict[str, float]:
    """The share of each fault that raises an event within 500 rows."""
    found: dict[str, float] = {}
    for trial in range(trials):
        for name, rows in scenarios.waveforms(trial).items():
            changes = alarms_in(rows[:6500], None, WAVEFORMS)
            found[name] = (
                found.get(name, 0) + any(c.detected_index >= 6000 for c in changes) / trials
            )
    return found


def waveform_false_alarms(source: streams.Generator, keys: int = 60) -> float:
    """False alarms ÷ promised, on keys that scan 50,000 records each."""
    noises = (source(np.random.default_rng(key), 50_400) for key in range(keys))
    alarms = sum(len(alarms_in(rows, None, WAVEFORMS)) for rows in noises)
    return alarms * WAVEFORMS.false_alarm_every / (50_000 * keys)


def tssb_covering(data: Path, settings: Settings) -> float:
    coverings = []
    for path in sorted((data / "tssb").glob("*.csv.gz")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        changes = Detector(settings).update(table[:, :1])
        cuts = [change.change_index for change in changes if change.pattern != "settled"]
        coverings.append(covering(np.flatnonzero(np.diff(table[:, 1])) + 1, cuts, len(table)))
    return float(np.mean(coverings))


def covering(true_cuts: np.ndarray, cuts: list[int], count: int) -> float:
    """Each true segment's best intersection over union with a found one, averaged by length."""
    truth, found = ([*itertools.pairwise(sorted({0, *each, count}))] for each in (true_cuts, cuts))
    return sum(
        (b - a) / count * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in found)
        for a, b in truth
    )
