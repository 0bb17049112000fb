import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gsr_core import spanning_ratios
from gsr_core.graphs import GRAPHS, squared_distances
from gsr_core.ratios import UNBOUNDED
from tests.support import oracle


@pytest.mark.parametrize("graph", GRAPHS)
class TestEveryGraph:
    @pytest.mark.parametrize("n", [4, 6, 10])
    @pytest.mark.parametrize("offset", [0, 1e9])
    def test_ratios_match_the_oracle(self, graph, n, offset):
        rows = np.random.default_rng(n).standard_normal((n, 3)) + offset
        assert spanning_ratios(rows, graph) == pytest.approx(oracle.ratios(rows, graph), rel=1e-12)

    @given(arrays(np.int8, st.tuples(st.integers(2, 9), st.just(2)), elements=st.integers(0, 2)))
    def test_spans_match_the_oracle_with_ties_repeats_and_odd_counts(self, graph, points):
        rows = np.vstack([[[7, 7]], points]).astype(float)
        found = GRAPHS[graph](squared_distances(rows), 1, len(points))
        assert found == oracle.span(rows[1:], graph)

    def test_one_far_point_does_not_blur_the_short_edges(self, graph):
        rows = np.random.default_rng(0).standard_normal((9, 2))
        rows[4] = 1e7
        assert GRAPHS[graph](squared_distances(rows), 0, 9) == pytest.approx(
            oracle.span(rows, graph)
        )

    def test_zero_spans_give_neither_nan_nor_infinity(self, graph):
        assert spanning_ratios(np.ones((8, 2)), graph) == (2, 2)
        assert spanning_ratios([0, 0, 1, 2], graph)[1] == UNBOUNDED


def test_two_still_halves_apart_are_an_unbounded_change_of_mean():
    assert spanning_ratios([0, 0, 1, 1]) == (UNBOUNDED, 2)


@pytest.mark.parametrize(
    ("window", "graph", "cause"),
    [
        (np.zeros((5, 2)), "complete", "even"),
        (np.full((4, 2), np.nan), "complete", "missing"),
        (np.zeros((4, 2)), "tree", "graph must be"),
    ],
)
def test_bad_input_is_named(window, graph, cause):
    with pytest.raises(ValueError, match=cause):
        spanning_ratios(window, graph)
