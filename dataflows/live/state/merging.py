"""`gsr merge`: joins the hosts' shares of a stopped cluster into one whole state folder."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import msgspec

from connectors.errors import UserError, log
from dataflows.config import MergeConfig
from dataflows.engine import recovery_db
from dataflows.engine.recovery_db import PARTS
from dataflows.live.state.agreement import resumption
from dataflows.live.state.folder import StateFolder
from dataflows.pipeline.flow import SOURCE_STEP


def merge(config: MergeConfig, paths: list[str]) -> None:
    if not paths or config.into is None:
        raise UserError("give every host's state folder, and --into a new one")
    if config.into.exists() and (not config.into.is_dir() or any(config.into.iterdir())):
        raise UserError(f"{config.into} is not empty: give --into a new folder")
    folders = [StateFolder(Path(path)) for path in paths]
    held = [folder.read_manifest().parts for folder in folders]
    if sorted(index for parts in held for index in parts) != list(range(PARTS)):
        raise UserError(
            f"these folders hold {sum(map(len, held))} parts, and not each of the {PARTS} once: "
            "give every host's share, each once"
        )
    shares = []
    for folder, parts in zip(folders, held, strict=True):
        folder.lock_parts(parts)
        shares.append(folder.survey(parts))
        if shares[-1].problem:
            raise UserError(shares[-1].problem)
    plan, whole = resumption(shares, held), StateFolder(config.into)
    try:
        whole.recovery.mkdir(parents=True)
        for folder, parts in zip(folders, held, strict=True):
            for index in parts:
                _copy(folder.recovery, whole.recovery, index)
                recovery_db.trim(
                    whole.recovery, index, plan.manifest.run or 0, plan.epoch, SOURCE_STEP
                )
        if folders[0].history.exists():
            shutil.copyfile(folders[0].history, whole.history)
        whole.write_manifest(msgspec.structs.replace(plan.manifest, parts=list(range(PARTS))))
    except OSError as error:
        raise recovery_db.unwritable(config.into, error.strerror or str(error)) from None
    log.info("%s holds the whole state: give each new host a copy of it", config.into)


def _copy(source: Path, target: Path, index: int) -> None:
    """Copy through SQLite, since after a crash the last writes are still in the write-ahead log."""
    with (
        recovery_db.connect(source, index, read_only=True) as db,
        contextlib.closing(sqlite3.connect(recovery_db.part_path(target, index))) as copy,
    ):
        db.backup(copy)
