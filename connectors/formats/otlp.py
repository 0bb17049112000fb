"""OpenTelemetry's metrics, as the Collector's Kafka exporter writes them in Protobuf or JSON."""

import itertools
import math
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import msgspec

from connectors.errors import UserError
from connectors.formats import otlp_json
from connectors.formats.base import MAX_KEY_BYTES, Memo, Reading
from connectors.formats.cells import joined_key, to_key
from connectors.formats.choices import Format
from connectors.formats.name_limits import check_name_length
from connectors.formats.series import SeriesDecoder
from connectors.records import ABSENT, Shape, UnusableError
from connectors.totals import PARTS, Total

_NO_VALUE = 1  # A point's flag for a series that has gone stale.
_DELTA = 1, "AGGREGATION_TEMPORALITY_DELTA"
_MALFORMED = ValueError, ArithmeticError, AttributeError, RecursionError
_SERVICE = "service.name", "service.instance.id"
# These describe a resource and tell none from another. As a part of a channel's name they would
# only make it long, and end it at each upgrade.
_DESCRIPTIVE = re.compile(
    r"(telemetry|os|cloud|container\.image|process\.(runtime|command\w*|owner|parent_pid))(\..*)?"
    r"|host\.(?!name$).*|.*\.(version|path|description|start_time|restart_count)"
)

_Named = tuple[bytes | None, tuple[str, ...], dict[int, Shape]]
"""A series' key, its channels ("" for one that is not chosen), and its shapes by their width."""


class _Resource(NamedTuple):
    """What a resource adds to the key and the name of each of its series."""

    tags: frozenset[tuple[str, str]]
    length: int
    """Of those, as text."""


class OtlpDecoder(SeriesDecoder):
    repeats_readings = True

    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._named: Memo[Hashable, _Named] = Memo()
        self._resources: Memo[Hashable, _Resource] = Memo()

    def read(self, value: bytes, found: list[Reading]) -> None:
        is_json = value[:1] == b"{" or (value[:1] != b"\n" and value.lstrip()[:1] == b"{")
        identify: Callable[[Any], Hashable] = bytes if is_json else _serialized
        errors = []
        for resource in _parsed(value, is_json).resource_metrics:
            try:
                attributes = identify(resource.resource.attributes)
                place = self._resources.get(attributes) or self._resource(attributes)
            except _MALFORMED as error:
                errors.append(("undecodable", f"a resource's attributes are not valid: {error}"))
                continue
            for scope in resource.scope_metrics:
                for metric in scope.metrics:
                    try:
                        self._read_metric(metric, place, identify, found)
                    except UnusableError as error:  # It costs the message none of its others.
                        errors.append((error.reason, error.detail))
                    except _MALFORMED as error:
                        errors.append(
                            ("undecodable", f"{metric.name!r} is no valid metric: {error}")
                        )
        if errors:
            raise UnusableError(*errors[0])

    def take_key(self, tags: dict[str, Any]) -> bytes | None:
        if self.format.key_fields:
            return super().take_key(tags)
        if host := to_key(tags.pop("host.name", None)):
            return host
        return joined_key([*filter(None, (to_key(tags.pop(n, None)) for n in _SERVICE))]) or None

    def _resource(self, attributes: Any) -> _Resource:
        """No name has the descriptive attributes, so a command line may be of any length."""
        tags = _attributes(attributes)
        in_key = self.key_tags(tags)
        kept = {n: v for n, v in tags.items() if n in in_key or not _DESCRIPTIVE.fullmatch(n)}
        resource = _Resource(frozenset(kept.items()), len(self.suffix(kept)))
        characters = len(attributes) if isinstance(attributes, bytes) else sum(map(len, attributes))
        return self._resources.keep(attributes, resource, 2 + len(tags), characters)

    def _read_metric(
        self,
        metric: Any,
        place: _Resource,
        identify: Callable[[Any], Hashable],
        found: list[Reading],
    ) -> None:
        if (kind := metric.WhichOneof("data")) is None:
            return
        data, name = getattr(metric, kind), metric.name
        is_delta = kind not in ("gauge", "summary") and data.aggregation_temporality in _DELTA
        is_level = kind == "gauge" or (kind == "sum" and not is_delta and not data.is_monotonic)
        ends = ("",) if is_level else PARTS[:1] if kind == "sum" else PARTS
        # A part of the resource may go into the key, and not into the name.
        check_name_length(len(name) + place.length - MAX_KEY_BYTES)
        self.name_budget.spend(len(data.data_points) * (len(name) + place.length))
        for point in data.data_points:
            if point.flags & _NO_VALUE:
                continue
            identity = place, name, identify(point.attributes), ends
            key, names, shapes = self._named.get(identity) or self._name(identity)
            if not 0 <= (nanoseconds := point.time_unix_nano) < 2**63:
                raise UnusableError("undecodable", "its time is out of range")
            stamp = nanoseconds // 10**6 or ABSENT
            if not any(names):
                continue
            if is_level:
                cells = [_number(point)]
            elif is_delta:
                cells = [*itertools.compress(_total(point, kind).summed_up(stamp), names)]
            else:
                cells = _total(point, kind).cells()
            if is_level or is_delta:
                shape = shapes.get(0) or shapes.setdefault(
                    0, Shape(tuple(filter(None, names)), is_once=True)
                )
            else:
                shape = shapes.get(len(cells)) or shapes.setdefault(
                    len(cells), Shape(len(cells), totals=names)
                )
            found.append((key, stamp, shape, cells, None))
            if kind == "summary":
                self._read_quantile(point, identity, stamp, found)

    def _read_quantile(
        self, point: Any, identity: tuple[Any, ...], stamp: int, found: list[Reading]
    ) -> None:
        """Of a summary: its highest, short of the maximum."""
        if known := [(q.quantile, q.value) for q in point.quantile_values if 0 < q.quantile < 1]:
            quantile, value = max(known)
            identity = *identity[:3], (f".p{100 * quantile:g}",)
            key, names, _ = self._named.get(identity) or self._name(identity)
            if names[0]:
                found.append((key, stamp, Shape(names, is_once=True), [value], None))

    def _name(self, identity: tuple[Any, ...]) -> _Named:
        place, name, attributes, ends = identity
        own = _attributes(attributes)
        tags = dict(place.tags) | own
        key = self.take_key(tags)
        suffix = self.suffix(
            {n: v for n, v in tags.items() if n in own or not _DESCRIPTIVE.fullmatch(n)}
        )
        names = [f"{name}{end}{suffix}" for end in ends]
        check_name_length(max(map(len, names)))
        picked = set(self.selection.pick(names))
        named: _Named = key, tuple(n * (i in picked) for i, n in enumerate(names)), {}
        return self._named.keep(
            identity, named, 8 + len(tags), sum(map(len, names)) + len(key or b"")
        )


