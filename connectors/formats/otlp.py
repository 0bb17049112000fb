"""OpenTelemetry's metrics, as the Collector's Kafka exporter writes them in Protobuf or JSON."""

import itertools
import math
import re
import shlex
import zlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import msgspec

from connectors.errors import UserError
from connectors.formats import otlp_json
from connectors.formats.base import MAX_KEY_BYTES, Memo, Reading
from connectors.formats.cells import joined_key, to_key
from connectors.formats.choices import Format
from connectors.formats.label_sets import LabelSet
from connectors.formats.name_limits import check_name_length
from connectors.formats.series import SeriesDecoder
from connectors.records import ABSENT, Shape, UnusableError
from connectors.totals import PARTS, Total

_NO_VALUE = 1  # A point's flag for a series that has gone stale.
_DELTA = 1, "AGGREGATION_TEMPORALITY_DELTA"
_MALFORMED = ValueError, ArithmeticError, AttributeError, RecursionError
_SERVICE = "service.name", "service.instance.id"
# These attributes describe a resource, and seldom identify it. In a channel's name they would only
# add length, and would change the name at each upgrade.
_DESCRIPTIVE = re.compile(
    r"(telemetry|otel\.scope|os|cloud|container\.image|process\.(runtime|command\w*|owner|parent_pid))(\..*)?"
    r"|host\.(?!name$).*|.*\.(version|path|description|start_time|restart_count)"
)


class _Named(NamedTuple):
    key: bytes | None
    channels: tuple[str, ...]
    """A channel that is not selected has the empty string."""
    origin: str
    label_set: LabelSet
    shapes: dict[int, Shape]
    """The shapes of its totals, by their width. Under 0 is the newest shape of its plain values."""


class _Resource(NamedTuple):
    """What a resource and a scope add to each of their series."""

    tags: frozenset[tuple[str, str]]
    """The attributes that go into its key and its names."""
    length: int
    """The length of those, as text."""
    hidden: frozenset[tuple[str, str]]
    """The descriptive attributes.

    Each value is replaced by a checksum, since it may be very long.
    """


