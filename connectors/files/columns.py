"""Decides which of a table's columns are channels, and which give the key, time, name and label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from connectors.errors import UserError
from connectors.files.table import Table, kind_of
from connectors.files.time_column import TimeColumn
from connectors.files.time_forms import PART_NAMES
from connectors.formats import Format
from connectors.formats.cells import BOOLEANS
from connectors.formats.choices import Selection
from connectors.formats.texts import advice_on_text
from connectors.names import abridge, counted, fold, matching, nearest, rejoined
from connectors.time_names import names_a_time

_LABEL_NAMES = ("anomaly", "changepoint", "label", "class", "target")
_INDEX_NAME = re.compile(
    r"#|no\.?|nr\.?|n|id|idx|index|row(_?(id|num\w*))?|record|seq\w*|sample|scan|line"
    r"|unnamed: ?\d+|__index_level_\d+__|\.\.\.\d+|v1|x"
)
_CLOCK_NAME = re.compile(r"(elapsed|uptime|runtime|x_value|seconds|millis|t)\b.*|elapsed.*")
_FEWEST_STEPS = 8


@dataclass
class Plan:
    channels: list[int] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    series: list[int] = field(default_factory=list)
    """In long form, the columns that name a row's channel."""
    label: int | None = None
    example: int | None = None
    categories: list[int] = field(default_factory=list)
    """The columns to watch as categories. They are also listed among the channels."""
    time: TimeColumn | None = None
    left_out: dict[int, str] = field(default_factory=dict)
    """The reason for each column that is left out."""
    warnings: list[str] = field(default_factory=list)

    def describe(self, table: Table) -> str:
        names, what = table.names, "value" if self.series else "channel"
        units = {i: f" (in {unit})" for i in self.channels if (unit := table.numbers.unit(i))}
        listed = abridge([names[i] + units.get(i, "") for i in self.channels])
        parts = [f"{counted(len(self.channels), what)}: {listed}"]
        roles = {
            "time": self.time.columns if self.time else [],
            "key": self.keys,
            "name": self.series,
            "label": [] if self.label is None else [self.label],
            "categories": self.categories,
            "quoted": [] if self.example is None else [self.example],
        }
        parts += [
            f"{role}: {' + '.join(names[i] for i in each)}" for role, each in roles.items() if each
        ]
        if self.left_out:
            reasons = [f"{names[i]} ({reason})" for i, reason in sorted(self.left_out.items())]
            parts.append(f"left out: {abridge(reasons)}")
        if self.time and self.time.is_taken_as_utc:
            parts.append("times are taken as UTC: see --time-zone")
        return "; ".join(parts)


def find_columns(table: Table, wanted: Sequence[str], flag: str) -> list[int]:
    found = []
    for pattern in rejoined(wanted, table.names):
        if not (matches := matching(pattern, table.names)):
            remedy = nearest(pattern, table.names)
            raise UserError(f"{table.name} has no column {pattern!r} for {flag}: {remedy}")
        found += matches
    return list(dict.fromkeys(found))


def plan_columns(table: Table, chosen: Format) -> Plan:
    names, plan = table.names, Plan()
    plan.keys = find_columns(table, chosen.key_fields, "--key-column")
    plan.series = [
        i for i in find_columns(table, chosen.name_fields, "--name-column") if i not in plan.keys
    ]
    if chosen.label_field:
        plan.label = find_columns(table, [chosen.label_field], "--label-column")[0]
    if chosen.example_field:
        plan.example = find_columns(table, [chosen.example_field], "--example-field")[0]
    categories = find_columns(table, chosen.categories, "--categories")
    plan.categories = [i for i in categories if i not in plan.keys]
    if plan.series:
        picked = find_columns(table, chosen.value_fields or ["value"], "--value-column")
    else:
        picked = find_columns(table, chosen.fields, "--fields")
        plan.left_out = dict.fromkeys(Selection(chosen).named("--ignore-fields", names), "ignored")
        for name in (n for n in rejoined(chosen.ignored, names) if not matching(n, names)):
            plan.warnings.append(f"there is no column {name!r} to ignore: {nearest(name, names)}")
    taken = {*plan.keys, *plan.series, plan.label, plan.example, *plan.categories, *plan.left_out}
    exact = {i for i in picked if plan.series or names[i] in chosen.fields}
    _plan_time(table, chosen, plan, [i for i in range(len(names)) if i not in taken | exact])
    taken |= {*(plan.time.columns if plan.time else ()), *plan.left_out}

    is_wanted = {i: i in exact or table.kinds[i] == "number" for i in picked}
    table.numbers.takes_booleans = bool(picked)
    for i in (i for i in picked or range(len(names)) if i not in taken):
        if reason := ("" if is_wanted[i] else table.kinds[i]) if picked else _fault(table, i, plan):
            plan.left_out[i] = reason
        else:
            plan.channels.append(i)
    for i in set(range(len(names))) - taken - set(picked) if picked else ():
        plan.left_out[i] = "not chosen"
    for i in (i for i in plan.channels if i in exact and table.kinds[i] == "text"):
        if not all(text.lower() in BOOLEANS for text in table.texts(i)) and not plan.series:
            plan.warnings.append(advice_on_text(names[i]))
    plan.channels += plan.categories
    _check_channels(table, chosen, plan)
    return plan


