"""Keys that pass from `--history` to a topic, against a run that read everything from the topic."""

import json

import numpy as np
import pytest

from dataflows.config import RunConfig
from dataflows.live import history
from tests.support.clocked_fleets import HOUR, NOW, YEAR
from tests.support.worker import Worker

MINUTE, LEARNED, END = 60_000, 600, 900
HOSTS = {"a": 0, "b": 0, "c": 0, "fast": 3 * HOUR, "slow": -3 * HOUR}
"""With the errors of their clocks."""
EXPIRY, SILENCE = {"expiry": 2 * HOUR}, {"silent_after": 10 * MINUTE}
EVERY = {"every": MINUTE, "lateness": MINUTE}
TIMINGS = [EXPIRY, EXPIRY | SILENCE, EXPIRY | EVERY, EXPIRY | EVERY | SILENCE]
VALUES = np.random.default_rng(0).standard_normal((END, len(HOSTS))).round(3)


def records(start, end, is_sent=lambda host, minute: True):
    """Each host steps by 15 deviations at minute 800."""
    return [
        {
            "host": host,
            "ts": NOW + error + minute * MINUTE,
            "x": VALUES[minute, h] + 15 * (minute >= 800),
        }
        for minute in range(start, end)
        for h, (host, error) in enumerate(HOSTS.items())
        if is_sent(host, minute)
    ]


def new_worker(timing, **options):
    return Worker({"key_fields": ("host",)}, timing, **options)


def with_history(folder, timing, past):
    export, states = folder / "past.jsonl", folder / "history.sqlite3"
    export.write_text("".join(json.dumps(record) + "\n" for record in past))
    config = RunConfig(history=[str(export)], key_column="host")
    history.learn(config, new_worker(timing).keys, states, lambda: False)
    return new_worker(timing, history=history.History(states))


def read(worker, sent, crashes=False):
    for start in range(0, len(sent), 97):
        worker.feed(
            [json.dumps(record).encode() for record in sent[start : start + 97]]
        ).fire_timers(())
        if crashes:
            worker.restart()
    return worker


def told(worker):
    return sorted((e.key, e.detected.index, e.pattern, e.id, e.closes) for e in worker.events)


@pytest.mark.parametrize("timing", TIMINGS, ids=lambda timing: " ".join(timing))
@pytest.mark.parametrize("first", [0, LEARNED - 1, LEARNED], ids=["all", "one", "none"])
def test_any_overlap_and_any_crash_give_the_events_and_ids_of_one_run(
    tmp_path, timing, first, caplog
):
    whole = read(new_worker(timing), records(0, END))
    assert [(key.decode(), pattern) for key, _, pattern, *_ in told(whole)] == [
        (host, "step") for host in HOSTS
    ]
    worker = with_history(tmp_path, timing, records(0, LEARNED))
    assert told(read(worker, records(first, END), crashes=True)) == told(whole)
    assert (worker.rejected, "afresh" in caplog.text) == ([], False)


@pytest.mark.parametrize("timing", TIMINGS, ids=lambda timing: " ".join(timing))
@pytest.mark.parametrize("crashes", [False, True])
def test_a_key_that_stops_with_the_history_is_silent_and_expires_and_does_not_take_it_up_again(
    tmp_path, timing, crashes
):
    def is_sent(host, minute):
        return host != "a" or not LEARNED <= minute < 790

    whole = read(new_worker(timing), records(0, END, is_sent))
    worker = with_history(tmp_path, timing, records(0, LEARNED))
    read(worker, records(300, 780, is_sent), crashes)
    assert b"a" not in worker.keys.live
    read(worker, records(780, END, is_sent), crashes)
    assert told(worker) == told(whole)
    assert worker.keys.live[b"a"].next_index == whole.keys.live[b"a"].next_index < 200


@pytest.mark.parametrize("timing", TIMINGS, ids=lambda timing: " ".join(timing))
def test_a_history_that_ended_long_before_the_topic_began_is_kept(tmp_path, timing):
    past = [record | {"ts": record["ts"] - 48 * HOUR} for record in records(0, LEARNED)]
    worker = read(with_history(tmp_path, timing, past), records(LEARNED, END), crashes=True)
    assert [(event.pattern, event.change.index) for event in worker.events] == [("step", 800)] * 5


@pytest.mark.parametrize("timing", [{}, EVERY], ids=["records", "intervals"])
def test_a_reading_from_the_future_in_the_history_hides_no_record_of_the_topic(tmp_path, timing):
    past = [*records(0, LEARNED), {"host": "a", "ts": NOW + 2 * YEAR, "x": 0.0}]
    worker = read(with_history(tmp_path, timing, past), records(500, END))
    assert sorted(event.key.decode() for event in worker.events) == list(HOSTS)
