"""A calendar's week is stored apart from its key, and seldom."""

import itertools
import json
from importlib.resources import files

import numpy as np
import pytest
from msgspec.msgpack import decode

from gsr_core import Settings
from tests.support.office import ROWS_A_DAY, SHUT_DAY, office
from tests.support.worker import Worker

END = (SHUT_DAY + 1) * ROWS_A_DAY


def feed(worker, start, end, d=4, key=b"key"):
    stamps, rows = office(d)
    named = (dict(zip(map("c{}".format, range(d)), row, strict=True)) for row in rows[start:end])
    return worker.feed([json.dumps(row).encode() for row in named], key, stamps[start:end])


def whole(worker):
    return worker.keys.live[b"key"].detector.to_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_crashes_and_stops_change_nothing(seed):
    rng, straight, broken = np.random.default_rng(seed), Worker(), Worker()
    edges = np.unique([0, END, *rng.integers(END, size=150)]).tolist()
    for start, end in itertools.pairwise(edges):
        for worker in (straight, broken):
            feed(worker, start, end, d=3 if start < END // 3 else 4)
        for deed in rng.choice(["snapshot", "crash", "stop", "nothing"], 2, p=[0.6, 0.1, 0.1, 0.2]):
            if deed != "nothing":
                broken.snapshot(is_a_stop=deed == "stop")
            if deed in ("crash", "stop"):
                broken.resume()
    assert broken.week_rows
    assert "untimely" in [event.pattern for event in straight.events]
    assert (broken.events, whole(broken)) == (straight.events, whole(straight))


def test_most_snapshots_write_little_of_the_calendar():
    written = []
    for calendar in (True, False):
        worker = feed(Worker(settings=Settings(calendar=calendar)), 0, 9 * ROWS_A_DAY, d=32)
        rows = range(9 * ROWS_A_DAY, 12 * ROWS_A_DAY)
        written.append(np.mean([feed(worker, i, i + 1, d=32).snapshot() for i in rows]))
    week = 2 * 7 * 96 * 32
    assert written[0] - written[1] < week / 6


def with_a_row(**options):
    worker = feed(Worker(**options), 0, 3 * ROWS_A_DAY)
    worker.snapshot()
    feed(worker, 3 * ROWS_A_DAY, 3 * ROWS_A_DAY + 1).snapshot()
    assert [*worker.week_rows] == [b"key"]
    return worker


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_key_that_expires_takes_its_week_along(is_resumed):
    worker = with_a_row(timing={"expiry": 86_400_000})
    if is_resumed:
        worker.resume()
    feed(worker, 3 * ROWS_A_DAY, 6 * ROWS_A_DAY, key=b"other").fire_timers(())
    assert [*worker.keys.live] == [b"other"]
    assert worker.week_rows == worker.keys.weeks.resumed == {}


def test_a_calendar_that_is_turned_off_and_on_again_is_empty():
    worker = with_a_row().restart(settings=Settings(calendar=False))
    feed(worker, 3 * ROWS_A_DAY + 1, 3 * ROWS_A_DAY + 2).restart(settings=Settings())
    assert len(np.unique(worker.keys.live[b"key"].detector.week)) == 1


@pytest.mark.parametrize(
    "change", [{"chosen": {"ignored": ("c3",)}}, {"generation": 1}], ids=["fewer fields", "relearn"]
)
def test_other_settings_at_a_restart_find_the_week_whole(change, caplog):
    worker = with_a_row()
    known = worker.keys.live[b"key"].detector.week[:, 0].copy()
    feed(worker.restart(**change), 3 * ROWS_A_DAY + 1, 3 * ROWS_A_DAY + 2)
    assert "damaged" not in caplog.text
    if "chosen" in change:
        assert np.mean(worker.keys.live[b"key"].detector.week[:, 0] == known) > 0.99


def test_a_damaged_week_costs_only_the_calendar(caplog):
    worker = with_a_row()
    key, row = worker.week_rows[b"key"]
    worker.week_rows[b"key"] = key, row[:-1]
    feed(worker.resume(), 3 * ROWS_A_DAY + 1, 4 * ROWS_A_DAY)
    assert "the calendar of the key 'key' is damaged" in caplog.text
    assert worker.keys.live[b"key"].detector.count == 4 * ROWS_A_DAY


def test_a_stored_sample_knows_its_week():
    """It holds the office's key and its week's row, from the evening before it was shut."""
    sample = (files("tests.samples") / "week-v3.bin").read_bytes()
    saved, row = decode(sample, type=tuple[bytes, tuple[bytes, bytes]])
    worker = Worker()
    worker.week_rows = {b"key": row}
    feed(worker.load({"key": saved}, {}, offset=0), SHUT_DAY * ROWS_A_DAY, END)
    assert worker.events[0].pattern == "untimely"
