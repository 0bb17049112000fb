"""How the text of each kind of setting is read, and what is said when it cannot be."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_settings import NoDecode

from connectors import times
from connectors.zones import zone_named
from dataflows.channel_rules import ChannelRule
from dataflows.rules import Rule


def _split(value: Any) -> Any:
    """Commas separate a list's items. Repeating the flag adds more."""
    if not isinstance(value, list | tuple):
        return _split([value])
    parts = (item.split(",") if isinstance(item, str) else [str(item)] for item in value)
    return [part.strip() for each in parts for part in each if part.strip()]


def _paths(value: Any) -> Any:
    """Like `_split`, but the name of a file that exists may have commas."""
    items = value if isinstance(value, list | tuple) else [value]
    return [
        part for item in items for part in ([str(item)] if Path(item).exists() else _split(item))
    ]


def _urls(value: Any) -> Any:
    """A URL may contain commas, so a comma separates items only before another URL."""
    items = value if isinstance(value, list | tuple) else [value]
    return [url for item in items for url in re.split(r"\s*,\s*(?=https?://)", str(item).strip())]


def _separator(value: str) -> str:
    if not re.fullmatch(r'[^"\r\n]|tab|space|\\t', value):
        raise ValueError("give one character, tab or space")
    return value


def _zone(value: str) -> str:
    zone_named(value)
    return value


def _whole(value: Any) -> Any:
    """Accept whole numbers written like 1e6."""
    return float(value) if isinstance(value, str) and "e" in value.lower()[1:-1] else value


def _seconds(value: Any) -> Any:
    return times.to_seconds(value) if isinstance(value, str) and value[-1:].isalpha() else value


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=1e10)]
Span = Annotated[float, BeforeValidator(_seconds), Field(ge=0.001, le=1e10)]
Port = Annotated[int, Field(ge=0, le=65535)]
Addresses = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_urls), Field(repr=False)]
Pairs = Annotated[dict[str, str], NoDecode, Field(repr=False)]
Lengths = Annotated[tuple[int, ...], NoDecode, BeforeValidator(_split)]
Numbers = Annotated[tuple[float, ...], NoDecode, BeforeValidator(_split)]
Paths = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_paths)]
Delay = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=1e10)]
Separator = Annotated[str, AfterValidator(_separator)]
Zone = Annotated[str, AfterValidator(_zone)]


def complaint(problem: Any) -> str:
    """Reword one of pydantic's errors for the user."""
    kind, limits, given = problem["type"], problem.get("ctx", {}), str(problem["input"])[:40]
    if kind in ("missing", "too_short"):
        return "it is needed"
    if kind == "extra_forbidden":
        kind_of_rule = ChannelRule if problem["loc"][0] == "channels" else Rule
        return f"a rule has only {', '.join(kind_of_rule.model_fields)}"
    if kind == "value_error" and "float" not in str(limits["error"]):
        return str(limits["error"])
    for name, words in (("ge", "at least"), ("gt", "more than"), ("le", "at most")):
        if name in limits:
            return f"it must be {words} {limits[name]:,g}, not {given}"
    wanted = {
        "literal": str(limits.get("expected")).replace("'", ""),
        "int": "a whole number",
        "bool": "true or false",
        "string": "text",
        "path": "a path",
        "dict": "a table",
        "model": "a table",
        "tuple": "a list",
    }
    return f"give {wanted.get(kind.partition('_')[0], 'a number')}, not {given!r}"
