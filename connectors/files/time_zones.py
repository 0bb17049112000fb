"""Finds the zone of a table's times, where they carry none."""

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from connectors import times
from connectors.files.table import Chunk, Table
from connectors.files.time_forms import Form
from connectors.names import fold
from connectors.zones import zone_in_notes, zone_named

_ZONE_NAME = re.compile(r"(time[ _]?zone|tz)([ _]?(cd|code|name|id|offset))?|(utc|gmt)[ _]?offset")
_ANY_OTHER_ZONE = timezone(timedelta(hours=1))


def lacks_a_zone(cells: Any, order: str | None) -> bool:
    for cell in cells.drop_null()[:20].to_pylist():
        try:
            alone, in_utc, elsewhere = (
                times.to_milliseconds(cell, order, zone) for zone in (None, UTC, _ANY_OTHER_ZONE)
            )
        except ValueError:
            continue
        # A given zone also resolves an ambiguous name like CST.
        return alone == in_utc != elsewhere
    return False


def find_zone(table: Table, form: Form, free: Sequence[int]) -> tuple[Form, tzinfo | None, str]:
    """Returns a form that also reads a column of zones if there is one, the usual zone, and where
    that was found."""
    for i in (i for i in free if _ZONE_NAME.fullmatch(fold(table.names[i]))):
        cells = [_zone_in(text) for text in table.texts(i)]
        if 2 * cells.count(None) < len(cells):
            zones = set(cells) - {None}
            usual = zones.pop() if len(zones) == 1 else None
            return _with_zones(form, i), usual, f"the zone in {table.names[i]!r}"
    zone = zone_in_notes(table.preamble)
    return form, zone, f"{zone}, which is named above the table" if zone else ""


def _zone_in(cell: str) -> tzinfo | None:
    try:
        return zone_named(_spelled(cell))
    except ValueError:
        return None


def _spelled(cell: Any) -> str:
    """A column of offsets may hold bare hours."""
    text = "" if cell is None else str(cell).strip().removesuffix(".0")
    return re.sub(r"^(?=\d)", "UTC+", re.sub(r"^(?=[+-])", "UTC", text))


def _with_zones(form: Form, column: int) -> Form:
    def cells(chunk: Chunk) -> Any:
        zones = chunk.columns[column].dictionary_encode(null_encoding="encode")
        spelled = pa.array(map(_spelled, zones.dictionary.to_pylist()), pa.string())
        local = form.cells(chunk).cast(pa.string())
        return pc.binary_join_element_wise(local, spelled.take(zones.indices), " ")

    return form._replace(columns=[*form.columns, column], cells=cells)
