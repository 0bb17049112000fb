"""Opens a file or standard input as bytes, through any compression, and decodes text."""

import bz2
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

import charset_normalizer

from connectors.errors import UserError, log

STDIN = "-"
LONGEST_LINE = 16 * 2**20
COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".lz4", ".tgz")

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""The candidates for detection. With more, a file of mostly numbers would be guessed at random."""

_SAMPLE = 8 * 2**20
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
    """A block of whole lines. Their line ends are normalised to \n."""

    line: int
    """The number of its first line."""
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
    """A byte stream whose first bytes have been read ahead. A file on disk also has a `path`."""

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
        stream = io.BufferedReader(_Counting(self.stream), _SAMPLE)
        encoding = encoding or self._encoding_of(stream.peek())
        try:
            reader = io.TextIOWrapper(stream, encoding, "replace")
        except LookupError:
            raise UserError(f"--encoding {encoding} is unknown: try cp1252 or cp1251") from None
        line, blanks, has_warned, opening = 1, 0, False, ""
        while text := reader.read(_BLOCK):
            text += "" if text.endswith("\n") else reader.readline(LONGEST_LINE)
            if not opening:
                text = text.removeprefix("\ufeff")
                self._check_is_text(text, encoding)
                opening = text.lstrip()[:1]  # A JSON document may be one very long line.
            if len(text) >= _BLOCK + LONGEST_LINE and opening not in ("[", "{"):
                last = line + text.count("\n")
                raise UserError(f"{self.name}: line {last} is longer than the limit of 16 MiB")
            if not has_warned and (place := text.find("\ufffd")) >= 0:
                has_warned = True
                log.warning(_UNDECODED, self.name, line + text.count("\n", 0, place), encoding)
            blanks = 0 if text.lstrip(" \t\n,;\0") else blanks + 1
            if blanks > _MOST_BLANK_BLOCKS:
                raise UserError(f"{self.name} has over 4 MiB of blank lines in a row")
            if not blanks:
                yield Text(line, text)
            line += text.count("\n")

    def _encoding_of(self, sample: bytes) -> str:
        # A character that the sample's end cuts in two would rule out the right encoding.
        while len(sample) > _SAMPLE - _PEEK and not sample[-4:].isascii():
            sample = sample[:-4]
        match = charset_normalizer.from_bytes(sample, cp_isolation=_ENCODINGS, threshold=100).best()
        encoding = match.encoding if match else "utf_8"
        if not encoding.startswith("utf"):
            log.warning(_NOT_UTF_8, self.name, encoding)
        return encoding

    def _check_is_text(self, text: str, encoding: str) -> None:
        if text.count("\0", 0, _PEEK) > min(len(text), _PEEK) / 20:
            raise UserError(
                f"{self.name} is not text in {encoding}: give CSV, JSON, a workbook, Parquet or "
                "NumPy, or the right --encoding"
            )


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


_NOT_UTF_8 = "%s is not UTF-8 and is read as %s; if names or keys look wrong, give --encoding"
_UNDECODED = "%s: line %d has bytes that are not %s; if names or keys look wrong, give --encoding"
