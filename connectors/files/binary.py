"""Parquet and NumPy files as tables."""

import itertools
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from connectors.errors import UserError
from connectors.files.opening import Opened
from connectors.files.table import Chunk, Kind, Table, rows_per_chunk

Columns = dict[str, NDArray[Any]]


def read_binary(opened: Opened) -> Table | None:
    """The table in a file, going by its first bytes; None if it is text."""
    if opened.head.startswith(b"PAR1"):
        pieces = _parquet(opened)
    elif opened.head.startswith(npy.MAGIC_PREFIX):
        pieces = _numpy(opened.name, opened.stream)
    elif opened.head.startswith(b"PK\x03\x04"):
        pieces = _numpy_archive(opened)
    else:
        return None
    first = next(pieces, None)
    if not first:
        raise UserError(f"{opened.name} has no rows")
    chunks = _numbered(itertools.chain([first], pieces))
    sample = next(chunks)
    kinds = [_kind(cells) for cells in first.values()]

    def to_numbers(chunk: Chunk, column: int) -> NDArray[np.float64]:
        try:
            return np.asarray(chunk.columns[column], np.float64)
        except (TypeError, ValueError):
            raise UserError(
                f"{opened.name}: the column {[*first][column]!r} is not numbers"
            ) from None

    return Table(list(first), kinds, sample, itertools.chain([sample], chunks), to_numbers)


def _numbered(pieces: Iterator[Columns]) -> Iterator[Chunk]:
    done = 0
    for piece in pieces:
        columns = [
            cells.astype("datetime64[ms]").astype(object) if cells.dtype.kind == "M" else cells
            for cells in piece.values()
        ]
        yield Chunk(range(done + 1, done + 1 + len(columns[0])), columns)
        done += len(columns[0])


def _kind(cells: NDArray[Any]) -> Kind:
    if cells.dtype.kind in "biuf":
        return "number"
    return "time" if cells.dtype.kind == "M" else "text"


def _seekable(opened: Opened) -> str | IO[bytes]:
    """These formats keep their index at the end, so a pipe or gzip goes through a scratch file."""
    if opened.is_plain_file:
        return opened.path
    scratch = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(opened.stream, scratch)
    return scratch


def _parquet(opened: Opened) -> Iterator[Columns]:
    import pyarrow
    from pyarrow import parquet  # slow to import, and large

    def flatten(name: str, cells: Any) -> Iterator[tuple[str, NDArray[Any]]]:
        types = pyarrow.types
        if types.is_struct(cells.type):
            for field, child in zip(cells.type, cells.flatten(), strict=True):
                yield from flatten(f"{name}.{field.name}", child)
        elif hasattr(cells, "value_lengths"):
            if cells.null_count or len(set(cells.value_lengths().to_pylist())) > 1:
                raise UserError(f"{opened.name}: the lists in the column {name!r} differ in length")
            ((_, flat),) = flatten(name, cells.flatten())
            yield from _spread(name, flat.reshape(len(cells), -1))
        else:
            if types.is_decimal(cells.type) or types.is_boolean(cells.type):
                cells = cells.cast(pyarrow.float64())
            yield name, cells.to_numpy(zero_copy_only=False)

    try:
        file = parquet.ParquetFile(_seekable(opened), buffer_size=2**16, pre_buffer=False)
        names = None
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(2048, [group], use_threads=False):
                pairs = zip(batch.schema.names, batch.columns, strict=True)
                piece = dict(pair for name, cells in pairs for pair in flatten(name, cells))
                if (names := names or list(piece)) != list(piece):
                    raise UserError(f"{opened.name}: its lists differ in length")
                yield piece
    except (pyarrow.ArrowException, ValueError) as error:
        raise UserError(f"{opened.name} is not a readable Parquet file: {error}") from None


def _spread(name: str, block: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    for i in range(block.shape[1]):
        yield f"{name}.{i}" if name else str(i), block[:, i]


def _numpy_archive(opened: Opened) -> Iterator[Columns]:
    try:
        archive = zipfile.ZipFile(_seekable(opened))
    except zipfile.BadZipFile as error:
        raise UserError(f"{opened.name} is a damaged archive: {error}") from None
    members = archive.namelist()
    if len(members) != 1 or not members[0].endswith(".npy"):
        raise UserError(
            f"{opened.name} is a workbook or an archive, not one array: save it as CSV or .npy"
        )
    yield from _numpy(opened.name, archive.open(members[0]))


def _numpy(name: str, stream: IO[bytes]) -> Iterator[Columns]:
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except ValueError as error:
        raise UserError(f"{name} is not a readable NumPy file: {error}") from None
    if dtype.hasobject or len(shape) not in (1, 2) or not all(shape):
        raise UserError(f"{name} holds {dtype} of shape {shape}: save a (rows, channels) array")
    count, width = shape[0], shape[1] if len(shape) == 2 else 1
    step = rows_per_chunk(width)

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
                yield {field: block[field][:, 0] for field in dtype.names}
            else:
                yield dict(_spread("", block))
