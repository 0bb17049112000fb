"""The paper's experiments: its two online tables, and its power maps as pictures."""

import argparse
import functools
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from benchmarks.paper_trials import Power, online_power, power_of
from benchmarks.peers import edge_count_test
from benchmarks.tables import print_table
from gsr_core import spanning_ratios, static_test

DIMENSIONS = (1, 10, 50, 100, 300, 500)
WINDOWS = (10, 20, 40, 70, 100)

PUBLISHED = {
    ("complete", "mean"): (
        (0.97, 0.98, 0.98, 0.97, 0.99, 0.98),
        (0.08, 0.09, 0.09, 0.10, 0.05, 0.05),
    ),
    ("mst", "mean"): ((0.60, 0.64, 0.71, 0.53, 0.52, 0.66), (0.10, 0.11, 0.13, 0.14, 0.06, 0.16)),
    ("complete", "variance"): (
        (0.50, 0.98, 0.98, 0.97, 0.98, 0.98),
        (0.09, 0.07, 0.09, 0.12, 0.08, 0.07),
    ),
    ("mst", "variance"): (
        (0.46, 0.97, 0.97, 0.96, 0.98, 0.96),
        (0.11, 0.11, 0.12, 0.16, 0.07, 0.13),
    ),
}
"""Tables 2 and 3 of Sun, Papagiannouli and Spokoiny (2019): P_mean, then false positives."""

METHODS = {
    "table": ("complete", "mst"),
    "online": ("complete", "mst"),
    "static": ("complete", "mst", "edge count"),
}

Cell = tuple[str, str, int, int]
"""Experiment, method, dimension and window length."""


def static_power(method: str, d: int, n: int, trainings: int, samples: int) -> dict[str, Power]:
    """Algorithm 1 at α = 0.05, calibrated on a reference of n rows; the edge count needs none."""
    rng = np.random.default_rng([d, n])

    def trained():
        if method == "edge count":
            return lambda sample: edge_count_test(sample, 0.05, 200, rng)
        reference = rng.standard_normal((n, d))
        levels = static_test(reference, reference, method, 0.05, 500)
        thresholds = levels.mean_threshold, levels.variance_threshold
        return lambda sample: np.greater_equal(spanning_ratios(sample, method), thresholds).any()

    return power_of((trained() for _ in range(trainings)), n, d, samples, rng)


def run_cell(cell: Cell, trainings: int) -> dict[str, Power]:
    experiment, method, d, n = cell
    if experiment == "table":
        return online_power(method, d, 4 * trainings, 50, permutations=1000)
    if experiment == "online":
        return online_power(method, d, trainings, 30, (n,))
    return static_power(method, d, n, trainings, 30)


def draw(experiment: str, results: dict[Cell, dict[str, Power]], path: Path) -> None:
    methods = METHODS[experiment]
    figure = Figure((3.4 * len(methods) + 1, 6), layout="constrained")
    axes = figure.subplots(2, len(methods), sharex=True, sharey=True)
    for axis, (kind, method) in zip(
        axes.flat, itertools.product(("mean", "variance"), methods), strict=True
    ):
        grid = np.array(
            [[results[experiment, method, d, n][kind].p_mean for d in DIMENSIONS] for n in WINDOWS]
        )
        picture = axis.imshow(grid, origin="lower", vmin=0, vmax=1)
        for (row, column), value in np.ndenumerate(grid):
            colour = "black" if value > 0.6 else "white"
            axis.text(column, row, f"{value:.2f}", ha="center", va="center", size=8, color=colour)
        axis.set_title(f"{method}, change of {kind}", size=10)
        axis.set_xticks(range(len(DIMENSIONS)), DIMENSIONS)
        axis.set_yticks(range(len(WINDOWS)), WINDOWS)
    error = max(
        p.p_mean_error
        for cell, powers in results.items()
        if cell[0] == experiment
        for p in powers.values()
    )
    figure.suptitle(f"{experiment.capitalize()} test: P_mean (standard error at most {error:.2f})")
    figure.supxlabel("dimension")
    figure.supylabel("window length")
    figure.colorbar(picture, ax=axes, shrink=0.8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trainings", type=int, default=10, help="per map cell; the tables take 4 times more"
    )
    parser.add_argument("--pictures", type=Path, default=Path("docs/images"))
    options = parser.parse_args()
    cells = [
        (experiment, method, d, n)
        for experiment, methods in METHODS.items()
        for method, d, n in itertools.product(
            methods, DIMENSIONS, (0,) if experiment == "table" else WINDOWS
        )
    ]
    with ProcessPoolExecutor() as pool:
        done = pool.map(functools.partial(run_cell, trainings=options.trainings), cells)
        shown = track(done, "Experiments", len(cells), console=Console(stderr=True))
        results = dict(zip(cells, shown, strict=True))

    rows = []
    for (graph, kind), (p_means, rates) in PUBLISHED.items():
        ours = [results["table", graph, d, 0][kind] for d in DIMENSIONS]
        rows += [
            [
                f"{graph}, {kind}: P_mean",
                *(
                    f"{p.p_mean:.3f} ± {p.p_mean_error:.3f} ({theirs:.2f})"
                    for p, theirs in zip(ours, p_means, strict=True)
                ),
            ],
            [
                "false positives",
                *(
                    f"{p.false_positive_rate:.2f} ± {p.false_positive_error:.2f} ({theirs:.2f})"
                    for p, theirs in zip(ours, rates, strict=True)
                ),
            ],
        ]
    print_table(["Ours (the paper's)", *(f"d = {d}" for d in DIMENSIONS)], rows)
    options.pictures.mkdir(parents=True, exist_ok=True)
    for experiment in ("static", "online"):
        draw(experiment, results, options.pictures / f"{experiment}-power.png")


if __name__ == "__main__":
    main()
