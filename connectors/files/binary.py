"""Parquet and NumPy files as tables."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from numpy.typing import NDArray

from connectors.errors import UserError
from connectors.files.opening import Opened
from connectors.files.table import Chunk, Table, check_columns

Columns = list[tuple[str, Any]]

_CELLS_AT_ONCE = 250_000


def read_binary(opened: Opened, max_channels: int) -> Table | None:
    """The table in a binary file, whose type is detected from its first bytes. None for text."""
    if opened.head.startswith(b"PAR1"):
        pieces = _parquet(opened, max_channels)
    elif opened.head.startswith(npy.MAGIC_PREFIX):
        pieces = _numpy(opened.name, opened.stream, max_channels)
    else:
        return None
    first = next(pieces, None)
    if not first:
        raise UserError(f"{opened.name} has no rows")
    return Table(opened.name, [n for n, _ in first], _numbered(itertools.chain([first], pieces)))


def _numbered(pieces: Iterator[Columns]) -> Iterator[Chunk]:
    done = 0
    for piece in pieces:
        count = len(piece[0][1])
        yield Chunk(np.arange(done + 1, done + 1 + count), [cells for _, cells in piece])
        done += count


def _parquet(opened: Opened, max_channels: int) -> Iterator[Columns]:
    from pyarrow import parquet  # slow to import

    lengths: dict[str, int] = {}
    """The length of the lists in each column. It is 0 if they are not one vector a row."""

    def flatten(name: str, cells: Any) -> Iterator[tuple[str, Any]]:
        types = pa.types
        if types.is_struct(cells.type):
            for field, child in zip(cells.type, cells.flatten(), strict=True):
                yield from flatten(f"{name}.{field.name}", child)
        elif hasattr(cells, "value_lengths") and not types.is_map(cells.type):
            found, kind = set(cells.value_lengths().drop_null().to_pylist()), cells.type.value_type
            is_vector = len(found) == 1 and (types.is_floating(kind) or types.is_integer(kind))
            length = lengths.setdefault(name, min(found) if is_vector else 0)
            if length and found - {length}:
                raise UserError(f"{opened.name}: the lists in the column {name!r} differ in length")
            check_columns(opened.name, length, max_channels)
            yield from (
                _vectors(name, cells, length)
                if length
                else [(name, pa.repeat("lists", len(cells)))]
            )
        elif (
            types.is_decimal(cells.type)
            or types.is_boolean(cells.type)
            or types.is_float16(cells.type)
        ):
            yield name, cells.cast(pa.float64())
        elif types.is_dictionary(cells.type):
            yield from flatten(name, cells.dictionary_decode())
        else:
            yield name, _plain(cells)

    try:
        with opened.seekable() as source:
            file = parquet.ParquetFile(source, buffer_size=2**16, pre_buffer=False)
            check_columns(opened.name, file.metadata.num_columns, max_channels)
            rows = max(16, min(8192, _CELLS_AT_ONCE // max(file.metadata.num_columns, 1)))
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [group], use_threads=False):
                    pairs = zip(batch.schema.names, batch.columns, strict=True)
                    yield [pair for name, cells in pairs for pair in flatten(name, cells)]
    except (pa.ArrowException, ValueError) as error:
        raise UserError(f"{opened.name} is not a readable Parquet file: {error}") from None


def _plain(cells: Any) -> Any:
    """Keep numbers, times and bytes. Convert anything else to text, which is no channel."""
    kind, types = cells.type, pa.types
    if any(
        test(kind)
        for test in (
            types.is_integer,
            types.is_floating,
            types.is_timestamp,
            types.is_date,
            types.is_binary,
        )
    ):
        return cells
    if types.is_null(kind) or types.is_time(kind) or "string" in str(kind).partition("<")[0]:
        return cells.cast(pa.string())
    if types.is_nested(kind) or types.is_duration(kind) or types.is_interval(kind):
        return pa.repeat("not a number", len(cells))
    return pa.array(
        [None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string()
    )


def _vectors(name: str, cells: Any, length: int) -> Columns:
    block = np.full((len(cells), length), np.nan)
    flat = cells.flatten().to_numpy(zero_copy_only=False)
    block[cells.is_valid().to_numpy(zero_copy_only=False)] = flat.reshape(-1, length)
    return [(f"{name}.{i}", _as_arrow(block[:, i])) for i in range(length)]


def _as_arrow(cells: NDArray[Any]) -> Any:
    if cells.dtype.kind in "bf":
        return pa.array(cells.astype(np.float64))
    if cells.dtype.kind == "M":
        return pa.array(cells.astype("datetime64[ms]"))
    return pa.array(
        cells.astype(cells.dtype.newbyteorder("=") if cells.dtype.kind in "iu" else str)
    )


def _numpy(name: str, stream: IO[bytes], max_channels: int) -> Iterator[Columns]:
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except ValueError as error:
        raise UserError(f"{name} is not a readable NumPy file: {error}") from None
    if dtype.hasobject or len(shape) not in (1, 2) or not all(shape):
        raise UserError(f"{name} holds {dtype} of shape {shape}: save a (rows, channels) array")
    count, width = shape[0], shape[1] if len(shape) == 2 else 1
    check_columns(name, width, max_channels)
    step = max(16, min(8192, _CELLS_AT_ONCE // width))

    def read(source: IO[bytes], items: int) -> NDArray[Any]:
        data = source.read(items * dtype.itemsize)
        if len(data) < items * dtype.itemsize:
            raise UserError(f"{name} ends early: copy it again")
        return np.frombuffer(data, dtype)

    with tempfile.TemporaryFile() as scratch:
        if by_column:
            shutil.copyfileobj(stream, scratch)
        for start in range(0, count, step):
            rows = min(step, count - start)
            if by_column:
                block = np.empty((rows, width), dtype)
                for column in range(width):
                    scratch.seek((column * count + start) * dtype.itemsize)
                    block[:, column] = read(scratch, rows)
            else:
                block = read(stream, rows * width).reshape(rows, width)
            if dtype.names:
                yield [(field, _as_arrow(block[field][:, 0])) for field in dtype.names]
            else:
                yield [(str(i), _as_arrow(block[:, i])) for i in range(width)]
