"""Turns what Bytewax raises, which is mostly a Rust panic, into an error that names the cause."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from connectors.errors import UserError
from dataflows.engine import recovery_db


def explained(error: BaseException, folder: Path) -> UserError:
    """`folder` is the state folder."""
    causes = " ".join(f"{type(cause).__name__}: {cause}" for cause in _causes(error))
    if shutil.disk_usage(folder).free < recovery_db.LOW_DISK_BYTES or "DiskFull" in causes:
        return recovery_db.unwritable(folder, "the disk is full")
    if "DatabaseBusy" in causes or "database is locked" in causes:
        return recovery_db.locked(folder)
    if "npickl" in causes or "DatabaseCorrupt" in causes:
        return recovery_db.damaged(folder, "a snapshot is unreadable")
    return UserError(
        f"the dataflow failed ({causes}): mend the cause and start again, and it will resume from "
        "its last snapshot"
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
