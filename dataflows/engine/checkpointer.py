"""A helper script. It holds a read transaction on each database until a byte arrives on its input,
and then checkpoints their write-ahead logs.

See `purge` for why it is a separate process, and imports so little.
"""

import contextlib
import os
import sqlite3
import sys
import threading
from pathlib import Path


def _hold(db: sqlite3.Connection) -> None:
    db.execute("BEGIN")
    db.execute("SELECT COUNT(*) FROM parts").fetchall()


def _listen(is_stored: threading.Event) -> None:
    while os.read(0, 1):
        is_stored.set()
    os._exit(0)  # The job has died, and the next one must find the folder unlocked.


def _help(paths: list[str]) -> None:
    is_stored = threading.Event()
    threading.Thread(target=_listen, args=[is_stored], daemon=True).start()
    with contextlib.suppress(sqlite3.Error), contextlib.ExitStack() as stack:

        def connect(path: str) -> sqlite3.Connection:
            uri = f"{Path(path).absolute().as_uri()}?mode=rw"
            return stack.enter_context(contextlib.closing(sqlite3.connect(uri, uri=True)))

        pairs = [(connect(path), connect(path)) for path in paths]
        for db, _ in pairs:
            _hold(db)
        is_stored.wait()
        for db, guard in pairs:
            # An open reader stops Bytewax from restarting the log during the checkpoint. Most
            # releases of SQLite can lose pages in that race.
            _hold(guard)
            db.rollback()
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")
            guard.rollback()


if __name__ == "__main__":
    _help(sys.argv[1:])
