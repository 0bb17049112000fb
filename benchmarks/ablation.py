"""What is lost without each rule of the adaptive detector: a table of docs/accuracy.md.

Constants are compiled into the kernels, so each row takes a process and a compilation of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import incidents, recordings, relations, sequels, streams, synthetic
from benchmarks.tables import print_table
from gsr_core import Detector
from gsr_core.adaptive import tuning

NEVER = 1e9
WITHOUT: dict[str, dict[str, float]] = {
    "nothing": {},
    "precedents": {"POOLED_MARGIN": NEVER, "CHANNEL_MARGIN": NEVER},
    "ratios": {"OVERLAP": 1e-200},
    "shared": {"SHARED_PERIODS": NEVER},
    "steps": {"STEP_STRIDES": NEVER, "NOISE_STEP": NEVER},
    "drift": {"DRIFT_LIMIT": NEVER},
    "the veto": {"YOUNG_SUPPORT": 1e-9, "OLD_SUPPORT": 1e-9, "SUPPORT_YOUTH": 0.0},
    "routines": {"ROUTINE_CREDIT": NEVER},
    "shocks": {"LARGEST_SHOCK": 0.0},
    "the rule for faint events": {"FAINT": 0.0},
    "the aftermath's steps": {"AFTERMATH_LIMIT": NEVER},
    "near misses": {"HIGHEST_PEAK": 0.0},
    "the swing of wander": {"WANDER_SWING": 0.0},
    "the comeback of a model": {"COMEBACK_FIT": 1.0},
    "leeway for what lasts": {"MOST_LEEWAY": 0.5},
    "the cut of a whole record": {"RECORD_CLIP": 1e3},
}
"""The values in `tuning` that switch each one off."""

_SHARES = "Faint", "Apart", "After", "Again", "Wear"
HEADINGS = "Mean F1", "Ordinary", "NAB", "DSA", "Hard", "Nightly", *_SHARES


def alarms(rows: np.ndarray) -> list[int]:
    return [change.detected_index for change in Detector().update(rows)]


def measure(data: Path) -> list[str]:
    score, ordinary = incidents.overall(alarms, data)
    hard = (
        synthetic.false_alarm_ratio(s, 10**5, 10, 40_000) for s in synthetic.HARD_NOISES.values()
    )
    nightly = alarms(streams.nightly(8, 8, 25)(np.random.default_rng(0), 50_000))
    shares = (
        synthetic.power("mean", 100, 20)[0],
        np.mean([relations.found_apart(fault, 5, 0) for fault in relations.FAULTS.values()]),
        np.mean([*sequels.found_after_a_restart(hosts=2).values()]),
        sequels.found_once_calm_again(20),
        sequels.wear_found(50_000, 2),
    )
    return [
        f"{score:.2f}",
        f"{ordinary:.0f}",
        f"{incidents.nab(alarms, data):.0f}",
        f"{recordings.dsa(alarms, data).score:.2f}",
        f"{max(ratio.value for ratio in hard):.1f}",
        f"{sum(at > 10_000 for at in nightly)}",
        *(f"{share:.0%}" for share in shares),
    ]


def measure_apart(data: Path, name: str) -> list[str]:
    command = sys.executable, "-m", "benchmarks.ablation", f"--data={data}", f"--here={name}"
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return json.loads(printed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public recordings")
    parser.add_argument("--only", choices=WITHOUT, nargs="+", default=WITHOUT, help="these rows")
    parser.add_argument("--here", choices=WITHOUT, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        vars(tuning).update(WITHOUT[given.here])
        print(json.dumps(measure(given.data)))
    else:
        rows = ([name, *measure_apart(given.data, name)] for name in given.only)
        print_table(["Without", *HEADINGS], rows)


if __name__ == "__main__":
    main()
