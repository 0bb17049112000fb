"""All that reads or edits Bytewax's recovery databases, as the pinned version lays them out."""

import contextlib
import io
import pickle
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from bytewax.recovery import init_db_dir

from connectors.errors import UserError, log
from dataflows.engine import purge

PARTS = 16
"""Resuming is superlinear in the keys of one database, and their number is fixed at creation."""

LOW_DISK_BYTES = 4 * 2**20


class History(NamedTuple):
    """What one database records of past runs. Bytewax spreads these rows over all databases."""

    commit: int
    runs: list[tuple[int, int, int]]
    """Each one's number, its count of workers, and the epoch at which it began."""
    fronts: list[tuple[int, int, int]]
    """A run, a worker, and the first epoch that it had not finished."""


class _PlainData(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError("it is not plain data")


def part_path(folder: Path, index: int) -> Path:
    return folder / f"part-{index}.sqlite3"


def create(folder: Path) -> None:
    if shutil.disk_usage(folder).free < LOW_DISK_BYTES:
        raise unwritable(folder, "the disk is full")  # Bytewax would panic
    init_db_dir(folder, PARTS)
    for index in range(PARTS):
        with contextlib.closing(
            sqlite3.connect(part_path(folder, index), isolation_level=None)
        ) as db:
            # A key's state is tens of kilobytes, which larger pages store with far fewer writes.
            db.executescript("PRAGMA journal_mode=DELETE; PRAGMA page_size=16384; VACUUM")
            db.execute("PRAGMA journal_mode=WAL")


def remove(folder: Path, index: int) -> None:
    for ending in ("-wal", "-shm", ""):
        Path(f"{part_path(folder, index)}{ending}").unlink(missing_ok=True)


@contextlib.contextmanager
def connect(folder: Path, index: int, *, read_only: bool) -> Iterator[sqlite3.Connection]:
    path = part_path(folder, index)
    if not path.is_file():
        raise damaged(folder, f"{path.name} is missing")
    try:
        uri = f"{path.absolute().as_uri()}?mode={'ro' if read_only else 'rw'}"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as db, db:
            yield db
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(
            ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")
        ):
            raise unwritable(folder, str(error)) from None
        if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise locked(folder) from None
        raise damaged(folder, str(error)) from None


def damaged(folder: Path, cause: str) -> UserError:
    return UserError(
        f"the state in {folder} is damaged ({cause}): restore the whole folder from a backup, or "
        "move it away to start afresh"
    )


def locked(folder: Path) -> UserError:
    return UserError(
        f"the state in {folder} is locked by another program, such as a backup or sqlite3: "
        "close that and start again"
    )


def unwritable(folder: Path, cause: str) -> UserError:
    return UserError(
        f"cannot use the state folder {folder} ({cause}): check its free disk space and permissions"
    )


def checked_history(folder: Path, index: int) -> History:
    with connect(folder, index, read_only=False) as db:
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok" or db.execute("SELECT part_index FROM parts").fetchall() != [(index,)]:
            raise damaged(folder, f"part {index} fails its check")
        return History(
            db.execute("SELECT MAX(commit_epoch) FROM commits").fetchone()[0] or 0,
            db.execute("SELECT ex_num, worker_count, resume_epoch FROM exs").fetchall(),
            db.execute("SELECT ex_num, worker_index, worker_frontier FROM fronts").fetchall(),
        )


def resume_point(histories: Sequence[History]) -> tuple[int, int]:
    """The next run's number, and the first epoch that not every worker of the last one finished.
    Bytewax finds the same, from all parts."""
    number, workers, began = max(
        (run for each in histories for run in each.runs), default=(-1, 1, 1)
    )
    fronts = dict.fromkeys(range(workers), began)
    for run, worker, front in (front for each in histories for front in each.fronts):
        if run == number:
            fronts[worker] = max(fronts.get(worker, began), front)
    return number + 1, min(fronts.values())


def trim(folder: Path, index: int, run: int, epoch: int, moved_step: str) -> None:
    """Delete the snapshots that the coming `run` must not load, or does not need.

    Bytewax keeps the snapshots of an epoch that a crash cut short. Once a later run commits that
    epoch's number, they look committed, and put keys ahead of the offsets. Records would then count
    twice, and events could be lost. The frontier rows of a run whose own row was lost do the same.

    Bytewax also keeps a row for every key ever discarded.
    """
    with connect(folder, index, read_only=False) as db:
        db.execute("DELETE FROM snaps WHERE snap_epoch >= ? OR step_id = ?", (epoch, moved_step))
        db.execute("DELETE FROM fronts WHERE ex_num >= ?1 OR ex_num < ?1 - 1", (run,))
        db.execute("DELETE FROM exs WHERE ex_num < ? - 1", (run,))
        db.execute(
            "DELETE FROM snaps WHERE (step_id, state_key) IN (SELECT step_id, state_key "
            "FROM (SELECT step_id, state_key, typeof(ser_change) AS kind, MAX(snap_epoch) "
            "FROM snaps GROUP BY step_id, state_key) WHERE kind = 'null')"
        )
        if epoch > 1:
            query = "INSERT OR REPLACE INTO commits (part_index, commit_epoch) VALUES (?, ?)"
            db.execute(query, (index, epoch - 1))


def script_command(script: ModuleType, folder: Path) -> list[str]:
    """The command that runs a script on the databases, with only the standard library."""
    return [sys.executable, "-I", "-S", str(script.__file__), *map(str, folder.glob("*.sqlite3"))]


def purge_while_running(folder: Path) -> None:
    """Call it from the dataflow's thread, so that Bytewax has no transaction open."""
    command = script_command(purge, folder)
    try:
        subprocess.run(command, check=True, capture_output=True, start_new_session=True)
    except (OSError, subprocess.CalledProcessError):
        log.warning("cannot delete the rows of expired keys in %s", folder)


def read_all_epochs(folder: Path, index: int, step: str) -> list[tuple[str, int, Any]]:
    """Every stored epoch of a step with little state.

    Only all databases together show which epochs were committed.
    """
    query = "SELECT state_key, snap_epoch, ser_change FROM snaps WHERE step_id = ?"
    with connect(folder, index, read_only=True) as db:
        rows = db.execute(query, (step,)).fetchall()
    return [(name, epoch, _load(folder, stored)) for name, epoch, stored in rows if stored]


def read_snapshots(
    folder: Path, step: str, parts: Iterable[int] = range(PARTS)
) -> Iterator[tuple[str, Any]]:
    """The committed state of one step. Safe while the job runs on this host."""
    for index in parts:
        with connect(folder, index, read_only=True) as db:
            for name, stored, _ in db.execute(
                "SELECT state_key, ser_change, MAX(snap_epoch) FROM snaps WHERE step_id = ? AND "
                "snap_epoch <= (SELECT MAX(commit_epoch) FROM commits) GROUP BY state_key",
                (step,),
            ):
                if stored is not None:
                    yield name, _load(folder, stored)


def _load(folder: Path, stored: bytes) -> Any:
    try:
        return _PlainData(io.BytesIO(stored)).load()
    except (pickle.UnpicklingError, EOFError, ValueError) as error:
        raise damaged(folder, f"a snapshot is unreadable: {error}") from None