def _plan_time(table: Table, chosen: Format, plan: Plan, free: list[int]) -> None:
    given = (
        find_columns(table, [chosen.time_field], "--time-column")[0] if chosen.time_field else None
    )
    plan.time, others = TimeColumn.find(table, free, given, chosen)
    plan.left_out |= dict.fromkeys(others, "another time")
    plan.warnings += plan.time.assumptions if plan.time else []
    for i in () if plan.time else free:
        if table.kinds[i] == "text" and names_a_time(table.names[i]):
            example = "".join(table.texts(i)[:1])[:40]
            plan.warnings.append(
                f"{table.names[i]!r} holds no times that can be read, such as {example!r}, so "
                "events have none: save them as 2026-03-14 08:20:00"
            )
    if plan.time and any(len(set(table.texts(i))) > 1 for i in others):
        name = table.names[plan.time.columns[0]]
        plan.warnings.append(f"several columns hold times, and {name!r} is used: see --time-column")


def _fault(table: Table, i: int, plan: Plan) -> str:
    """The reason why a column cannot be a channel, if there is one."""
    name = fold(table.names[i])
    if table.kinds[i] != "number":
        return "another time" if table.kinds[i] == "time" else table.kinds[i]
    if plan.time and name in PART_NAMES:
        return "a part of the time"
    values = table.numbers.read(i, table.sample.columns[i][:2000], table.sample.lines[:2000])
    values = values[np.isfinite(values)]
    steps, is_whole = np.diff(values), bool((values % 1 == 0).all())
    rises = steps[steps != 0]
    is_monotone = len(rises) > 1 and max(np.mean(rises > 0), np.mean(rises < 0)) > 0.95
    if names_a_time(name) and (is_monotone or name in ("time", "timestamp", "ts", "date")):
        return "a time, but not a date; --time-column reads it as seconds"
    is_unnamed = i == 0 and not table.is_named[0] and any(table.is_named)
    is_listed = is_monotone and bool(_INDEX_NAME.fullmatch(name))
    if is_whole and (
        is_listed or (is_unnamed and (is_monotone or len(set(values)) == len(values)))
    ):
        return "a row number"
    if is_monotone and _CLOCK_NAME.fullmatch(name):
        return "a clock"
    if is_monotone and len(rises) >= _FEWEST_STEPS and table.kinds.count("number") > 1:
        usual = np.median(rises)
        if (
            np.mean(np.abs(rises - usual) <= 1e-3 * abs(usual)) > 0.95
            and len(rises) > len(steps) / 2
        ):
            return "a row number" if abs(usual) == 1 else "it moves in equal steps, like a clock"
    return ""


def _check_channels(table: Table, chosen: Format, plan: Plan) -> None:
    if not plan.channels:
        raise UserError(
            f"{table.name} has no column of numbers to watch; its columns are "
            f"{abridge(table.names)}: see --header-line, --separator and --fields"
        )
    if len(plan.channels) > chosen.max_channels:
        raise UserError(f"{table.name} has {len(plan.channels):,} channels: raise --max-channels")
    headings = [table.names[i] for i in plan.channels[:_FEWEST_STEPS]]
    if len(headings) == _FEWEST_STEPS and kind_of(headings) == "time":
        plan.warnings.append("its columns are named by times: transpose it, to a row for each time")
    for name in (
        table.names[i] for i in plan.channels if not chosen.fields and i not in plan.categories
    ):
        if fold(name) in _LABEL_NAMES:
            plan.warnings.append(f"the channel {name!r} looks like a label: see --ignore-columns")
