"""Writes the report as one page that needs no network. It overwrites no other kind of file."""

import html
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec

from connectors.errors import UserError
from dataflows.terminal import printable

_SCRIPTS = (
    *("text", "lists", "view", "series", "shapes"),
    *("incidents", "incident", "examples", "event", "timeline", "keys", "live", "page"),
)


def label(text: str, longest: int = 120) -> str:
    """Shorten the text to so many bytes. The middle is cut, since names differ most at their ends.

    >>> label("plant/north/line-1/pump-17", 15)
    'plant…-1/pump-17'
    """
    encoded = printable(text).encode(errors="backslashreplace")
    if len(encoded) <= longest:
        return encoded.decode()
    start, end = encoded[: longest // 3], encoded[longest // 3 - longest :]
    return f"{start.decode(errors='ignore')}…{end.decode(errors='ignore')}"


def check_path(path: Path, inputs: list[str]) -> None:
    """Refuse a bad path for the report before the replay, and not after an hour of it."""
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise UserError(f"cannot write the report to {path}: name a file in a folder that exists")
    if path.resolve() in {Path(file).resolve() for file in inputs}:
        raise UserError(f"the report would overwrite the input {path}: name another file")
    if not _may_be_replaced(path):
        raise UserError(
            f"the report would overwrite {path}, which is not a report: give --report a name that "
            "ends in .html"
        )


def page_text(title: str, data: dict[str, Any]) -> str:
    from plotly.offline import get_plotlyjs

    def read(name: str) -> str:
        return (files("dataflows.report") / "web" / name).read_text(encoding="utf-8")

    parts = {
        "TITLE": html.escape(label(title, 200)),
        "SOURCE": "'self'" if data["isLive"] else "'none'",
        "STYLE": read("page.css"),
        "SCRIPT": "\n".join(read(f"{name}.js") for name in _SCRIPTS),
        "PLOTLY": get_plotlyjs(),
        # With no "<" in it, no key can close the script element.
        "DATA": msgspec.json.encode(data).decode().replace("<", "\\u003c"),
    }
    pieces = read("page.html").split("@@")
    return "".join(parts[piece] if i % 2 else piece for i, piece in enumerate(pieces))


def write_page(path: Path, title: str, data: dict[str, Any]) -> None:
    try:
        path.write_text(page_text(title, data), encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write {path} ({error.strerror}): name another file") from None


def _may_be_replaced(path: Path) -> bool:
    """Only an earlier report, a page, or a file with nothing to lose is overwritten."""
    if not path.is_file() or path.resolve().suffix.lower() in (".html", ".htm"):
        return True
    try:
        with path.open("rb") as file:
            head = file.read(1000)
    except OSError:
        return False
    return not head or (head.startswith(b"<!doctype html>") and b"<title>gsr replay" in head)
