"""Seeded streams with planted changes, and what a lone `Detector` makes of them."""

import json

import numpy as np

from gsr_core import Detector


def stream(seed, count=1000, d=6, every=500):
    """Noise whose first two channels step after each `every` rows, a little later for each seed."""
    rows = np.random.default_rng(seed).standard_normal((count, d))
    for start in range(every + seed % 50, count, every):
        rows[start:, :2] += 4
    return rows.round(4)


def fleet(keys=8, **shape):
    return {f"key-{i}": stream(i, **shape) for i in range(keys)}


def as_json(row):
    return json.dumps(row.tolist()).encode()


def interleaved(streams, start=0, end=None, encode=as_json):
    for t in range(start, end or max(map(len, streams.values()))):
        for key, rows in streams.items():
            if t < len(rows):
                yield key, encode(rows[t])


def expected(streams, settings=None, in_bulk=False):
    """Records that are sent `in_bulk` have times so close together that no channel settles."""
    found = sorted(
        (key, c.detected_index, c.change_index, c.kind, c.window, c.statistic, c.threshold)
        for key, rows in streams.items()
        for c in Detector(settings).update(rows, np.zeros(len(rows)) if in_bulk else None)
    )
    assert found, "a comparison with no events would show nothing"
    return found


def essence(events):
    return sorted(
        (
            e["key"],
            e["detected"]["index"],
            e["change"]["index"],
            e["kind"],
            e["window"],
            e["statistic"],
            e["threshold"],
        )
        for e in events
    )
