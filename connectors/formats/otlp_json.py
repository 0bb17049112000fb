"""OTLP's JSON, decoded to objects with the same interface as Protobuf's own classes.

Protobuf has its own JSON parser, but that is written in Python and is far slower.
"""

from typing import Any

import msgspec

_NO_ATTRIBUTES = msgspec.Raw(b"[]")


class _Message(msgspec.Struct, rename="camel", gc=False):
    def HasField(self, name: str) -> bool:  # noqa: N802
        return getattr(self, name) is not None


class _Buckets(_Message):
    offset: int = 0
    bucket_counts: list[int] = msgspec.field(default_factory=list)


class _Quantile(_Message):
    quantile: float = 0.0
    value: float = 0.0


class _Point(_Message):
    """A data point of any kind of metric."""

    attributes: msgspec.Raw = _NO_ATTRIBUTES
    start_time_unix_nano: int = 0
    time_unix_nano: int = 0
    flags: int = 0
    as_double: float | None = None
    as_int: int | None = None
    count: int = 0
    sum: float | None = None
    bucket_counts: tuple[int, ...] = ()
    explicit_bounds: tuple[float, ...] = ()
    scale: int = 0
    zero_count: int = 0
    positive: _Buckets | None = None
    negative: _Buckets | None = None
    quantile_values: tuple[_Quantile, ...] = ()


class _Data(_Message):
    data_points: tuple[_Point, ...] = ()
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class _Metric(_Message):
    name: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None

    def WhichOneof(self, _: str) -> str | None:  # noqa: N802
        return next(filter(self.HasField, self.__struct_fields__[1:]), None)


class _Instrumentation(_Message):
    name: str | None = None
    version: str | None = None


class _Scope(_Message):
    scope: _Instrumentation | None = None
    metrics: tuple[_Metric, ...] = ()


class _Resource(_Message):
    attributes: msgspec.Raw = _NO_ATTRIBUTES


class _ResourceMetrics(_Message):
    resource: _Resource = msgspec.field(default_factory=_Resource)
    scope_metrics: tuple[_Scope, ...] = ()


class _MetricsData(_Message):
    resource_metrics: tuple[_ResourceMetrics, ...]


class _Attribute(_Message):
    key: str
    value: dict[str, Any] = msgspec.field(default_factory=dict)


# The decoder is not strict, since 64-bit integers are written as text.
parse = msgspec.json.Decoder(_MetricsData, strict=False).decode
_parse_attributes = msgspec.json.Decoder(list[_Attribute] | None).decode


def attributes_of(text: bytes) -> dict[str, Any]:
    return {each.key: _plain(each.value) for each in _parse_attributes(text) or ()}


def _plain(value: dict[str, Any]) -> Any:
    kind = next(iter(value), "")
    inner = value.get(kind, "")
    if kind == "arrayValue":
        return ",".join(str(_plain(each)) for each in inner.get("values", ()))
    return "" if kind in ("kvlistValue", "bytesValue") else inner
