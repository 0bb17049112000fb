"""collectd's JSON: an array of value lists, as write_kafka and write_http send it."""

from typing import Any

from connectors.formats.base import Reading
from connectors.formats.documents import read_each
from connectors.formats.json import parse_json
from connectors.formats.series import Series, SeriesDecoder
from connectors.records import UnusableError

_PARTS = ("host", "plugin", "plugin_instance", "type", "type_instance")


class CollectdDecoder(SeriesDecoder):
    def read(self, value: bytes, found: list[Reading]) -> None:
        lists = []
        for document in parse_json(value):
            lists += document if type(document) is list and document else [document]
        read_each(lists, self._read_list, found)

    def channels(self, series: Series, fields: tuple[Any, ...]) -> list[tuple[str, bool]]:
        # Under StoreRates a "derive" holds rates, so its type is only a hint.
        return [
            (series.before + ("" if name == "value" else f".{name}"), kind in ("derive", "counter"))
            for name, kind in fields
        ]

    def _read_list(self, item: Any, found: list[Reading]) -> None:
        try:
            identity, cells = tuple(map(item.get, _PARTS)), item["values"]
            fields = tuple(zip(item["dsnames"], item["dstypes"], strict=True))
            series, _ = self.known.get(identity), hash(fields)
            if type(cells) is not list or len(cells) != len(fields):
                raise ValueError
        except (TypeError, KeyError, AttributeError, ValueError):
            raise UnusableError("undecodable", "it is not one of collectd's value lists") from None
        series = series or self.remember(identity, self._series(identity))
        self.add(series, fields, cells, item.get("time"), found)

    def _series(self, identity: tuple[Any, ...]) -> Series:
        """A series is named by collectd's identifier without the key: cpu-0/percent-user."""
        tags = dict(zip(_PARTS, identity, strict=True))
        origin = self.origin_of(self.drop_labels(tags))
        label_set = self.label_sets.of(tags, {})
        key = self.take_key(tags)
        levels = (
            "-".join(str(tags[part]) for part in parts if tags.get(part))
            for parts in (_PARTS[:1], _PARTS[1:3], _PARTS[3:])
        )
        return Series(key, "/".join(filter(None, levels)), "", origin, label_set)
