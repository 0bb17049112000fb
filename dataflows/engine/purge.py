"""Deletes the row that Bytewax keeps for every key ever discarded. Run as a script on the parts.

A running job cannot do this in its own process: Bytewax has its own copy of SQLite, and two copies
in one process undo each other's file locks. It imports nothing of ours, so that it starts quickly.
"""

import contextlib
import sqlite3
import sys

# A discard row only hides older rows of its key. Once those are gone, it can go too.
DELETE_LONE_DISCARDS = (
    "DELETE FROM snaps WHERE typeof(ser_change) = 'null' AND NOT EXISTS (SELECT 1 FROM snaps AS "
    "older WHERE older.step_id = snaps.step_id AND older.state_key = snaps.state_key AND "
    "older.snap_epoch < snaps.snap_epoch)"
)

if __name__ == "__main__":
    for path in sys.argv[1:]:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous=NORMAL")
            db.execute(DELETE_LONE_DISCARDS)
