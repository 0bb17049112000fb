"""What dataflows/engine takes for granted of Bytewax."""

from importlib.metadata import version

from dataflows import engine
from dataflows.engine import recovery_db


def test_bytewax_is_the_release_whose_insides_we_know():
    assert version("bytewax") == engine.VERSION, (
        "dataflows/engine reaches into Bytewax's tables, sockets, epochs and panic texts. Check "
        "each of its files against this release, run `make faults`, and then set its VERSION."
    )


def test_its_tables_have_the_columns_that_are_read_and_written(tmp_path):
    recovery_db.create(tmp_path)
    wanted = {
        "snaps": {"step_id", "state_key", "snap_epoch", "ser_change"},
        "commits": {"part_index", "commit_epoch"},
        "exs": {"ex_num", "worker_count", "resume_epoch"},
        "fronts": {"ex_num", "worker_index", "worker_frontier"},
    }
    with recovery_db.connect(tmp_path, 0, read_only=True) as db:
        for table, columns in wanted.items():
            assert columns <= {row[1] for row in db.execute(f"PRAGMA table_info({table})")}, table
