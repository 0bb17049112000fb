"""The paper's section 4: samples that change in their middle, with equal odds, or do not."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gsr_core import Detector, Settings
from gsr_core.compiled import Floats

Test = Callable[[Floats], bool]


class Power(NamedTuple):
    p_mean: float
    p_mean_error: float
    false_positive_rate: float
    false_positive_error: float


def power_of(
    tests: Iterable[Test], n: int, d: int, samples: int, rng: np.random.Generator
) -> dict[str, Power]:
    """Pool over `tests`, one per training sample; standard errors are from their spread.

    P_mean is √(accuracy · sensitivity). Half of each test's `samples` have no change.
    """
    rates = []
    for test in tests:
        decisions = []
        for _ in range(samples // 2):
            quiet, shifted, scaled = rng.standard_normal((3, n, d))
            shifted[n // 2 :] += d ** (-1 / 3)
            scaled[n // 2 :] *= math.sqrt(2)
            decisions.append([test(quiet), test(shifted), test(scaled)])
        rates.append(np.mean(decisions, axis=0))
    false, *found = np.transpose(rates)

    def p_mean(sensitivity: Floats, false_positives: Floats) -> Floats:
        return np.sqrt(sensitivity * (sensitivity + 1 - false_positives) / 2)

    def error(values: Floats) -> float:
        return float(values.std(ddof=1) / math.sqrt(len(values)))

    return {
        kind: Power(
            p_mean(hits.mean(), false.mean()),
            error(p_mean(hits, false)),
            false.mean(),
            error(false),
        )
        for kind, hits in zip(("mean", "variance"), found, strict=True)
    }


def online_power(
    graph: str,
    d: int,
    trainings: int,
    samples: int,
    windows: tuple[int, ...] = (40, 70, 100),
    permutations: int = 500,
) -> dict[str, Power]:
    """N = 100 and α = 0.10; each sample of 100 rows is scanned on its own."""
    rng = np.random.default_rng([d, *windows])
    settings = Settings(
        graph=graph,
        calibration="permutation",
        windows=windows,
        warmup=100,
        alpha=0.1,
        permutations=permutations,
    )

    def trained() -> Test:
        saved = Detector.from_reference(rng.standard_normal((100, d)), settings).to_bytes()
        return lambda sample: bool(Detector.from_bytes(saved).update(sample))

    return power_of((trained() for _ in range(trainings)), 100, d, samples, rng)
