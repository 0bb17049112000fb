import numpy as np
import pytest

from gsr_core.squeezing import squeezed, unsqueeze

CONSTANTS = [0.0, -0.0, 1.0, 0.1, np.nan, np.inf, -np.inf]


def stored(table):
    return b"".join(part.tobytes() for part in squeezed(table))


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
@pytest.mark.parametrize("d", [1, 2, 3, 4, 33])
def test_any_table_comes_back_bit_for_bit(kind, d):
    rng = np.random.default_rng(d)
    table = rng.choice(CONSTANTS, (200, 2))[:, np.arange(d) % 2].astype(kind, order="C")
    table[:100] = table[:100, :1]
    table[rng.integers(200, size=60), rng.integers(d, size=60)] = rng.standard_normal(60)
    restored = np.ones_like(table)
    assert bytes(unsqueeze(memoryview(stored(table) + b"rest"), restored)) == b"rest"
    assert restored.tobytes() == table.tobytes()


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
def test_constant_rows_take_no_room_for_each_channel(kind):
    column = np.array(CONSTANTS, kind)[:, None]
    assert len(stored(column.repeat(500, axis=1))) == len(stored(column))
