"""Decides which of a table's columns are channels, and which give the key, time and label."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from connectors import times
from connectors.errors import UserError
from connectors.files.table import Table
from connectors.formats import Format

TIME_NAMES = (
    "timestamp",
    "datetime",
    "date_time",
    "time",
    "ts",
    "date",
    "event_time",
    "@timestamp",
)
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?\s*", re.IGNORECASE)
_LABEL_NAMES = ("anomaly", "changepoint", "label", "class", "target")
# A smaller count of seconds is before 1973: time elapsed, or a spreadsheet's count of days.
_EARLIEST_EPOCH = 1e8


@dataclass
class Plan:
    channels: list[int] = field(default_factory=list)
    key: int | None = None
    label: int | None = None
    time: list[int] = field(default_factory=list)
    """One column, or a date and a time of day."""
    day_first: bool | None = None
    left_out: dict[int, str] = field(default_factory=dict)
    """Column to reason."""
    warnings: list[str] = field(default_factory=list)

    def describe(self, names: Sequence[str]) -> str:
        parts = [f"{len(self.channels)} channels: {abridge([names[i] for i in self.channels])}"]
        for role, *columns in (("time", *self.time), ("key", self.key), ("label", self.label)):
            if chosen := [names[i] for i in columns if isinstance(i, int)]:
                parts.append(f"{role}: {' + '.join(chosen)}")
        if self.left_out:
            reasons = [f"{names[i]} ({reason})" for i, reason in sorted(self.left_out.items())]
            parts.append(f"left out: {abridge(reasons)}")
        return "; ".join(parts)


def abridge(items: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def fold(name: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def find_column(file: str, names: Sequence[str], wanted: str, flag: str) -> int:
    exact = [i for i, name in enumerate(names) if name == wanted]
    matches = exact or [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(matches) != 1:
        raise UserError(
            f"{file} has {len(matches) or 'no'} columns named {wanted!r} for {flag}; "
            f"its columns are {abridge(names)}"
        )
    return matches[0]


def plan_columns(file: str, table: Table, chosen: Format) -> Plan:
    names, plan = table.names, Plan()
    if chosen.key_field:
        plan.key = find_column(file, names, chosen.key_field, "--key-column")
    if chosen.label_field:
        plan.label = find_column(file, names, chosen.label_field, "--label-column")
    for name in chosen.ignored:
        matches = [i for i, other in enumerate(names) if fold(other) == fold(name)]
        plan.left_out |= dict.fromkeys(matches, "ignored")
        if not matches:
            plan.warnings.append(f"there is no column {name!r} to ignore")
    picked = [find_column(file, names, name, "--fields") for name in chosen.fields]
    free = [i for i in range(len(names)) if i not in (plan.key, plan.label, *plan.left_out)]
    _plan_time(file, table, chosen, plan, [i for i in free if i not in picked])

    for i in free:
        if i in plan.time or i in plan.left_out or i in picked:
            continue
        if picked:
            plan.left_out[i] = "not in --fields"
        elif table.kinds[i] == "number":
            plan.channels.append(i)
        else:
            plan.left_out[i] = {"time": "another time"}.get(table.kinds[i], table.kinds[i])
    plan.channels += picked
    _check_channels(file, table, chosen, plan)
    return plan


def _plan_time(file: str, table: Table, chosen: Format, plan: Plan, free: list[int]) -> None:
    def first_cell(i: int) -> Any:
        return next((cell for cell in table.sample.columns[i] if str(cell).strip()), "")

    if chosen.time_field:
        plan.time = [find_column(file, table.names, chosen.time_field, "--time-column")]
    else:
        named = [i for i in free if fold(table.names[i]) in TIME_NAMES]
        for i in named:
            if table.kinds[i] == "number" and not _counts_from_1970(table, i):
                plan.left_out[i] = "a time, but not a date; --time-column reads it as seconds"
        dated = [i for i in free if table.kinds[i] == "time"]
        likely = [i for i in named if i not in plan.left_out and _is_date(first_cell(i))]
        candidates = likely or dated
        plan.time = candidates[:1] if len(candidates) == 1 else []
        if len(candidates) > 1:
            plan.left_out |= dict.fromkeys(candidates, "one of several times")
            plan.warnings.append("several columns hold times: choose one with --time-column")
    if not plan.time:
        return
    clocks = [i for i in free if _TIME_OF_DAY.fullmatch(str(first_cell(i)))]
    if len(clocks) == 1 and ":" not in str(first_cell(plan.time[0])):
        plan.time += clocks
    shown = (times.day_comes_first(str(cell)) for cell in table.sample.columns[plan.time[0]])
    plan.day_first = next(
        (order for order in (chosen.day_first, *shown) if order is not None), None
    )


def _is_date(cell: Any) -> bool:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    try:
        times.to_milliseconds(cell, day_first=times.day_comes_first(str(cell)) or False)
    except ValueError:
        return False
    return True


def _counts_from_1970(table: Table, column: int) -> bool:
    values = table.to_numbers(table.sample, column)
    return bool((values[~np.isnan(values)] >= _EARLIEST_EPOCH).all())


def _check_channels(file: str, table: Table, chosen: Format, plan: Plan) -> None:
    names = [table.names[i] for i in plan.channels]
    if not names:
        raise UserError(f"{file} has no column of numbers; its columns are {abridge(table.names)}")
    if len(names) > chosen.max_channels:
        raise UserError(f"{file} has {len(names):,} channels: raise --max-channels")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise UserError(f"{file} has two columns named {twice!r}: rename one, or ignore both")
    for i, name in zip(plan.channels, names, strict=True):
        steps = np.diff(table.to_numbers(table.sample, i))
        if len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            hint = "a row counter"
        elif fold(name) in _LABEL_NAMES:
            hint = "a label"
        else:
            continue
        plan.warnings.append(f"the channel {name!r} looks like {hint}: see --ignore-columns")
