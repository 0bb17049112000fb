"""Streams that are being read as one, and fields that only seem to part them."""

import json

import numpy as np
import pytest

from tests.support.worker import Worker

COUNT, NOW = 600, 1_773_446_400
RNG = np.random.default_rng(0)
NOISE, TURNS, CHANCE = RNG.standard_normal(COUNT), np.arange(COUNT) % 3, RNG.integers(3, size=COUNT)
PHASES = np.arange(COUNT) // 50 % 3


def advice(caplog, chosen=None, **columns):
    rows = zip(NOW + np.arange(COUNT), *columns.values(), strict=True)
    documents = (dict(zip(("ts", *columns), np.array(row, object), strict=True)) for row in rows)
    values = [json.dumps(each, default=lambda cell: cell.item()).encode() for each in documents]
    worker = Worker(chosen)
    for start in range(0, COUNT, 7):
        worker.feed(values[start : start + 7])
    worker.keys.advise()
    return [text.partition("read them with ")[2] for text in caplog.messages if "look like" in text]


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"card": TURNS, "heat": NOISE + 20 * TURNS}, "--key-field card"),
        ({"disk": np.array([*"abc"])[CHANCE], "busy": NOISE + 20 * CHANCE}, "--key-field disk"),
        (
            {"what": np.array([*"abc"])[TURNS], "value": NOISE + 20 * TURNS},
            "--name-field what --value-field value --every 3s",
        ),
    ],
    ids=["a number", "text in any order", "long form"],
)
def test_the_field_that_explains_the_jumps_is_named_once(caplog, columns, flags):
    assert advice(caplog, **columns) == [flags]


@pytest.mark.parametrize(
    "columns",
    [
        {"mode": np.array([*"abc"])[PHASES], "speed": NOISE + 1000 * PHASES},
        {"requests": CHANCE, "bytes": NOISE + 100 * CHANCE},
        {"status": np.array([*"abc"])[CHANCE], "heat": NOISE},
    ],
    ids=["a state that lasts", "a count", "text that explains nothing"],
)
def test_one_stream_is_left_alone(caplog, columns):
    assert advice(caplog, **columns) == []


@pytest.mark.parametrize("kinds", [np.array([*"abc"])[CHANCE], TURNS], ids=["text", "number"])
@pytest.mark.parametrize(
    "chosen", [{"categories": ("kind",)}, {"categories": ("k*",)}, {"example_field": "kind"}]
)
def test_a_field_that_has_a_role_is_not_offered_as_the_key(caplog, chosen, kinds):
    spend = NOISE + 20 * np.unique(kinds, return_inverse=True)[1]
    assert advice(caplog, chosen, kind=kinds, spend=spend) == []
    assert advice(caplog, kind=kinds, spend=spend) == ["--key-field kind"]


def test_samples_of_prometheus_that_the_flags_merge_bring_its_format(caplog):
    samples = (
        {
            "name": "cpu",
            "value": "1",
            "timestamp": NOW + 60 * (i // 3),
            "labels": {"__name__": "cpu", "instance": "a"}
            | ({"mode": str(i % 3)} if i % 3 else {}),
        }
        for i in range(COUNT)
    )
    chosen = {"key_fields": ("labels.instance",), "name_fields": ("name",)}
    Worker(chosen, {"every": 60_000}).feed([json.dumps(each).encode() for each in samples])
    assert (
        caplog.text.count("read them with")
        == caplog.text.count("--format prometheus --every 1m")
        == 1
    )