def _parsed(value: bytes, is_json: bool) -> Any:
    if is_json:
        try:
            return otlp_json.parse(value)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise UnusableError("undecodable", f"it is not OTLP's metrics ({error})") from None
    try:
        from google.protobuf.message import DecodeError
        from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
    except ImportError:
        raise UserError("OTLP in Protobuf needs an extra: install gsr-stream[otlp]") from None
    try:
        data = MetricsData.FromString(value)
    except DecodeError:
        data = MetricsData()
    if not data.resource_metrics:
        raise UnusableError("undecodable", "it is not OTLP's metrics")
    return data


def _serialized(attributes: Any) -> tuple[bytes, ...]:
    return tuple([each.SerializeToString() for each in attributes])


def _attributes(identity: bytes | tuple[bytes, ...]) -> dict[str, str]:
    """The attributes as text, which is the same in both encodings."""
    if isinstance(identity, bytes):
        found = otlp_json.attributes_of(identity)
    else:
        from opentelemetry.proto.common.v1.common_pb2 import KeyValue

        found = {pair.key: _plain(pair.value) for pair in map(KeyValue.FromString, identity)}
    return {
        name: f"{value:g}" if type(value) is float else str(value) for name, value in found.items()
    }


def _plain(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(str(_plain(each)) for each in value.array_value.values)
    return "" if kind in (None, "kvlist_value", "bytes_value") else getattr(value, kind)


def _number(point: Any) -> float:
    if value := point.as_double:  # Only a zero needs the slower look at which field is set.
        return float(value)
    if point.HasField("as_double"):
        return float(point.as_double)
    return float(point.as_int) if point.HasField("as_int") else math.nan


def _total(point: Any, kind: str) -> Total:
    start = point.start_time_unix_nano // 10**6
    if kind == "sum":
        return Total(start, _number(point))
    has_sum = point.sum is not None if kind == "summary" else point.HasField("sum")
    bounds, counts = list[float](), list[float]()
    if kind == "histogram":
        bounds, counts = [*point.explicit_bounds], [*point.bucket_counts]
    elif kind == "exponential_histogram" and point.HasField("positive"):
        below = point.zero_count + sum(point.negative.bucket_counts if point.negative else ())
        counts, first = [below, *point.positive.bucket_counts], point.positive.offset
        bounds = [2.0 ** ((first + i) * 2.0**-point.scale) for i in range(len(counts))]
    size = min(len(bounds), len(counts))
    return Total(
        start, point.count, point.sum if has_sum else math.nan, bounds[:size], counts[:size]
    )
