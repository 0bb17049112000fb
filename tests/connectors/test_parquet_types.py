"""A column that is no number never makes a Parquet file unreadable."""

import datetime
import uuid

import pyarrow as pa
import pytest
from pyarrow import parquet

from connectors.files.choices import FileOptions
from connectors.files.source import FileSource
from connectors.formats import Format
from tests.support.decoding import everything

ROWS = 20_000  # More than are read at once.
ODD = {
    "duration": pa.array([datetime.timedelta(seconds=i % 3) for i in range(ROWS)]),
    "binary": pa.array([b"\xff\0", b"a"] * (ROWS // 2)),
    "large binary": pa.array([b"\xff"] * ROWS, pa.large_binary()),
    "uuid": pa.array([uuid.UUID(int=i).bytes for i in range(ROWS)], pa.binary(16)),
    "map": pa.array([[("a", 1)]] * ROWS, pa.map_(pa.string(), pa.int64())),
    "null": pa.nulls(ROWS),
    "texts": pa.array([["a", "b"]] * ROWS),
    "objects": pa.array([[{"a": 1}]] * ROWS),
    "lists of lists": pa.array([[[1]]] * ROWS),
    "ragged": pa.array([[1] * (i % 3) for i in range(ROWS)]),
    "struct of bytes": pa.array([{"a": b"\xff"}] * ROWS),
}


@pytest.mark.parametrize("kind", ODD)
def test_it_is_left_out(tmp_path, kind):
    values = [(i * 7919) % 101 / 3 for i in range(ROWS)]
    parquet.write_table(pa.table({"odd": ODD[kind], "x": values}), tmp_path / "data.parquet")
    source = FileSource([str(tmp_path / "data.parquet")], Format(), FileOptions())
    assert [row for *_, row in everything(source)] == [{"x": value} for value in values]
