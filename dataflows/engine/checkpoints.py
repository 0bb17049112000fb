"""Moves SQLite's checkpoint of a large snapshot out of the job's pause.

SQLite writes each page to its write-ahead log, and then copies it to the database. Bytewax would
wait for both, but an open reader prevents the copying. So a helper process holds a read open until
the snapshot is stored, and then does the copying. A snapshot is safe in the log, so nothing is lost
if the helper fails.
"""

import contextlib
import subprocess
from pathlib import Path

from dataflows.engine import checkpointer, recovery_db

LARGE_BYTES = 32 * 2**20
"""A helper is used from this size of one process's keys. For less, it would start too late."""


class Checkpoints:
    def __init__(self, parts: Path) -> None:
        self._parts, self._saved = parts, 0
        self._helper: subprocess.Popen[bytes] | None = None

    @property
    def is_copying(self) -> bool:
        return self._helper is not None and self._helper.poll() is None

    def note_saved(self, size: int) -> None:
        """Count a key's snapshot. Bytewax gathers all keys before it writes any."""
        before, self._saved = self._saved, self._saved + size
        if before < LARGE_BYTES <= self._saved:
            self._wait()  # Otherwise the log could grow without limit.
            command = recovery_db.script_command(checkpointer, self._parts)
            with contextlib.suppress(OSError):
                self._helper = subprocess.Popen(
                    command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True
                )

    def epoch_is_stored(self) -> None:
        if self._saved >= LARGE_BYTES and self._helper and self._helper.stdin:
            with contextlib.suppress(OSError):
                self._helper.stdin.write(b".")
        self._saved = 0

    def close(self) -> None:
        self.epoch_is_stored()
        self._wait()

    def _wait(self) -> None:
        if helper := self._helper:
            helper.wait()
            helper.communicate()  # which closes the pipe
            self._helper = None
