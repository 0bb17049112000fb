"""What is lost without each rule of the adaptive detector: a table of docs/accuracy.md.

Constants are compiled into the kernels, so each row takes a process of its own.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks import incidents, relations, sequels, streams, synthetic
from benchmarks.detecting import alarm_rows
from benchmarks.tables import print_table
from gsr_core.adaptive import filters, tuning

NEVER = 1e9
CONSTANTS: dict[str, dict[str, float]] = {
    "nothing": {},
    "precedents": {"POOLED_MARGIN": NEVER, "CHANNEL_MARGIN": NEVER},
    "ratios": {"OVERLAP": 1e-200},
    "shared": {"SHARED_PERIODS": NEVER},
    "steps": {"STEP_STRIDES": NEVER, "NOISE_STEP": NEVER},
    "drift": {"DRIFT_LIMIT": NEVER},
    "the veto": {"SUPPORT": 1e-9},
    "the swing of wander": {"WANDER_SWING": 0.0},
    "the comeback of a model": {"COMEBACK_FIT": 1.0},
}
"""The values in `tuning` that switch each one off."""

FILTERS = {f"the filter `{name}`": name for name in ("routine", "faint", "shock")}
WITHOUT = [*CONSTANTS, *FILTERS]

_SHARES = "Planted", "Faint", "Apart", "After", "Again", "Wear"
HEADINGS = "Mean F1", "Ordinary", "NAB", "Hard", "Nightly", *_SHARES


def measure(data: Path) -> list[str]:
    score, ordinary = incidents.overall(alarm_rows, data)
    hard = (
        synthetic.false_alarm_ratio(s, 10**5, 10, 40_000) for s in synthetic.HARD_NOISES.values()
    )
    nightly = alarm_rows(streams.nightly(8, 8, 25)(np.random.default_rng(0), 50_000))
    machines = incidents.read_set(data, "smd") + incidents.read_set(data, "asd")
    shares = (
        incidents.planted(machines)["3σ step"],
        synthetic.power("mean", 100, 20)[0],
        np.mean([relations.found_apart(fault, 5, 0) for fault in relations.FAULTS.values()]),
        np.mean([*sequels.found_after_a_restart(hosts=2).values()]),
        sequels.found_once_calm_again(20),
        sequels.wear_found(50_000, 2),
    )
    return [
        f"{score:.2f}",
        f"{ordinary:.0f}",
        f"{incidents.nab(alarm_rows, data):.0f}",
        f"{max(ratio.value for ratio in hard):.1f}",
        f"{sum(at > 10_000 for at in nightly)}",
        *(f"{share:.0%}" for share in shares),
    ]


def measure_apart(data: Path, name: str) -> list[str]:
    command = sys.executable, "-m", "benchmarks.ablation", f"--data={data}", f"--here={name}"
    return json.loads(subprocess.check_output(command))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public recordings")
    parser.add_argument("--only", choices=WITHOUT, nargs="+", default=WITHOUT, help="these rows")
    parser.add_argument("--here", choices=WITHOUT, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        vars(tuning).update(CONSTANTS.get(given.here, {}))
        filters.FILTERS = tuple(f for f in filters.FILTERS if f.name != FILTERS.get(given.here))
        print(json.dumps(measure(given.data)))
    else:
        rows = ([name, *measure_apart(given.data, name)] for name in given.only)
        print_table(["Without", *HEADINGS], rows)


if __name__ == "__main__":
    main()
