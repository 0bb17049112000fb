import contextlib
import pickle
import sqlite3
from datetime import UTC, datetime, timedelta

import bytewax.operators as op
import numpy as np
import pytest
from bytewax import testing
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir

from benchmarks import scenarios
from dataflows import detect_changes
from dataflows.engine.recovery_db import part_path
from gsr_core import Detector, Settings
from tests.support.fleet import fleet, stream


def test_it_recovers_and_reports_bad_vectors(tmp_path):
    streams, found, refused = fleet(keys=3), [], []
    items = [(key, rows[t].tolist()) for t in range(1000) for key, rows in streams.items()]
    items[1400:1400] = [("key-0", [1.0]), ("key-1", "text"), testing.TestingSource.EOF()]
    flow = Dataflow("own")
    vectors = op.input("in", flow, testing.TestingSource(items, batch_size=50))
    changes = detect_changes("gsr", vectors, Settings(), lambda vector, _: refused.append(vector))
    op.output("out", changes, testing.TestingSink(found))
    init_db_dir(tmp_path, 1)
    for _ in range(2):
        testing.run_main(
            flow, epoch_interval=timedelta(seconds=10), recovery_config=RecoveryConfig(tmp_path)
        )
    assert (
        found
        == [(key, change) for key, rows in streams.items() for change in Detector().update(rows)]
        != []
    )
    assert refused == [[1.0], "text"]


def detect(folder, vectors, stop_after, stored=None, settings=None):
    """One key's changes and refused vectors, with a crash and a resume after some vectors."""
    items = [("key", vector) for vector in vectors]
    items.insert(stop_after, testing.TestingSource.ABORT())
    flow, found, refused = Dataflow("own"), [], []
    source = op.input("in", flow, testing.TestingSource(items, batch_size=100))
    changes = detect_changes("gsr", source, settings, lambda vector, _: refused.append(vector))
    op.output("out", changes, testing.TestingSink(found))
    init_db_dir(folder, 1)
    for run in range(2):
        if run and stored:
            with contextlib.closing(sqlite3.connect(part_path(folder, 0))) as db, db:
                query = "UPDATE snaps SET ser_change = ? WHERE state_key = 'key'"
                assert db.execute(query, [pickle.dumps(stored)]).rowcount
        testing.run_main(flow, epoch_interval=timedelta(0), recovery_config=RecoveryConfig(folder))
    return [change for _, change in found], refused


@pytest.mark.parametrize("good_ones_first", [0, 1])
@pytest.mark.parametrize(
    "odd",
    [[None], [[1.0]], [[1.0] * 7] * 3, [None] * 30, [[], 5.0, "text", [np.inf] * 6, None]],
    ids=["None", "short", "three long", "many None", "all sorts"],
)
def test_odd_vectors_at_a_keys_start_cost_it_no_good_one(tmp_path, odd, good_ones_first):
    rows = stream(0).tolist()
    vectors = [*rows[:good_ones_first], *odd, *rows[good_ones_first:]]
    found, refused = detect(tmp_path, vectors, stop_after=len(odd) + 2)
    assert found == Detector().update(rows) != []
    assert sorted(refused, key=repr) == sorted(odd, key=repr)


def test_a_short_streams_odd_vector_is_reported_at_its_end(tmp_path):
    assert detect(tmp_path, [[1.0], [1.0, 2.0], [2.0, 3.0]], stop_after=1) == ([], [[1.0]])


def test_among_lone_numbers_none_is_a_missing_value(tmp_path):
    numbers = [None, *stream(0)[:, 0].tolist()]
    wanted = Detector().update(np.array(numbers, float)[:, None])
    assert wanted
    assert detect(tmp_path, numbers, stop_after=3) == (wanted, [])


@pytest.mark.parametrize("first", [[None], stream(1)[0]], ids=["odd", "good"])
def test_a_stored_detector_of_one_vector_is_kept_only_if_the_next_agree(tmp_path, first):
    """Earlier releases gave a key's first vector to its detector at once."""
    stored, rows = Detector(), stream(0).tolist()
    stored.update([first])
    found, refused = detect(tmp_path, [first, *rows], stop_after=1, stored=stored.to_bytes())
    assert (found, refused) == (Detector().update([first, *rows] if len(first) > 1 else rows), [])


def dated(form):
    times, rows = scenarios.office(0)
    for seconds, (power, co2, temperature) in zip(times.tolist(), rows.tolist(), strict=True):
        fields = {"power": power, "co2": co2, "temperature": temperature}
        time = datetime.fromtimestamp(seconds, UTC)
        yield {
            "field": {"at": time, **fields},
            "named field": {"at": seconds, **fields},
            "pair": (time, fields),
            "pair with a vector": (seconds, [power, co2, temperature]),
        }[form]


@pytest.mark.parametrize("form", ["field", "named field", "pair", "pair with a vector"])
def test_times_and_names_reach_the_calendar_and_the_sentence(form):
    flow, found = Dataflow("own"), []
    items = [("office", record) for record in dated(form)]
    source = op.input("in", flow, testing.TestingSource(items, batch_size=7))
    time_field = "at" if form == "named field" else None
    op.output(
        "out", detect_changes("gsr", source, time_field=time_field), testing.TestingSink(found)
    )
    testing.run_main(flow)
    times, rows = scenarios.office(0)
    wanted = Detector().update(rows, times)
    assert [change.detected_index for _, change in found] == [c.detected_index for c in wanted]
    shut = next(change for _, change in found if change.pattern == "untimely")
    assert shut.summary.startswith("channel " if "vector" in form else ("power", "co2"))
    assert shut.time is not None


def test_named_fields_and_categories_survive_a_crash(tmp_path):
    records = scenarios.predictions(0, "new value")
    records[700] = [1.0, 2.0]
    settings = Settings(categories=scenarios.CATEGORIES)
    for stop_after in (4, 1520):
        (folder := tmp_path / str(stop_after)).mkdir()
        (change,), refused = detect(folder, records, stop_after, settings=settings)
        assert (change.summary[:16], refused) == ("country is NG in", [[1.0, 2.0]])
