"""The state folder, or one host's share of it.

manifest.json   written last, so a folder without it has never run
recovery/       part-N.sqlite3; process i of n has the parts i, i + n, ...
reached         in a share: the last epoch that its process ended, by which a stale copy shows
                history.db: what --history taught, for the keys that have not come yet
run/            locks and links; nothing here outlives a run
"""

import contextlib
import fcntl
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import msgspec

from connectors.errors import UserError, log
from dataflows.engine import recovery_db
from dataflows.engine.recovery_db import PARTS
from dataflows.live.state.agreement import Plan, Share
from dataflows.live.state.manifest import VERSION, Manifest
from dataflows.live.state.places import Places
from dataflows.pipeline.flow import SOURCE_STEP

HISTORY = "history.db"
"""Bytewax would take it for one of its own files if it ended in .sqlite3."""

_WAIT_FOR_WORKERS = 10.0
_ALL_EPOCHS = 2**62
_OURS = re.compile(
    r"recovery/(part-\d+\.sqlite3.*|history\.db)"
    r"|run/([^/]+\.lock|\d+\.(status|draft|token|history.*)|(parts|new)-\d+)"
)


class _Versioned(msgspec.Struct):
    version: int


class StateFolder:
    """The state folder as one process sees it.

    Other processes of the job may use the same folder.
    """

    def __init__(self, path: Path, process_id: int = 0, processes: int = 1) -> None:
        self.path, self.recovery, self._run = path, path / "recovery", path / "run"
        self._manifest, self._unfinished = path / "manifest.json", path / "creating"
        self.history = self.recovery / HISTORY
        self.history_draft = self._run / f"{process_id}.history"
        self._process_id, self._processes = process_id, processes
        self._own = range(process_id, PARTS, processes)
        self._locks: list[IO[bytes]] = []
        self._reached: int | None = None

    def claim(self) -> str:
        """Lock the folder against a second job. The kernel frees the locks however the process
        ends.

        Returns a token that other processes will find if they use this folder too.
        """
        with self._writing():
            self._refuse_others_files()
            self._run.mkdir(parents=True, exist_ok=True)
            if not self._lock(f"process-{self._process_id}"):
                raise UserError(
                    f"another job is using the state folder {self.path}: stop it, or give this "
                    "one its own --state-dir"
                )
            self.lock_parts(self._own, _WAIT_FOR_WORKERS)
            self.history_draft.unlink(missing_ok=True)
            token = uuid.uuid4().hex
            (self._run / f"{self._process_id}.token").write_text(token)
        return token

    def lock_parts(self, parts: Iterable[int], seconds: float = 0) -> None:
        deadline = time.monotonic() + seconds
        with self._writing():
            self._run.mkdir(exist_ok=True)
            for index in parts:
                while not self._lock(f"part-{index}"):
                    if time.monotonic() >= deadline:
                        raise UserError(f"another job still writes to {self.path}: stop it")
                    time.sleep(0.1)

    def survey(self, parts: Sequence[int] | None = None) -> Share:
        """Inspect this process's databases, or the given ones."""
        whose = f"process {self._process_id}'s" if self._processes > 1 else "the"
        share = Share(f"{whose} state in {self.path}", is_unfinished=self._unfinished.exists())
        try:
            if not self._manifest.exists():
                if any(self.recovery.glob("*")) and not share.is_unfinished:
                    raise recovery_db.damaged(self.path, "manifest.json is missing")
                return share
            share.manifest = self.read_manifest()
            for index in set(self._own if parts is None else parts) & set(share.manifest.parts):
                if share.is_unfinished and not recovery_db.part_path(self.recovery, index).exists():
                    continue
                share.histories[index] = recovery_db.checked_history(self.recovery, index)
                rows = recovery_db.read_all_epochs(self.recovery, index, SOURCE_STEP)
                share.places += [
                    (name, at, self._places(name, stored)) for name, at, stored in rows
                ]
            with contextlib.suppress(ValueError), self._writing():
                share.reached = None if share.manifest.is_whole else self._read_reached()
        except UserError as error:
            share.problem = str(error)
        return share

    def make_ready(self, plan: Plan, tokens: Sequence[str]) -> Path:
        """A folder with only this process's databases, since Bytewax opens all that it sees."""
        with self._writing():
            here = [i for i, token in enumerate(tokens) if self._has_token(i, token)]
            parts = [index for index in range(PARTS) if index % self._processes in here]
            manifest = msgspec.structs.replace(plan.manifest, version=VERSION, parts=parts)
            if plan.is_new:
                self._create()
            self.history_draft.unlink(missing_ok=True)
            self._reached = None if manifest.is_whole else plan.epoch - 1
            self._write_reached()
            self.write_manifest(manifest)
            for index in self._own:
                recovery_db.trim(self.recovery, index, manifest.run or 0, plan.epoch, SOURCE_STEP)
            for index in set(range(PARTS)) - set(parts):
                # Another host has reported that it has this one.
                recovery_db.remove(self.recovery, index)
            news = "made a new state folder" if plan.is_new else "resuming from the state"
            log.info("%s in %s", news, self.path)
            return self.recovery if self._processes == 1 else self._link_parts()

    def begin_run(self) -> None:
        """All processes are connected, and so have made their folders ready."""
        with self._writing():
            self._unfinished.unlink(missing_ok=True)

    def end_epoch(self, is_last: bool) -> None:
        if self._reached is not None:
            self._reached = _ALL_EPOCHS if is_last else self._reached + 1
            with self._writing():
                self._write_reached()

    def read_manifest(self) -> Manifest:
        try:
            text = self._manifest.read_bytes()
            if (version := msgspec.json.decode(text, type=_Versioned).version) > VERSION:
                raise UserError(f"{self.path} has format version {version}: upgrade gsr-stream")
            return msgspec.json.decode(text, type=Manifest)
        except OSError as error:
            raise UserError(
                f"{self.path} is not a state folder ({error.strerror}): check --state-dir"
            ) from None
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise recovery_db.damaged(self.path, f"manifest.json: {error}") from None

    def write_manifest(self, manifest: Manifest) -> None:
        self._replace(self._manifest, msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")

    def read_places(self, manifest: Manifest) -> Places:
        """The input positions at the last snapshot. One host's share has only some of them."""
        rows = recovery_db.read_snapshots(self.recovery, SOURCE_STEP, manifest.parts)
        start = manifest.start if manifest.is_whole else Places()
        return start.updated([self._places(name, stored) for name, stored in rows])

    def _places(self, name: str, stored: object) -> Places:
        try:
            return Places.stored_under(name, stored)
        except (msgspec.DecodeError, TypeError) as error:
            raise recovery_db.damaged(self.path, f"its offsets: {error}") from None

    def _refuse_others_files(self) -> None:
        """The user's own folder may hold files that happen to have our names."""
        if self._manifest.exists():
            self.read_manifest()
            return
        taken = [*self.recovery.glob("*"), *self._run.glob("*")]
        if self._unfinished.is_file() and self._unfinished.stat().st_size:
            taken.append(self._unfinished)
        if (self.path / "reached").exists() and not self._unfinished.exists():
            taken.append(self.path / "reached")
        for path in taken:
            if not _OURS.fullmatch(path.relative_to(self.path).as_posix()):
                raise UserError(f"{path} is not the job's: give --state-dir a folder of its own")

    def _has_token(self, process: int, token: str) -> bool:
        path = self._run / f"{process}.token"
        return path.is_file() and path.read_text() == token

    def _create(self) -> None:
        self._unfinished.touch()
        self.recovery.mkdir(exist_ok=True)
        draft = self._emptied(f"new-{self._process_id}")
        recovery_db.create(draft)
        for index in self._own:
            recovery_db.remove(self.recovery, index)
            recovery_db.part_path(draft, index).rename(recovery_db.part_path(self.recovery, index))
        shutil.rmtree(draft)
        if self.history_draft.exists():
            self.history_draft.replace(self.history)
        else:
            self.history.unlink(missing_ok=True)

    def _link_parts(self) -> Path:
        view = self._emptied(f"parts-{self._process_id}")
        for index in self._own:
            recovery_db.part_path(view, index).symlink_to(
                recovery_db.part_path(Path("../../recovery"), index)
            )
        return view

    def _emptied(self, name: str) -> Path:
        shutil.rmtree(self._run / name, ignore_errors=True)
        (self._run / name).mkdir()
        return self._run / name

    def _read_reached(self) -> int | None:
        path = self.path / "reached"
        return int(path.read_text()) if path.exists() else None

    def _write_reached(self) -> None:
        if self._reached is not None:
            self._replace(self.path / "reached", b"%d\n" % self._reached)

    def _replace(self, path: Path, content: bytes) -> None:
        self._run.mkdir(exist_ok=True)
        draft = self._run / f"{self._process_id}.draft"
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _lock(self, name: str) -> bool:
        file = (self._run / f"{name}.lock").open("a+b")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return False
        self._locks.append(file)
        return True

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise recovery_db.unwritable(self.path, error.strerror or str(error)) from None
