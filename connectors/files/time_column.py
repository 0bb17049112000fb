"""Reads a table's times. It serves both data files and label files."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors import times
from connectors.errors import UserError, log
from connectors.files import numbers
from connectors.files.table import Chunk, Table
from connectors.files.time_forms import Form, find_form
from connectors.files.time_zones import find_zone, lacks_a_zone
from connectors.formats import Format
from connectors.records import ABSENT, Indexes
from connectors.zones import zone_of_column

UNREADABLE = ABSENT + 1

_HOUR = 3_600_000


class TimeColumn:
    def __init__(self, table: Table, form: Form, free: Sequence[int], chosen: Format) -> None:
        self._table, self._name = table, " + ".join(table.names[i] for i in form.columns)
        self.assumptions = [f"{self._name!r} {form.assumption}"] if form.assumption else []
        self._numeric = form.columns if table.kinds[form.columns[0]] == "number" else []
        self._zone = zone_of_column(self._name, chosen.zone) or chosen.zone
        self._order = chosen.date_order or self._find_order(form.cells(table.sample))
        self.is_taken_as_utc = False
        if not self._zone and lacks_a_zone(form.cells(table.sample), self._order):
            form, self._zone, found = find_zone(table, form, free)
            self.is_taken_as_utc = not found
            if found:
                self.assumptions.append(f"{self._name!r} is read in {found}: see --time-zone")
        self.columns, self._form = form.columns, form
        self._latest = self._added = 0

    @classmethod
    def find(
        cls, table: Table, free: Sequence[int], given: int | None, chosen: Format
    ) -> tuple["TimeColumn | None", list[int]]:
        """Find the time column. Also returns the other columns that hold times."""
        form, others = find_form(table, free, given)
        return form and cls(table, form, free, chosen), others

    def read(self, chunk: Chunk) -> Indexes:
        """The rows' times.

        An empty cell gives ABSENT. A bad one gives UNREADABLE, and a warning.
        """
        cells = self._form.cells(chunk)
        stamps = self._by_arrow(cells)
        stamps = self._one_by_one(cells, chunk.lines) if stamps is None else stamps
        for i in self._numeric:
            stamps[self._rows_with_words(chunk, i, stamps)] = UNREADABLE
        if self._form.rolls_over or isinstance(self._zone, ZoneInfo):
            is_known = stamps > UNREADABLE
            stamps[is_known] = [*map(self._in_sequence, stamps[is_known].tolist())]
        return stamps

    def _rows_with_words(self, chunk: Chunk, column: int, stamps: Indexes) -> list[int]:
        """The rows without a time that have a word, such as "Total", in this numeric column."""
        rows = np.flatnonzero(stamps == ABSENT).tolist()
        return [i for i in rows if not numbers.is_missing(str(chunk.columns[column][i].as_py()))]

    def _by_arrow(self, cells: Any) -> Indexes | None:
        kinds = [pa.timestamp("ns", "UTC")] + [pa.timestamp("ns")] * (self._zone is None)
        if pa.types.is_floating(cells.type) and not cells.null_count:
            counts = cells.to_numpy()
            for unit in (1e9, 1e12, 1e15, 1e18):
                if unit <= counts.min() <= counts.max() < 2 * unit:
                    return np.round(counts * (1e12 / unit)).astype(np.int64)  # type: ignore[no-any-return]
        if pa.types.is_timestamp(cells.type) and (cells.type.tz or not self._zone):
            kinds = [pa.timestamp("ms", cells.type.tz)]
        elif not pa.types.is_string(cells.type):
            return None
        for kind in kinds[::-1]:
            try:
                # Try one cell first, since a failing cast of all is slow.
                pc.cast(cells[:1], kind, safe=False)
                moments = pc.cast(cells, kind, safe=False).cast(
                    pa.timestamp("ms", kind.tz), safe=False
                )
            except pa.ArrowInvalid:
                continue
            return np.array(moments.cast(pa.int64()).fill_null(ABSENT))
        return None

    def _one_by_one(self, cells: Any, lines: Indexes) -> Indexes:
        if pa.types.is_timestamp(cells.type):
            cells = cells.cast(pa.timestamp("ms"), safe=False)
        coded = cells.dictionary_encode(null_encoding="encode")
        places, stamps, strays = coded.indices.to_numpy(), [], []
        for code, cell in enumerate(coded.dictionary.to_pylist()):
            try:
                stamps.append(times.to_milliseconds(cell, self._order, self._zone))
            except ValueError as error:
                stamps.append(ABSENT if numbers.is_missing(str(cell)) else UNREADABLE)
                strays += [(code, cell, error)] if stamps[-1] == UNREADABLE else []
        found: Indexes = np.array(stamps, np.int64)[places]
        is_rare = np.count_nonzero(found == UNREADABLE) <= max(len(found) / 10, 3) < len(found) or (
            len(strays) < len(stamps) / 2
        )
        for code, cell, cause in strays[:100]:
            line = lines[np.argmax(places == code)]
            place = f"{self._table.name}, line {line}, column {self._name!r}"
            problem = f"{place}: cannot read {str(cell)[:40]!r} ({cause})"
            if isinstance(cause, times.OrderError):
                orders = " or ".join(times.possible_orders(str(cell)))
                raise UserError(f"{problem}; give --date-order {orders}")
            if not is_rare:
                raise UserError(f"{problem}; mend it, or give --ignore-columns")
            log.warning("%s, so the row is left out", problem)
        return found

    def _find_order(self, cells: Any) -> str | None:
        """The order of day, month and year in which all dates are valid. Among several such orders,
        the one that puts the dates closest together."""
        if not pa.types.is_string(cells.type):
            return None
        cells = pc.utf8_trim_whitespace(cells)
        days = pc.replace_substring_regex(
            cells, r"[ T,]+\d\d?[:.]\d\d($|[: ]|\.\d\d$).*", ""
        ).unique()
        shown = {
            day: orders
            for day in days.drop_null().to_pylist()
            if (orders := times.possible_orders(day))
        }
        if not shown:
            return None
        orders = [order for order in times.ORDERS if all(order in each for each in shown.values())]
        if len(orders) < 2:
            return (orders or min(shown.values(), key=len))[0]
        try:
            spans = {o: np.ptp([times.to_milliseconds(day, o) for day in shown]) for o in orders}
        except ValueError:
            return None
        best, second = sorted(spans, key=spans.__getitem__)[:2]
        if 5 * spans[best] < spans[second] and len(cells.unique()) > 2 * len(shown):
            self.assumptions.append(
                f"the dates in {self._name!r} are taken as {best}, in which order they follow "
                "each other: see --date-order"
            )
            return best
        return None

    def _in_sequence(self, stamp: int) -> int:
        """Keep time increasing across midnight, a new year, and the repeated hour when DST ends."""
        stamp += self._added
        if stamp < self._latest - self._form.rolls_over / 2 and self._form.rolls_over:
            self._added += self._form.rolls_over
            stamp += self._form.rolls_over
        elif self._latest - _HOUR <= stamp < self._latest and self._zone:
            stamp += _HOUR * datetime.fromtimestamp((stamp + _HOUR) / 1000, self._zone).fold
        self._latest = stamp
        return stamp
