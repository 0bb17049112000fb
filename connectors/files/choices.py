"""The user's choices about reading a file."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    """It is 0 for a file without a header."""
    sheet: str | None = None
    one_stream: bool = False
    keeps_messages: bool = False
    """Whether to return the messages unchanged and in the file's order."""
