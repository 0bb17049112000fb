"""Watches a table as it streams by, and warns of values that would be silently misread."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from connectors.errors import log
from connectors.files.columns import Plan
from connectors.files.table import Chunk, Table
from connectors.formats import Format
from connectors.records import Indexes
from connectors.sentinels import advice_on, is_sentinel
from connectors.streams import Field, Sample, dividing_fields

_MOST_CANDIDATES, _MOST_JUDGED_CHUNKS = 32, 50


class Checks:
    def __init__(
        self, table: Table, plan: Plan, chosen: Format, recommend: Callable[[str], None]
    ) -> None:
        self._table, self._plan, self._recommend = table, plan, recommend
        self._known = set(chosen.missing_values)
        others = [i for i, why in plan.left_out.items() if why in ("text", "not chosen")]
        self._candidates = (others + [i for i in plan.channels if i not in plan.categories])[
            :_MOST_CANDIDATES
        ]
        self._looks_left = _MOST_JUDGED_CHUNKS

    def look_for_sentinels(self, rows: Any, names: tuple[str, ...]) -> None:
        """Warn of a value such as -9999: a channel's extreme that lies far from all the rest."""
        for extremes in (np.fmin.reduce(rows), np.fmax.reduce(rows)):
            for c in np.flatnonzero(np.isfinite(extremes) & (np.abs(extremes) >= 99)).tolist():
                value, column = float(extremes[c]), rows[:, c]
                if value in self._known or not (
                    is_sentinel(value) or (value < 0 and value % 100 == 0)
                ):
                    continue
                rest = column[(column != value) & ~np.isnan(column)]
                low, high = np.quantile(rest, [0.1, 0.9]) if len(rest) else (0, np.inf)
                is_alien = value < 0 <= low or np.abs(rest - value).min(initial=np.inf) > 2 * (
                    high - low
                )
                if len(rest) and is_alien:
                    self._known.add(value)
                    log.warning("%s: %s", self._table.name, advice_on(names[c], value))

    def look_for_streams(self, chunk: Chunk, rows: Any, stamps: Indexes, streams: Indexes) -> None:
        if not self._looks_left:
            return
        self._looks_left -= 1
        names, fields = self._table.names, {}
        channels = {names[i]: rows[:, c] for c, i in enumerate(self._plan.channels)}
        for i in self._candidates:
            values = channels.get(names[i])
            if values is None or (len(channels) > 1 and (values == np.floor(values)).all()):
                coded = chunk.columns[i].dictionary_encode(null_encoding="encode")
                fields[names[i]] = Field(
                    np.array(coded.indices, int), self._table.kinds[i] == "number"
                )
        if found := dividing_fields(Sample(streams, stamps, channels, fields)):
            self._looks_left = 0
            self._warn([*map(shlex.quote, found)])

    def _warn(self, names: list[str]) -> None:
        remedy = " ".join(f"--key-column {name}" for name in names)
        if len(self._plan.channels) == 1 and not self._plan.series and self._plan.time:
            value = shlex.quote(self._table.names[self._plan.channels[0]])
            as_names = " ".join(f"--name-column {name}" for name in names)
            remedy += f", or to watch them together {as_names} --value-column {value}"
        self._recommend(
            f"{self._table.name} seems to mix several streams, one for each {' and '.join(names)}, "
            f"and they are read as one: give {remedy}"
        )
