"""Recognises the formats of monitoring agents from one message."""

import json
import re
from typing import Any

_LINE_PROTOCOL = re.compile(
    rb'[^\s{\["#,=](?:[^\s\\]|\\.)*+ (?:[^\s=,\\]|\\.)++=[-+"\dtTfF.]\S*+(?: |$)', re.MULTILINE
)
# Protobuf's field 1 within field 1, each with its length, and then an attribute or the scopes.
# Blank lines look the same, but text never has the tag of field 2.
_OTLP_PROTO = re.compile(rb"\n[\x80-\xff]{0,4}[\x00-\x7f]\n[\x80-\xff]{0,4}[\x00-\x7f][\n\x12]")


def format_of(value: bytes) -> str | None:
    first = first_object(value)
    if "resourceMetrics" in first or (not first and _OTLP_PROTO.match(value) and b"\x12" in value):
        return "otlp"
    if _LINE_PROTOCOL.match(value.lstrip()):
        return "influx"
    if isinstance(batch := first.get("metrics"), list) and batch and isinstance(batch[0], dict):
        first = batch[0]
    if {"values", "dsnames", "plugin"} <= first.keys():
        return "collectd"
    if (
        isinstance(labels := first.get("labels"), dict)
        and "__name__" in labels
        and "value" in first
    ):
        return "prometheus"
    is_telegraf = isinstance(first.get("fields"), dict) and {"name", "tags"} <= first.keys()
    return "telegraf" if is_telegraf else None


def first_of(node: Any) -> dict[str, Any]:
    first = node[0] if isinstance(node, list) and node else node
    return first if isinstance(first, dict) else {}


def first_object(value: bytes) -> dict[str, Any]:
    try:
        return first_of(json.loads(value[5:] if value[:1] == b"\0" else value))
    except (ValueError, RecursionError):
        return {}
