"""Keys and partitions' clocks as earlier releases stored them."""

import json
from importlib.resources import files

import numpy as np
import pytest
from msgspec.msgpack import decode

from dataflows.pipeline.event_time.partition_clock import PartitionClock
from tests.support.clocked_fleets import (
    HOUR,
    NOW,
)
from tests.support.worker import Worker


@pytest.mark.parametrize("version", [2, 3])
def test_stored_keys_go_on_with_their_open_intervals_counters_and_silences(version):
    """The sample holds four hosts after 450 minutes, and their partition's clock."""
    sample = (files("tests.samples") / f"timed-keys-v{version}.bin").read_bytes()
    keys, clocks, taken = decode(
        sample, type=tuple[dict[str, bytes], dict[int, PartitionClock], dict[str, int]]
    )
    timing = {"every": 60_000, "lateness": 60_000, "silent_after": 600_000, "expiry": 2 * HOUR}
    worker, rng = Worker({"key_fields": ("host",)}, timing), np.random.default_rng(1)
    worker.load(keys, clocks, offset=4 * 450)
    for m in range(450, 600):
        fields = {"ts": NOW + 60_000 * m, "sent_total": 100 * m}
        rows = ({"host": h, "x": rng.normal() + 8 * (h == "a" and m >= 500)} for h in "abc")
        worker.feed([json.dumps(fields | row).encode() for row in rows]).fire_timers(())
    assert [(e.key, e.pattern, e.change.index) for e in worker.events] == [
        (b"gone", "silent", 449),
        (b"a", "step", 500),
    ]
    assert (sorted(worker.keys.live), worker.rejected) == ([b"a", b"b", b"c"], [])
    assert len(worker.rows[b"gone"]) + taken["gone"] == 450
    assert {row[0] for row in worker.rows[b"b"]} == {100}


@pytest.mark.parametrize("mate_returns", [False, True])
def test_a_key_of_version_2_whose_partition_mate_had_paused_loses_no_reading(mate_returns):
    """The sample has an hour of "a", a reading a minute, and the first 40 minutes of "m0"."""
    sample = (files("tests.samples") / "paused-mate-v2.bin").read_bytes()
    keys, clocks, taken = decode(
        sample, type=tuple[dict[str, bytes], dict[int, PartitionClock], int]
    )
    timing = {"every": 60_000, "lateness": 60_000}
    worker = Worker({"key_fields": ("host",)}, timing).load(keys, clocks, offset=100)
    for minute in range(60, 90):
        hosts = ["a", "m0"] if mate_returns and minute > 62 else ["a"]
        records = [{"host": name, "ts": NOW + 60_000 * minute, "x": minute} for name in hosts]
        worker.feed([json.dumps(record).encode() for record in records]).fire_timers(())
    assert worker.finish().rejected == []
    assert taken + len(worker.rows[b"a"]) == 90