class OtlpDecoder(SeriesDecoder):
    repeats_readings = True
    keyless_detail = (
        "its resource has no host.name or service.name to be its key: add the Collector's "
        "resourcedetection processor, with detectors: [system], or give --key-field"
    )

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
                places = [self._place(attributes, each.scope) for each in resource.scope_metrics]
            except _MALFORMED as error:
                errors.append(("undecodable", f"a resource's attributes are not valid: {error}"))
                continue
            for scope, place in zip(resource.scope_metrics, places, strict=True):
                for metric in scope.metrics:
                    try:
                        self._read_metric(metric, place, identify, found)
                    except UnusableError as error:  # The message's other points are still read.
                        errors.append((error.reason, error.detail))
                    except _MALFORMED as error:
                        errors.append(
                            ("undecodable", f"{metric.name!r} is no valid metric: {error}")
                        )
        if errors:
            raise UnusableError(*errors[0])

    def advise(self) -> None:
        super().advise()
        for name, differing, label_set in itertools.islice(self.label_sets.collisions(), 1):
            own = ["host.name"] if "host.name" in label_set.labels else _SERVICE
            in_key = self.format.key_fields or [each for each in own if each in label_set.labels]
            flags = " ".join(f"--key-field {shlex.quote(each)}" for each in (*in_key, *differing))
            self.recommend(
                f"several series of {name!r} differ only in {' and '.join(differing)}, and are "
                f"read as one: to watch each, give {flags}; if that is meant, use --drop-labels"
            )

    def take_key(self, tags: dict[str, Any]) -> bytes | None:
        if self.format.key_fields:
            return super().take_key(tags)
        if host := to_key(tags.pop("host.name", None)):
            return host
        return joined_key([*filter(None, (to_key(tags.pop(n, None)) for n in _SERVICE))]) or None

    def _place(self, attributes: Any, scope: Any) -> _Resource:
        identity = attributes, scope and scope.name, scope and scope.version
        if known := self._resources.get(identity):
            return known
        of_scope = {"otel.scope.name": identity[1], "otel.scope.version": identity[2]}
        tags = _attributes(attributes) | {name: value for name, value in of_scope.items() if value}
        in_key = self.key_tags(tags)
        kept = {n: v for n, v in tags.items() if n in in_key or not _DESCRIPTIVE.fullmatch(n)}
        hidden = ((n, f"{zlib.crc32(v.encode()):x}") for n, v in tags.items() if n not in kept)
        resource = _Resource(frozenset(kept.items()), len(self.suffix(kept)), frozenset(hidden))
        characters = len(attributes) if isinstance(attributes, bytes) else sum(map(len, attributes))
        characters += sum(len(each or "") for each in of_scope.values())
        return self._resources.keep(identity, resource, 2 + len(tags), characters)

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
            named = self._named.get(identity) or self._name(identity)
            if not 0 <= (nanoseconds := point.time_unix_nano) < 2**63:
                raise UnusableError("undecodable", "its time is out of range")
            stamp = nanoseconds // 10**6 or ABSENT
            if stamp > named.label_set.last:
                self.label_sets.hear(named.label_set, stamp)
            if not any(named.channels):
                continue
            if is_level:
                shape, cells = _shape_of_values(named), [_number(point)]
            else:
                shape, cells = _reading_of_total(named, _total(point, kind), stamp, kind, is_delta)
            found.append((named.key, stamp, shape, cells, None))
            if kind == "summary":
                self._read_quantile(point, identity, stamp, found)

    def _read_quantile(
        self, point: Any, identity: tuple[Any, ...], stamp: int, found: list[Reading]
    ) -> None:
        """A summary's highest quantile, apart from the maximum."""
        if known := [(q.quantile, q.value) for q in point.quantile_values if 0 < q.quantile < 1]:
            quantile, value = max(known)
            identity = *identity[:3], (f".p{100 * quantile:g}",)
            named = self._named.get(identity) or self._name(identity)
            if named.channels[0]:
                shape = _shape_of_values(named)
                found.append((named.key, stamp, shape, [value], None))

    def _name(self, identity: tuple[Any, ...]) -> _Named:
        place, name, attributes, ends = identity
        own = _attributes(attributes)
        tags, hidden = dict(place.tags) | own, dict(place.hidden)
        origin = self.origin_of(hidden | self.drop_labels(tags))
        self.drop_labels(hidden)  # Series that differ only in a dropped label are merged.
        label_set = self.label_sets.of(tags, hidden)
        key = self.take_key(tags)
        suffix = self.suffix(
            {n: v for n, v in tags.items() if n in own or not _DESCRIPTIVE.fullmatch(n)}
        )
        names = [f"{name}{end}{suffix}" for end in ends]
        check_name_length(max(map(len, names)))
        picked = set(self.selection.pick(names))
        if picked:
            self.label_sets.note_name(label_set, key, f"{name}{suffix}")
        channels = tuple(n * (i in picked) for i, n in enumerate(names))
        named = _Named(key, channels, origin, label_set, {})
        return self._named.keep(
            identity, named, 8 + len(tags), sum(map(len, names)) + len(key or b"")
        )


def _reading_of_total(
    named: _Named, total: Total, stamp: int, kind: str, is_delta: bool
) -> tuple[Shape, list[float]]:
    """A cumulative total is passed on unchanged, since its channels are differences of two."""
    # CloudWatch sends summaries without a start time. Each covers only its own interval.
    if is_delta or (kind == "summary" and not total.start):
        span = round(stamp - total.start, -3) if 0 < total.start < stamp else 0
        shape = _shape_of_values(named, int(span) if is_delta else None)
        return shape, [*itertools.compress(total.summed_up(stamp), named.channels)]
    cells = total.cells()
    if len(cells) not in named.shapes:
        named.shapes[len(cells)] = Shape(len(cells), totals=named.channels, origin=named.origin)
    return named.shapes[len(cells)], cells


def _shape_of_values(named: _Named, span: int | None = None) -> Shape:
    """If there is a `span`, the first channel is a delta's rate over that many milliseconds."""
    shape = named.shapes.get(0)
    if shape is None or (None if shape.is_gauge else shape.span) != span:
        shape = named.shapes[0] = Shape(
            tuple(filter(None, named.channels)),
            is_once=True,
            increments=() if span is None else tuple(filter(None, named.channels[:1])),
            span=span or 0,
            origin=named.origin,
            is_gauge=span is None,
        )
    return shape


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
