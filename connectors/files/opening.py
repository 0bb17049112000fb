"""Opens a file or standard input as bytes, through gzip if need be, and decodes text."""

import codecs
import gzip
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from connectors.errors import UserError, log

STDIN = "-"
LONGEST_LINE = 16 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PEEK = 512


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

    def close(self) -> None:
        self._stream.close()
        super().close()


class Opened:
    """A stream of bytes whose first few are known."""

    def __init__(self, path: str) -> None:
        self.path, self.name = path, "standard input" if path == STDIN else path
        self._raw = _Counting(sys.stdin.buffer if path == STDIN else Path(path).open("rb"))  # noqa: SIM115
        self.stream = io.BufferedReader(self._raw, 2**16)
        self.is_plain_file = path != STDIN and Path(path).is_file()
        if self.stream.peek(2).startswith(b"\x1f\x8b"):
            unzipped: Any = gzip.GzipFile(fileobj=self.stream)
            self.stream, self.is_plain_file = io.BufferedReader(_Counting(unzipped), 2**16), False
        self.head = self.stream.peek(_PEEK)[:_PEEK]

    @property
    def bytes_read(self) -> int:
        return self._raw.count

    def close(self) -> None:
        self._raw.close()

    def lines(self, encoding: str | None) -> Iterator[str]:
        """The text, line by line, with the line ends as they were."""
        found = self._marked_encoding() or encoding
        try:
            # Without a mark or a choice: UTF-8, and any byte that is not is noticed below.
            errors = "strict" if found else "surrogateescape"
            text = io.TextIOWrapper(self.stream, found or "utf-8", errors, newline="")
        except LookupError:
            raise UserError(f"--encoding {encoding} is unknown: try cp1252 or cp1251") from None
        number, warned = 0, False
        try:
            while line := text.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE:
                    raise UserError(
                        f"{self.name}: line {number} is longer than the limit of 16 MiB"
                    )
                if not line.isascii() and (repaired := _repair(line)) != line:
                    line = repaired
                    if not warned:
                        warned = True
                        log.warning(
                            "%s: line %d is not UTF-8 and was read as cp1252; if names or keys "
                            "look wrong, give --encoding",
                            self.name,
                            number,
                        )
                yield line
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
            raise UserError(f"{self.name} is not text: give CSV, JSON Lines, Parquet or NumPy")
        return None


_STRAY_BYTES = {
    0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)
}


def _repair(line: str) -> str:
    return line.translate(_STRAY_BYTES)
