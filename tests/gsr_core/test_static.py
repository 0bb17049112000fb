import numpy as np
import pytest

from gsr_core import laws, static_test
from gsr_core.graphs import GRAPHS


@pytest.mark.parametrize("with_reference", [False, True])
def test_both_statistics_together_hold_the_level(with_reference):
    rng, results = np.random.default_rng(0), []
    for seed in range(600):
        sample, reference = rng.standard_normal((12, 3)), rng.standard_normal((200, 3))
        results.append(
            static_test(sample, reference if with_reference else None, "complete", 0.2, 49, seed)
        )
    # Each at 0.2 would give 0.36. One standard error is 0.016.
    assert 0.14 < np.mean([result.rejected for result in results]) < 0.25
    for r in results:
        assert r.rejected == (r.t_mean >= r.mean_threshold or r.t_variance >= r.variance_threshold)


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_change_of_spread_is_found(graph):
    sample = np.random.default_rng(0).standard_normal((20, 10))
    assert not static_test(sample, graph=graph, permutations=200).rejected
    sample[10:] *= 3
    result = static_test(sample, graph=graph, permutations=200)
    assert result.rejected
    assert result.p_variance < 0.02


def test_p_values_approach_the_exact_laws():
    rng = np.random.default_rng(1)
    result = static_test(
        rng.standard_normal((20, 5)), rng.standard_normal((5000, 5)), permutations=4000
    )
    assert result.p_mean == pytest.approx(laws.mean_p_value(result.t_mean, 20, 5), abs=0.03)
    assert result.p_variance == pytest.approx(
        laws.variance_p_value(result.t_variance, 20, 5), abs=0.03
    )


def test_a_constant_sample_is_not_rejected():
    result = static_test(np.ones((10, 2)))
    assert (result.rejected, result.p_value) == (False, 1)


def test_a_reference_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="at least 10 rows of 2 channels"):
        static_test(np.ones((10, 2)), np.ones((8, 2)))
