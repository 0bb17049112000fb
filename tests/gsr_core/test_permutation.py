import numpy as np
import pytest

from benchmarks.paper_trials import online_power
from gsr_core import Detector, Settings
from gsr_core.graphs import GRAPHS
from gsr_core.monitor import NO_SCORES
from gsr_core.permutation.levels import joint_thresholds
from gsr_core.permutation.scanners import GraphScanner, Scanner
from tests.support import oracle


def scanner_for(graph, windows, d, permutations=20):
    settings = Settings(
        graph=graph, calibration="permutation", windows=windows, permutations=permutations
    )
    return (Scanner if graph == "complete" else GraphScanner)(settings, d)


def feed(scanner, rows):
    scanner.scan(rows, np.full_like(scanner.thresholds, np.inf), NO_SCORES)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("kind", ["plain", "near 1e9", "steps and spikes"])
def test_scanning_matches_the_oracle_at_every_row(graph, kind):
    rows = np.random.default_rng(0).standard_normal((70, 3)) + 1e9 * (kind == "near 1e9")
    if kind == "steps and spikes":
        rows[25:] += 1e6
        rows[45] = 1e8
    windows = (4, 6, 8) if graph == "mdp" else (4, 10, 16)
    scanner = scanner_for(graph, windows, 3)
    for end in range(1, len(rows) + 1):
        feed(scanner, rows[end - 1 : end])
        for n, found in zip(windows, scanner.ratios, strict=True):
            if end >= n:
                assert found == pytest.approx(oracle.ratios(rows[end - n : end], graph), rel=1e-7)


def test_running_sums_match_the_oracle_after_ten_million_drifting_rows():
    rng, scanner = np.random.default_rng(0), scanner_for("complete", (20, 100), 2)
    size = len(scanner.block.buffer)
    for block in range(10):
        rows = 1e9 + 1e4 * block + rng.standard_normal((1_000_037, 2))
        feed(scanner, rows)
    assert scanner.ratios == pytest.approx(
        np.array([oracle.ratios(rows[-n:]) for n in (20, 100)]), rel=1e-9
    )
    assert len(scanner.block.buffer) == size


@pytest.mark.parametrize("graph", GRAPHS)
def test_permuted_maxima_match_the_oracle(graph):
    rows, windows = 1e9 + np.random.default_rng(0).standard_normal((13, 2)), (4, 8)
    orders = np.random.default_rng(0).random((20, 13)).argsort(axis=1)
    slow = [
        [
            np.max([oracle.ratios(rows[order][t : t + n], graph) for t in range(14 - n)], axis=0)
            for n in windows
        ]
        for order in orders
    ]
    assert scanner_for(graph, windows, 2).permuted_maxima(rows) == pytest.approx(
        np.array(slow), rel=1e-7
    )


def test_the_joint_level_is_the_largest_that_keeps_alpha():
    draws = np.random.default_rng(0).exponential(size=(500, 6)) + 2
    by_rank = -np.sort(-draws, axis=0)
    allowed = [row for row in by_rank if (draws >= row).any(axis=1).mean() <= 0.1]
    assert joint_thresholds(draws, 0.1) == pytest.approx(allowed[-1])


def test_tied_draws_never_break_the_level():
    draws = np.random.default_rng(0).integers(2, 5, (200, 4)).astype(float)
    assert not (draws >= joint_thresholds(draws, 0.1)).any()


@pytest.mark.parametrize("d", [10, 100, 500])
@pytest.mark.long
def test_the_papers_online_experiment(d):
    power = online_power("complete", d, trainings=40, samples=50, permutations=1000)
    assert power["mean"].p_mean >= 0.95
    assert power["variance"].p_mean >= 0.95
    assert 0.05 < power["mean"].false_positive_rate < 0.16


def test_gaps_do_not_raise_alarms():
    rng, settings = np.random.default_rng(0), Settings(calibration="permutation", permutations=200)
    alarmed = 0
    for _ in range(40):
        rows = 50 + rng.standard_normal((800, 30))
        rows[400:][rng.random((400, 30)) < 0.05] = np.nan
        alarmed += bool(Detector(settings).update(rows))
    assert alarmed <= 7  # 2 are expected
