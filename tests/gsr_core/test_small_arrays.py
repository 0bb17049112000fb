"""The quick stand-ins give what NumPy gives."""

import numpy as np
import pytest

from gsr_core import small_arrays
from gsr_core.adaptive.conditions.state import CONDITION


@pytest.mark.parametrize("seed", range(20))
def test_they_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    values, members = (rng.integers(-1, 6, rng.integers(8)) for _ in range(2))
    assert small_arrays.is_in(values, members).tolist() == np.isin(values, members).tolist()

    rows = rng.normal(size=(rng.integers(1, 30), 3)).round(1)
    for share in (0, rng.random(), 1):
        wanted = np.quantile(rows, share, axis=0)
        assert small_arrays.quantile(rows, share) == pytest.approx(wanted)

    rows[rows > 0.5] = np.nan
    assert np.array_equal(small_arrays.zero_for_nan(rows), np.nan_to_num(rows))

    first, second = np.zeros(len(values), CONDITION), np.zeros(len(members), CONDITION)
    first["channel"], second["deadline"] = values, members
    joined = small_arrays.joined(first, second)
    assert joined.tolist() == np.concatenate([first, second]).tolist()
    assert joined.flags.writeable
