"""Reads a table's columns as numbers: by Arrow where cells are plain, and else one by one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors.errors import UserError, log
from connectors.files import numbers
from connectors.formats.cells import BOOLEANS

_PLAIN = {mark: rf"^\s*-?\d+(\{mark}\d+)?([eE][+-]?\d+)?\s*$" for mark in ".,"}
_JUDGED_CELLS = 1000


def as_floats(column: Any) -> Any:
    """The column as floats, or None unless every cell is a plain number."""
    try:
        return pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


class NumberColumns:
    def __init__(
        self, file: str, names: Sequence[str], samples: Mapping[int, Any], decimal: str | None
    ) -> None:
        self._file, self._names, self._warned = file, names, set[int]()
        self.takes_booleans = False
        self._units: dict[int, str] = {}
        odd = {
            i: [cell for cell in sample[:_JUDGED_CELLS].to_pylist() if cell]
            for i, sample in samples.items()
            if pa.types.is_string(sample.type) and as_floats(sample[:_JUDGED_CELLS]) is None
        }
        digits = {i: self._without_units(i, cells) for i, cells in odd.items()}
        shown = {
            i: numbers.marks_shown({c for c in cells if "," in c or "." in c})
            for i, cells in digits.items()
        }
        for i, sample in samples.items() if odd else ():
            if i not in odd and pa.types.is_string(sample.type):
                digits[i] = sample[:20].drop_null().to_pylist()
                shown[i] = numbers.marks_shown(cell for cell in digits[i] if "." in cell)
        anywhere: set[str] = set().union(*shown.values())
        # A column's decimal mark is the one that the user chose, else the one that its own cells
        # show, else the one that other columns show.
        self._usual = decimal or ("," if anywhere == {","} else ".")
        self._marks: dict[int, str] = {}
        for i, marks in shown.items() if not decimal else ():
            if len(marks or anywhere) == 1:
                (self._marks[i],) = marks or anywhere
            elif any("," in cell and numbers.is_number(cell) for cell in digits[i]):
                self._marks[i] = ""  # Ambiguous, which is an error only if the column is read.

    def unit(self, column: int) -> str:
        return self._units.get(column, "")

    def read(self, column: int, cells: Any, lines: Any) -> Any:
        mark, is_text = self._marks.get(column, self._usual), pa.types.is_string(cells.type)
        scale = numbers.scale_of(self.unit(column))[1]
        if (not is_text or (mark == "." and scale == 1)) and (
            found := as_floats(cells)
        ) is not None:
            return found
        if not is_text:
            raise UserError(f"{self._file}: the column {self._names[column]!r} is not numbers")
        if not mark:
            doubtful = next((cell for cell in cells.drop_null().to_pylist() if "," in cell), "")
            raise UserError(
                f"{self._file}, column {self._names[column]!r}: the comma in {doubtful!r} could "
                "mark decimals or thousands; give --decimal , or --decimal ."
            )
        cells = cells.fill_null("")
        is_plain = pc.match_substring_regex(cells, _PLAIN[mark]).to_numpy(zero_copy_only=False)
        plain = pc.replace_substring(pc.utf8_trim_whitespace(cells.filter(is_plain)), ",", ".")
        values, others = np.empty(len(cells)), cells.filter(~is_plain).dictionary_encode()
        values[is_plain] = as_floats(plain) / scale
        places, parsed = others.indices.to_numpy(), []
        for code, cell in enumerate(others.dictionary.to_pylist()):
            parsed.append(self._parse(column, cell, mark))
            if parsed[-1] is None and (column not in self._warned or numbers.is_number(cell)):
                self._complain(column, cell, mark, lines[~is_plain][np.argmax(places == code)])
        values[~is_plain] = np.array(parsed, np.float64)[places]
        return values

    def _without_units(self, column: int, cells: list[str]) -> list[str]:
        """Strip the units, and convert all numbers to the column's commonest unit."""
        parts = [numbers.split_unit(cell) or (cell, None) for cell in cells]
        units = Counter(u for digits, u in parts if u is not None and (u or digits.strip("0.")))
        self._units[column] = max(units, key=units.__getitem__, default="")
        return [digits for digits, _ in parts]

    def _parse(self, column: int, cell: str, mark: str) -> float | None:
        family, scale = numbers.scale_of(self.unit(column))
        if (number := numbers.parse(cell, mark)) is not None:
            return number / scale
        digits, unit = numbers.split_unit(cell) or ("", None)
        if unit and (number := numbers.parse(digits, mark)) is not None:
            own_family, own_scale = numbers.scale_of(unit)
            return number * (own_scale / scale) if own_family == family else None
        return BOOLEANS.get(cell.strip().lower()) if self.takes_booleans else None

    def _complain(self, column: int, cell: str, mark: str, line: int) -> None:
        place = f"{self._file}, line {line}, column {self._names[column]!r}"
        if numbers.is_number(cell):
            raise UserError(
                f"{place}: {cell[:40]!r} is not a number with the decimal mark {mark!r}; mend it, "
                "or give --ignore-columns or --decimal"
            )
        self._warned.add(column)
        log.warning("%s: %r is not a number; it and its like count as missing", place, cell[:40])
