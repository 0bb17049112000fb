"""Single messages as monitoring agents write them."""

import json

START, MINUTE = 1_773_446_400_000, 60_000


def prometheus(name, at, value, **labels):
    labels = {"__name__": name, "instance": "web", "job": "shop"} | labels
    return json.dumps({"timestamp": at, "value": str(value), "labels": labels}).encode()


def telegraf(name, at, fields, **tags):
    metric = {"name": name, "tags": {"host": "web"} | tags, "fields": fields, "timestamp": at}
    return json.dumps(metric).encode()


def otlp(at, points, resource=None, scope=None, started=START - MINUTE):
    """`points` has for each metric its kind (gauge, delta or cumulative) and its value."""
    metrics = []
    for name, (kind, value) in points.items():
        start = at - MINUTE if kind == "delta" else started
        point = {"startTimeUnixNano": start * 10**6, "timeUnixNano": at * 10**6, "asDouble": value}
        data = {"dataPoints": [point]}
        if kind != "gauge":
            data |= {"isMonotonic": True, "aggregationTemporality": 1 if kind == "delta" else 2}
        metrics.append({"name": name, "gauge" if kind == "gauge" else "sum": data})
    attributes = [
        {"key": name, "value": {"stringValue": value}}
        for name, value in ({"host.name": "web"} if resource is None else resource).items()
    ]
    scopes = [{"scope": {"name": scope or "app"}, "metrics": metrics}]
    resources = [{"resource": {"attributes": attributes}, "scopeMetrics": scopes}]
    return json.dumps({"resourceMetrics": resources}).encode()
