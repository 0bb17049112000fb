"""The dataflow's middle: routing, layouts and each key's logic."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsr_core import Detector
from tests.support.fleet import as_json, stream
from tests.support.worker import Worker


def alarms(rows):
    found = [change.detected_index for change in Detector().update(rows)]
    assert found
    return found


def named(row, names="abcdef"):
    return json.dumps({n: x for n, x in zip(names, row, strict=True) if not np.isnan(x)}).encode()


def troubled():
    values = [b"[1]", *map(as_json, stream(0, count=700)), *map(named, stream(1, count=800))]
    for at, value in (
        (3, b"?"),
        (490, b"[1, 2]"),
        (503, b"[1, 2, 3, 4, 5, 1e999]"),
        (1300, b'{"a": "x", "b": 1}'),
    ):
        values.insert(at, value)
    return values


@given(st.lists(st.tuples(st.integers(0, 1505), st.booleans()), max_size=10), st.booleans())
def test_batches_and_restarts_change_no_output(cuts, expiring):
    values, options = troubled(), {"timing": {"expiry": 50 * expiring}}
    stamps = np.arange(len(values)) + 1000 * (np.arange(len(values)) > 650)
    whole, parted, start = Worker(**options).feed(values, stamps=stamps), Worker(**options), 0
    for end, restarts in [*sorted(cuts), (len(values), False)]:
        parted.feed(values[start:end], stamps=stamps[start:end])
        start = end
        if restarts:
            parted.restart()
    # The first event is closed when its key starts afresh with other channels, unless it expired.
    assert [event.pattern for event in whole.events] == [
        "step",
        *["settled"] * (not expiring),
        "step",
    ]
    assert (parted.events, set(parted.rejected)) == (whole.events, set(whole.rejected))


@pytest.mark.parametrize("odd", [b"[1]", b'{"hello": 1}', b'{"a": 1}'])
@pytest.mark.parametrize("encode", [as_json, named])
def test_one_odd_first_record_decides_nothing(odd, encode):
    rows = stream(0)
    worker = Worker().feed([odd, *map(encode, rows)])
    if encode is named and odd == b'{"a": 1}':  # a record with gaps, not an odd one
        rows = np.vstack([[1] + [np.nan] * 5, rows])
    else:
        assert [rejection.value for rejection in worker.rejected] == [odd]
    assert worker.alarms() == alarms(rows)


def test_named_fields_match_in_any_order_and_absent_ones_are_imputed():
    rng, rows = np.random.default_rng(0), stream(0)
    rows[1:][rng.random((999, 6)) < 0.05] = np.nan
    orders = [np.arange(6), *(rng.permutation(6) for _ in rows[1:])]
    worker = Worker().feed(
        [named(row[o], np.array([*"abcdef"])[o]) for row, o in zip(rows, orders, strict=True)]
    )
    assert worker.alarms() == alarms(rows)
    assert (worker.rejected, worker.keys.tally.imputed) == ([], np.isnan(rows).sum())


@pytest.mark.parametrize(("reshape_after", "dead"), [(100, 100), (0, 1000)])
def test_channels_that_change_for_good_are_relearned_if_allowed(reshape_after, dead):
    old, new = stream(0, count=450), stream(1, d=3, every=700)
    worker = Worker(reshape_after=reshape_after).feed([*map(as_json, old), *map(as_json, new)])
    assert len(worker.rejected) == dead
    assert worker.alarms() == (
        [450 + index for index in alarms(new[100:])] if reshape_after else []
    )


def test_key_and_time_come_from_fields():
    values = [
        json.dumps({"at": 1_773_050_400 + t, "meta": {"id": 7}, "values": [*row]}).encode()
        for t, row in enumerate(stream(0))
    ]
    bad = [b'{"at": 1, "values": [1]}', b'{"at": "soon", "meta": {"id": 7}}']
    worker = Worker({"key_fields": ("meta.id",), "time_field": "at"}).feed(values + bad, key=None)
    assert [(e.key, e.change.timestamp) for e in worker.events] == [
        (b"7", "2026-03-09T10:08:20.000Z")
    ]
    assert [rejection.reason for rejection in worker.rejected] == ["no_key", "undecodable"]


def test_keys_past_the_limit_are_refused_and_take_no_memory():
    worker = Worker(max_keys=2)
    for key in (b"a", b"b", b"c", b"a"):
        worker.feed([b"[1]"], key)
    assert [(r.key, r.reason) for r in worker.rejected] == [(b"c", "too_many_keys")]
    assert set(worker.keys.live) == {b"a", b"b"}


def test_ids_differ_between_keys_and_between_streams_that_raise_at_one_index():
    rows = stream(0)
    events = [
        Worker().feed([*map(as_json, values)], key).events[0]
        for key, values in ((b"a", rows), (b"a", rows), (b"b", rows), (b"a", rows + 1))
    ]
    assert len({event.detected.index for event in events}) == 1
    assert events[0].id == events[1].id
    assert len({event.id for event in events}) == 3


@pytest.mark.parametrize("timing", [{}, {"every": 4, "lateness": 4}, {"expiry": 50}])
def test_single_precision_gives_the_rows_of_double_when_held_split_and_stored(timing):
    rows = [*stream(0, count=60).astype("<f4")]
    rows[20] = rows[20][:3]
    stamps, taken = np.arange(60) + 1000 * (np.arange(60) > 40), []
    for name in ("float32", "float64"):
        worker = Worker({"name": name}, timing)
        for part in map(slice, (0, 1, 25, 42), (1, 25, 42, 60)):
            worker.feed([row.astype(name).tobytes() for row in rows[part]], stamps=stamps[part])
            worker.fire_timers().restart()
        taken.append(worker.rows[b"key"])
    assert len(taken[0]) >= 10
    np.testing.assert_array_equal(*taken)
