"""Extreme quantiles of the normal and F distributions. Kernels cannot call scipy."""

import functools
import math

from gsr_core.compiled import kernel


@functools.lru_cache(maxsize=256)  # every key asks for the same few
def normal_quantile(p: float) -> float:
    """The z with P(Z ≥ z) = p, for p below 0.01."""
    z = math.sqrt(-2 * math.log(p))
    for _ in range(3):
        z += math.log(math.erfc(z / math.sqrt(2)) / (2 * p)) / (z + 1 / z)
    return z


@kernel
def f_quantile(z: float, top: float, bottom: float) -> float:
    """The quantile of F(top, bottom) whose upper tail is that of the normal score `z` > 2.

    Newton's method on the saddlepoint approximation r* of Barndorff-Nielsen, in log F.
    """
    total = top + bottom
    p = top / total
    # From Wilson and Hilferty's χ² quantile, so that few steps are needed.
    log_f = 3 * math.log(1 - 2 / (9 * top) + z * math.sqrt(2 / (9 * top) + 2 / (9 * bottom)))
    for _ in range(20):
        f = math.exp(log_f)
        spread = 1 + p * (f - 1)
        root = math.sqrt(total * math.log(spread) - top * log_f)
        excess = p * f / spread - p
        score = root + math.log(excess * math.sqrt(total / (2 * p * (1 - p))) / root) / root
        step = (z - score) * 2 * root / (total * excess)
        log_f = min(max(log_f + step, log_f / 2), 200.0)
        if abs(z - score) < 0.01:
            break
    return math.exp(log_f)
