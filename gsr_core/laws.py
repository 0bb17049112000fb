"""Exact distributions of the complete graph's statistics, for i.i.d. N(μ, σ²I) rows.

`n` is the even length of one window and `d` the dimension. Each distribution is that of one
statistic in one window. Scanning many windows needs a detector's calibration.

>>> round(mean_p_value(mean_threshold(0.01, n=40, d=10), n=40, d=10), 6)
0.01
"""

import math

import scipy  # It imports `special` when that is first used.

__all__ = [
    "mean_p_value",
    "mean_threshold",
    "span_p_value",
    "span_threshold",
    "variance_p_value",
    "variance_threshold",
]


def span_p_value(span: float, n: int, d: int, sigma: float = 1.0) -> float:
    """P(dG ≥ span), from dG / (nσ²) ~ χ²((n-1)d)."""
    _check(n, d)
    return float(scipy.special.chdtrc((n - 1) * d, max(span, 0.0) / (n * sigma**2)))


def span_threshold(alpha: float, n: int, d: int, sigma: float = 1.0) -> float:
    """The span that dG reaches with probability `alpha`."""
    _check(n, d, alpha)
    return float(n * sigma**2 * scipy.special.chdtri((n - 1) * d, alpha))


def mean_p_value(t_mean: float, n: int, d: int) -> float:
    """P(T_mean ≥ t_mean), from (n-2)(T_mean/2 - 1) ~ F(d, (n-2)d)."""
    _check(n, d)
    return float(scipy.special.fdtrc(d, (n - 2) * d, max((n - 2) * (t_mean / 2 - 1), 0.0)))


def mean_threshold(alpha: float, n: int, d: int) -> float:
    """The value that T_mean reaches with probability `alpha`."""
    _check(n, d, alpha)
    # The lower tail of 1/F keeps its precision at tiny levels, where 1 - alpha would not.
    return float(2 + 2 / ((n - 2) * scipy.special.fdtri((n - 2) * d, d, alpha)))


def variance_p_value(t_variance: float, n: int, d: int) -> float:
    """P(T_variance ≥ t_variance): both tails of Z = dG1/dG2 ~ F((n/2-1)d, (n/2-1)d)."""
    _check(n, d)
    z = math.exp(math.acosh(max(t_variance / 2, 1.0)))
    freedom = (n // 2 - 1) * d
    return min(float(2 * scipy.special.fdtrc(freedom, freedom, z)), 1.0)


def variance_threshold(alpha: float, n: int, d: int) -> float:
    """The value that T_variance = Z + 1/Z reaches with probability `alpha`."""
    _check(n, d, alpha)
    freedom = (n // 2 - 1) * d
    z = float(scipy.special.fdtri(freedom, freedom, alpha / 2))
    return z + 1 / z


def _check(n: int, d: int, alpha: float = 0.5) -> None:
    if n < 4 or n % 2 or d < 1:
        raise ValueError(f"n must be even and at least 4, and d at least 1, not n={n}, d={d}")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
