"""A large snapshot is copied from SQLite's log behind the job's back, and nothing rests on that."""

import shutil
import subprocess
import sys
import time
from datetime import timedelta

import bytewax.operators as op
import psutil
import pytest
from bytewax import testing
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig

from dataflows.engine import recovery_db
from dataflows.engine.checkpoints import LARGE_BYTES, Checkpoints
from tests.support.broker import wait_until
from tests.support.site import has_ended

# One key passes the size at which SQLite checkpoints by itself.
STATE = b"x" * 20 * 2**20


def store(folder):
    flow = Dataflow("f")
    keyed = op.key_on("key", op.input("in", flow, testing.TestingSource(["a"])), str)
    kept = op.stateful_map("keep", keyed, lambda *_: (STATE, None))
    op.output("out", kept, testing.TestingSink([]))
    testing.run_main(
        flow, epoch_interval=timedelta(hours=1), recovery_config=RecoveryConfig(folder)
    )


def stored(folder):
    step = "f.keep.stateful_flat_map.stateful.stateful_batch"
    return [len(state) for _, state in recovery_db.read_snapshots(folder, step)]


def bytes_in(folder, pattern):
    return sum(path.stat().st_size for path in folder.glob(pattern))


def helper_of(folder, parent=None):
    wait_until(lambda: len([*folder.glob("*-shm")]) == recovery_db.PARTS, "the helper to read")
    time.sleep(0.2)
    (helper,) = [p for p in psutil.Process(parent).children() if str(folder) in p.cmdline()[-1]]
    return helper


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    recovery_db.create(folder)
    return folder


def test_a_large_snapshot_is_whole_in_the_log_and_copied_only_once_it_is_stored(folder):
    checkpoints = Checkpoints(folder)
    checkpoints.note_saved(LARGE_BYTES)
    helper_of(folder)
    store(folder)
    assert bytes_in(folder, "*.sqlite3") < len(STATE) < bytes_in(folder, "*-wal")
    assert stored(shutil.copytree(folder, folder.with_name("after a crash"))) == [len(STATE)]
    checkpoints.close()
    assert not checkpoints.is_copying
    assert bytes_in(folder, "*.sqlite3") > len(STATE) > bytes_in(folder, "*-wal")
    assert stored(folder) == [len(STATE)]


def test_small_snapshots_start_no_helper_however_many_there_are(folder):
    checkpoints = Checkpoints(folder)
    for _ in range(3):
        checkpoints.note_saved(LARGE_BYTES - 1)
        assert not checkpoints.is_copying
        checkpoints.epoch_is_stored()


def test_a_helper_that_dies_loses_nothing(folder):
    checkpoints = Checkpoints(folder)
    checkpoints.note_saved(LARGE_BYTES)
    helper = helper_of(folder)
    store(folder)
    helper.kill()
    checkpoints.close()
    assert stored(folder) == [len(STATE)]


def test_the_helper_ends_with_a_job_that_is_killed(folder):
    script = (
        "import pathlib, sys, time; from dataflows.engine.checkpoints import *; "
        "(own := Checkpoints(pathlib.Path(sys.argv[1]))).note_saved(LARGE_BYTES); time.sleep(90)"
    )
    with subprocess.Popen([sys.executable, "-c", script, folder]) as job:
        try:
            helper = helper_of(folder, job.pid)
        finally:
            job.kill()
    assert wait_until(lambda: has_ended(helper), "the helper to end", 20)
