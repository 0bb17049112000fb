"""Time zones as they are written beside a time, or in a column's name."""

import functools
import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from connectors.errors import log

_HOURS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "EDT AST",
    -3.5: "NST",
    -3: "ADT BRT ART",
    -2.5: "NDT",
    0: "UTC GMT UT WET",
    1: "CET MEZ MET BST WEST WAT",
    2: "CEST MESZ MEST EET SAST CAT",
    3: "EEST MSK EAT IDT TRT",
    5: "PKT",
    5.5: "IST",
    7: "WIB ICT",
    8: "HKT SGT AWST PHT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_ABBREVIATIONS = {name: hours for hours, names in _HOURS.items() for name in names.split()}
_AMBIGUOUS = ("CST", "IST", "AST")

# The sign is the everyday one: GMT+2 is east of Greenwich.
_OFFSET = re.compile(r"(?<![A-Za-z/])(?:GMT|UTC) ?([+−-](?:[01]\d|\d)(?::?\d\d)?)(?!\d)")
_REGION = re.compile(r"\[?\b([A-Z][a-z]{2,}(?:/[A-Z][\w+-]+){1,2})\]?")
_WINDOWS_BIAS = re.compile(r"\)\((-?\d{1,3})\)$")  # minutes behind UTC, in Performance Monitor
_ABOUT_A_ZONE = re.compile(r"\b(?:time ?zone|zone|tz|times?(?: are)? in)\b.{0,40}", re.IGNORECASE)
_WORD = re.compile(r"(?<![A-Za-z])[A-Z]{2,4}(?![A-Za-z])")


@functools.lru_cache(maxsize=100)
def offset_zone(text: str) -> tzinfo:
    """Parse an offset such as "Z", "+2", "-0430" or "+05:30"."""
    digits = text[1:].replace(":", "") or "0"
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return timezone((1 if text[0] == "+" else -1) * timedelta(hours=hours, minutes=minutes))


def split_zone(text: str, given: tzinfo | None = None) -> tuple[str, tzinfo | None]:
    """The text without the zone that it names, and that zone. `given` settles an ambiguous name."""
    if match := _OFFSET.search(text):
        return text.replace(match[0], " "), offset_zone(match[1])
    if (match := _REGION.search(text)) and (region := _region(match[1])):
        return text.replace(match[0], " "), region
    for match in _WORD.finditer(text):
        if match[0] in _ABBREVIATIONS:
            return text.replace(match[0], " "), _abbreviated(match[0], given)
    return text, None


def zone_of_column(name: str, given: tzinfo | None) -> tzinfo | None:
    if bias := _WINDOWS_BIAS.search(name):
        return timezone(timedelta(minutes=-int(bias[1])))
    return split_zone(re.sub("utc|gmt", lambda word: word[0].upper(), name), given)[1]


def zone_in_notes(notes: str) -> tzinfo | None:
    """Find a zone in a file's preamble. An abbreviation counts only after a word like "zone"."""
    for pattern in (_REGION, _ABOUT_A_ZONE, _OFFSET):
        for match in pattern.finditer(notes):
            if zone := split_zone(match[0])[1]:
                return zone
    return None


def zone_named(text: str) -> tzinfo:
    """The zone that a setting names. Raises `ValueError`."""
    if re.fullmatch(r"[+-]\d\d?(:?\d\d)?", text):
        return offset_zone(text)
    rest, zone = (text, None) if not _OFFSET.match(text) and _region(text) else split_zone(text)
    if zone and not rest.strip():
        return zone
    if region := _region(text):
        return region
    raise ValueError(f"{text!r} is not a zone such as Europe/Berlin, UTC or +02:00")


@functools.lru_cache(maxsize=100)
def _region(name: str) -> tzinfo | None:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@functools.cache
def _abbreviated(name: str, given: tzinfo | None) -> tzinfo:
    zone = timezone(timedelta(hours=_ABBREVIATIONS[name]))
    if name in _AMBIGUOUS and not given:
        log.warning(
            "%s is taken for %s: for another zone of that name, give --time-zone", name, zone
        )
    return given if given and name in _AMBIGUOUS else zone
