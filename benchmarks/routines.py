"""Streams with habits, and with faults that come after other faults."""

from collections.abc import Callable

import numpy as np

from benchmarks import streams
from benchmarks.detecting import alarms_in
from benchmarks.streams import Generator
from gsr_core.compiled import Floats

_LEARNED, _JUDGED = 10_000, 90_000

ROUTINES: dict[str, Generator] = {
    "a slow signal rounded to a few levels": streams.coarse(4),
    "a channel present in every 10th record": streams.seldom_present(8, 10),
    "8σ for 25 of every 1,440 records": streams.nightly(8, 8, 25),
}


def routine_alarms(source: Generator, keys: int) -> float:
    """The mean count in 90,000 records, after 10,000 to learn from."""
    found = (
        alarms_in(source(np.random.default_rng(key), _LEARNED + _JUDGED)) for key in range(keys)
    )
    return sum(c.detected_index >= _LEARNED for changes in found for c in changes) / keys


def _outage(rows: Floats) -> None:
    rows[-40:] = 0


def _noise(rows: Floats) -> None:
    rows[-200:] = 50 + 5 * (rows[-200:] - 50)


def _two_events(rows: Floats) -> None:
    rows[-160:, 1:] += 30
    rows[-80:, 1:] = 50 + 8 * (rows[-80:, 1:] - 80)


UPSETS: dict[str, Callable[[Floats], None]] = {
    "an outage of 40 records": _outage,
    "noise ×5 for 200": _noise,
    "two events": _two_events,
}
"""Each spoils the end of the rows that it is given."""


def found_after(upset: Callable[[Floats], None], trials: int, size: float = 20) -> float:
    """The share of steps found within 50 records, 100 to 1,500 records after an upset."""
    found = 0
    for trial, wait in enumerate(np.geomspace(100, 1500, trials).astype(int)):
        rng = np.random.default_rng(trial)
        rows = 50 + streams.autoregressive(8, trial % 2 * 0.6)(rng, 2050 + wait)
        rows[-50:, 0] += size * rows.std()
        upset(rows[:2000])
        changes = alarms_in(rows)
        found += any(c.detected_index >= 2000 + wait and c.channels[0].index == 0 for c in changes)
    return found / trials


def truly_told(trials: int, rise: int = 1, missing: float = 0) -> float:
    """The share of 40σ steps that give one `mean` event, with both levels within 2σ."""
    told = 0
    for trial in range(trials):
        rng, at = np.random.default_rng(trial), 700 + trial
        rows = 5000 + 100 * streams.with_gaps(streams.gaussian(4), missing)(rng, at + 300)
        rows[at:, 0] += 4000 * np.minimum(np.arange(1, 301) / rise, 1)
        changes = alarms_in(rows)
        if [change.kind for change in changes] == ["mean"]:
            top = changes[0].channels[0]
            told += top.index == 0 and max(abs(top.before - 5000), abs(top.after - 9000)) < 200
    return told / trials
