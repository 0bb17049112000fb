"""What the job does about Bytewax's recovery and its lack of backpressure."""

import sqlite3
from datetime import timedelta

import bytewax.operators as op
import pytest
from bytewax import testing
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig

from dataflows.engine import recovery_db
from dataflows.engine.epochs import Wait
from dataflows.live.cluster import control
from dataflows.live.reading.watermarks import ReadReport
from dataflows.pipeline.tally import Tally

EOF = testing.TestingSource.EOF


def counts(folder, keys, seconds=60):
    """Run a dataflow that counts keys up to the next EOF; "gone" is discarded at once."""
    flow, seen = Dataflow("count"), []
    keyed = op.key_on("key", op.input("in", flow, testing.TestingSource(keys)), str)
    counted = op.stateful_map(
        "count", keyed, lambda n, key: (None if key == "gone" else (n or 0) + 1, (n or 0) + 1)
    )
    op.output("out", counted, testing.TestingSink(seen))
    testing.run_main(
        flow, epoch_interval=timedelta(seconds=seconds), recovery_config=RecoveryConfig(folder)
    )
    return seen


def trim(folder):
    parts = range(recovery_db.PARTS)
    point = recovery_db.resume_point([recovery_db.checked_history(folder, i) for i in parts])
    for index in parts:
        recovery_db.trim(folder, index, *point, "none")


def execute(folder, statement):
    rows = []
    for path in folder.glob("*.sqlite3"):
        with sqlite3.connect(path) as db:
            rows += db.execute(statement).fetchall()
        db.close()
    return rows


@pytest.mark.parametrize(("trims", "count"), [(False, 100), (True, 2)])
def test_a_snapshot_of_an_uncommitted_epoch_is_loaded_later_unless_trimmed(tmp_path, trims, count):
    recovery_db.create(tmp_path)
    keys = ["a", EOF(), *"bbbbbb", testing.TestingSource.ABORT(), "a"]
    counts(tmp_path, keys)
    # As if a run had stored the count 99 for epoch 2, and died before committing it.
    execute(
        tmp_path,
        "INSERT INTO snaps (step_id, state_key, snap_epoch, ser_change) "
        "SELECT step_id, state_key, 2, x'80044b632e' FROM snaps WHERE state_key = 'a'",
    )
    if trims:
        trim(tmp_path)
    counts(tmp_path, keys, seconds=0)  # commits epoch 2 without touching the key, and dies
    assert dict(counts(tmp_path, keys))["a"] == count


def test_rows_of_discarded_keys_are_removed(tmp_path):
    recovery_db.create(tmp_path)
    counts(tmp_path, ["a", "gone"])
    query = "SELECT state_key FROM snaps WHERE step_id LIKE 'count.count%'"
    assert len(execute(tmp_path, query)) == 2
    trim(tmp_path)
    assert execute(tmp_path, query) == [("a",)]


def test_a_reader_pauses_while_another_process_is_behind(monkeypatch):
    monkeypatch.setattr(control, "_MAIL_SECONDS", -1)
    tallies = Tally(bytes_routed=3 * control.MOST_BYTES_UNDER_WAY), Tally()
    fast, slow = both = [control.Control(tally, i, 2) for i, tally in enumerate(tallies)]

    def exchange():
        for sender in both * 2:
            for address, mail in sender.mail(Wait(), ReadReport()):
                both[int(address[1:]) % 2].receive(mail)
        return fast.may_read(), slow.may_read()

    assert exchange() == (False, False)
    tallies[1].bytes_handled = 2 * control.MOST_BYTES_UNDER_WAY
    assert exchange() == (True, True)
    slow.ask(control.STOP)
    exchange()
    assert fast.request == control.STOP
