"""Telegraf's JSON: one metric, or a batch of them under "metrics"."""

from typing import Any

from connectors.formats.base import Reading
from connectors.formats.documents import read_each
from connectors.formats.json import parse_json
from connectors.formats.series import SeriesDecoder
from connectors.records import UnusableError


class TelegrafDecoder(SeriesDecoder):
    def read(self, value: bytes, found: list[Reading]) -> None:
        metrics = []
        for document in parse_json(value):
            batch = document.get("metrics") if type(document) is dict else document
            metrics += batch if type(batch) is list and batch else [document]
        read_each(metrics, self._read_metric, found)

    def _read_metric(self, metric: Any, found: list[Reading]) -> None:
        try:
            name, tags, fields = metric["name"], metric.get("tags") or {}, metric["fields"]
            identity, cells = (name, *tags.items()), [*fields.values()]
            series = self.known.get(identity)
        except (TypeError, KeyError, AttributeError):
            raise UnusableError("undecodable", "it lacks a metric's name, tags or fields") from None
        series = series or self.remember(identity, self.tagged(str(name), tags))
        self.add(series, tuple(fields), cells, metric.get("timestamp"), found)
