"""`compare`, the two-sample test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import scenarios
from gsr_core import compare, static_test
from tests.support.embeddings import clusters


def normal(seed, count, d=6):
    return np.random.default_rng(seed).normal(size=(count, d))


@pytest.mark.parametrize("discrete", [False, True])
def test_its_p_values_are_uniform_when_nothing_differs(discrete):
    tables = (np.exp(normal(seed, 90, 3)) for seed in range(200))
    tables = (np.floor(rows) if discrete else rows for rows in tables)
    p_values = [compare(rows[:60], rows[60:], permutations=199).p_value for rows in tables]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert np.mean(np.less_equal(p_values, 0.05)) < 0.09


def test_a_shift_of_the_whole_sample_is_found_which_the_static_test_cannot_see():
    reference, production = normal(0, 400), normal(1, 100) + 5
    result = compare(reference, production)
    assert (result.rejected, result.p_value < 0.005) == (True, True)
    assert result.channels[0].after == pytest.approx(5, abs=0.4)
    assert not static_test(production, reference).rejected


@pytest.mark.parametrize("change", [*scenarios.FEATURE_CHANGES, None])
def test_each_change_in_a_models_log_is_named(change):
    log = pd.DataFrame(scenarios.predictions(0, change))
    production = log[1500:][log.columns[::-1]]
    result = compare(log[:1500].infer_objects(), production, categories=scenarios.CATEGORIES)
    assert result.rejected == bool(change)
    if change:
        assert scenarios.FEATURE_CHANGES[change] in [each.name for each in result.channels[:2]]
    if change == "new value":
        assert result.summary.startswith("country is NG in")
        assert set(production.iloc[list(result.examples)]["country"]) == {"NG"}


@pytest.mark.parametrize("seed", range(3))
def test_a_new_kind_in_a_twentieth_of_the_sample_is_found_and_shown(seed):
    rows, is_new = clusters(seed, 2100, share=0.05)
    result = compare(rows[:1500], rows[1500:], alpha=0.01)
    assert result.rejected
    assert is_new[1500:][list(result.examples)].sum() >= 4


def test_examples_of_a_long_sample_are_its_own_positions():
    sample = normal(1, 9000, 2)
    sample[8000:, 0] += 20
    assert min(compare(normal(0, 500, 2), sample, permutations=99).examples) >= 8000


def test_odd_tables():
    assert compare(np.ones(10), np.ones(20)).p_value == 1
    assert compare(pd.Series(normal(0, 50)[:, 0]), pd.Series(normal(1, 50)[:, 0] + 2)).rejected
    with pytest.raises(ValueError, match="reference has 6 channels, and the sample 5"):
        compare(normal(0, 50), normal(0, 50, 5))
    with pytest.raises(ValueError, match="at least 5 rows"):
        compare(normal(0, 50), normal(0, 2))
