"""Opens a file or standard input as bytes, through any compression, and decodes text."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from connectors.errors import UserError, log

STDIN = "-"
LONGEST_LINE = 16 * 2**20
COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".lz4", ".tgz")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PEEK, _BLOCK = 512, 2**20
_MOST_BLANK_BLOCKS = 4
_LARGEST_SCRATCH = 4 * 2**30


def _by_arrow(codec: str) -> Callable[[Any], Any]:
    def unpack(stream: Any) -> Any:
        import pyarrow

        return pyarrow.CompressedInputStream(stream, codec)

    return unpack


_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _by_arrow("zstd"),
    b"\x04\x22\x4d\x18": _by_arrow("lz4"),
}


class Text(NamedTuple):
    """Whole lines, which end in \\n whatever they did in the file."""

    line: int
    """The number of the first."""
    text: str

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, each with its number."""
        numbered = enumerate(self.text.split("\n"), self.line)
        return ((number, line) for number, line in numbered if line and not line.isspace())


class _Counting(io.RawIOBase):
    """Counts bytes for the progress bar, and fills each read even from a pipe."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.count = stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


class Opened:
    """A stream of bytes whose first few are known. `path` is given if it is a file's."""

    def __init__(self, name: str, source: IO[bytes], path: Path | None = None) -> None:
        self.name, self._path, self._raw = name, path, _Counting(source)
        self.stream = io.BufferedReader(self._raw, 2**16)
        for mark, unpack in _COMPRESSIONS.items():
            if self.stream.peek(_PEEK).startswith(mark):
                self.stream, self._path = io.BufferedReader(_Counting(unpack(self.stream))), None
                break
        self.head = self.stream.peek(_PEEK)[:_PEEK]

    @property
    def bytes_read(self) -> int:
        return self._raw.count

    @contextlib.contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Some formats keep their index at the end, so a pipe is copied to a scratch file."""
        with self._path.open("rb") if self._path else tempfile.TemporaryFile() as file:
            room = min(_LARGEST_SCRATCH, shutil.disk_usage(tempfile.gettempdir()).free // 2)
            while not self._path and (data := self.stream.read(_BLOCK)):
                if file.tell() + file.write(data) > room:
                    raise UserError(f"{self.name} is too large to unpack: give it unpacked")
            file.seek(0)
            yield file

    def blocks(self, encoding: str | None) -> Iterator[Text]:
        """The text, about a megabyte at a time."""
        found = self._marked_encoding() or encoding
        try:
            # Without a mark or a choice: UTF-8, and any byte that is not is noticed below.
            errors = "strict" if found else "surrogateescape"
            reader = io.TextIOWrapper(self.stream, found or "utf-8", errors)
        except LookupError:
            raise UserError(f"--encoding {encoding} is unknown: try cp1252 or cp1251") from None
        line, blanks, has_warned, opening = 1, 0, False, ""
        try:
            while text := reader.read(_BLOCK):
                text += "" if text.endswith("\n") else reader.readline(LONGEST_LINE)
                opening = opening or text.lstrip()[:1]  # JSON may well be one line
                if len(text) >= _BLOCK + LONGEST_LINE and opening not in ("[", "{"):
                    last = line + text.count("\n")
                    raise UserError(f"{self.name}: line {last} is longer than the limit of 16 MiB")
                if not text.isascii() and (stray := _first_stray_byte(text)) is not None:
                    if not has_warned:
                        log.warning(_NOT_UTF_8, self.name, line + text.count("\n", 0, stray))
                    text, has_warned = text.translate(_STRAY_BYTES), True
                blanks = 0 if text.lstrip(" \t\n,;\0") else blanks + 1
                if blanks > _MOST_BLANK_BLOCKS:
                    raise UserError(f"{self.name} has over 4 MiB of blank lines in a row")
                if not blanks:
                    yield Text(line, text)
                line += text.count("\n")
        except UnicodeError as error:
            raise UserError(f"{self.name} is not {found} ({error}): give --encoding") from None

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.head.startswith(mark):
                return encoding
        # In UTF-16 without a mark, every other byte of digits and punctuation is zero.
        even, odd = self.head[0::2].count(0), self.head[1::2].count(0)
        if max(even, odd) > len(self.head) / 4 and min(even, odd) < len(self.head) / 20:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even + odd > len(self.head) / 20:
            raise UserError(
                f"{self.name} is not text: give CSV, JSON, a workbook, Parquet or NumPy"
            )
        return None


@contextlib.contextmanager
def opening(path: str) -> Iterator[Opened]:
    try:
        if path == STDIN:
            yield Opened("standard input", sys.stdin.buffer)
            return
        with Path(path).open("rb") as file:
            yield Opened(path, file, Path(path) if Path(path).is_file() else None)
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        cause = getattr(error, "strerror", None) or error
        raise UserError(f"cannot read {path} ({cause}): check the file") from None


_NOT_UTF_8 = (
    "%s: line %d is not UTF-8 and was read as cp1252; if names or keys look wrong, give --encoding"
)
_STRAY_BYTES = {
    0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)
}


def _first_stray_byte(text: str) -> int | None:
    try:
        text.encode()
    except UnicodeEncodeError as error:
        return error.start
    return None
