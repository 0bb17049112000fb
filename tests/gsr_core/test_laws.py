import numba
import numpy as np
import pytest
from scipy import stats

from gsr_core import laws
from gsr_core.adaptive.quantiles import f_quantile, normal_quantile
from tests.support import oracle


@pytest.mark.parametrize(("n", "d"), [(4, 1), (20, 3), (10, 40)])
def test_p_values_are_uniform_on_simulated_windows(n, d):
    windows = 5 + 3 * np.random.default_rng(0).standard_normal((1500, n, d))
    p_values = [
        (
            laws.span_p_value(oracle.span(w), n, d, sigma=3),
            laws.mean_p_value(a, n, d),
            laws.variance_p_value(b, n, d),
        )
        for w in windows
        for a, b in [oracle.ratios(w)]
    ]
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(p_values)) > 0.01


@pytest.mark.parametrize("alpha", [0.2, 1e-3, 1e-12])
@pytest.mark.parametrize("name", ["span", "mean", "variance"])
def test_thresholds_invert_p_values(name, alpha):
    threshold = getattr(laws, f"{name}_threshold")(alpha, 40, 10)
    assert getattr(laws, f"{name}_p_value")(threshold, 40, 10) == pytest.approx(
        alpha, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("tail", [1e-2, 1e-5, 1e-11])
@pytest.mark.parametrize(
    ("top", "bottom"), [(1, 18), (9, 9), (3.7, 60), (128, 12544), (5000, 5000)]
)
def test_compiled_quantiles_have_the_tail_that_scipy_gives_them(tail, top, bottom):
    z = normal_quantile(tail)
    assert z == pytest.approx(stats.norm.isf(tail), abs=1e-3)
    assert stats.f.sf(
        numba.njit(lambda *a: f_quantile(*a))(z, top, bottom), top, bottom
    ) == pytest.approx(tail, rel=0.2, abs=0)
