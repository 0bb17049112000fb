"""Logging to standard error: one line a message, no secrets, and repeats summarised."""

import json
import logging
import sys
import time
from collections.abc import Iterable

from connectors import times
from dataflows.terminal import printable

_SHOWN_PER_PERIOD = 5
_PERIOD_SECONDS = 60.0


class Handler(logging.Handler):
    def __init__(self, style: str, secrets: Iterable[str], notes: Iterable[str]) -> None:
        super().__init__()
        self._notes = list(notes)
        self._style, self._secrets = style, sorted(secrets, key=len, reverse=True)
        self._repeats: dict[object, tuple[int, logging.LogRecord]] = {}
        self._period_began = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if self._notes and record.levelno >= logging.ERROR:
            self._write(record, f"{record.getMessage()} ({'; '.join(self._notes)})")
            self._notes = []
            return
        self._tell_notes()
        if time.monotonic() - self._period_began > _PERIOD_SECONDS:
            self.flush()
        if record.levelno == logging.WARNING or (
            record.name == "gsr.kafka" and record.levelno > logging.INFO
        ):
            count = self._repeats.get(record.msg, (0, record))[0] + 1
            self._repeats[record.msg] = count, record
            if count > _SHOWN_PER_PERIOD:
                return
        self._write(record, record.getMessage())

    def flush(self) -> None:
        """Summarise the warnings that were suppressed as repeats, and start counting again."""
        repeats, self._repeats, self._period_began = self._repeats, {}, time.monotonic()
        for count, last in repeats.values():
            if count > _SHOWN_PER_PERIOD:
                self._write(last, f"{count - _SHOWN_PER_PERIOD:,} more like: {last.getMessage()}")

    def close(self) -> None:
        self._tell_notes()
        super().close()

    def _tell_notes(self) -> None:
        while self._notes:
            self._write(logging.makeLogRecord({"levelname": "WARNING"}), self._notes.pop(0))

    def _write(self, record: logging.LogRecord, message: str) -> None:
        if record.exc_info and record.levelno == logging.DEBUG:
            message += " " + logging.Formatter().formatException(record.exc_info)
        for secret in self._secrets:
            message = message.replace(secret, "[hidden]")
        level, when = record.levelname.lower(), times.to_text(round(record.created * 1000))
        if self._style == "json":
            figures = getattr(record, "figures", {})
            line = json.dumps({"time": when, "level": level, "message": message, **figures})
        elif self._style == "text":
            line = f"{when} {level:7} {printable(message)}"
        else:
            line = printable(message if level == "info" else f"{level}: {message}")
        print(line, file=sys.stderr, flush=True)


def configure(
    style: str = "plain",
    level: str = "info",
    secrets: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> None:
    """`style` is "text" (with times), "json", or "plain" for commands that end by themselves.

    `notes` are warnings about the command line. They wait for the first message, since if that is
    an error they may be its cause, and belong on its line.
    """
    logger = logging.getLogger("gsr")
    logger.handlers, logger.propagate = [Handler(style, secrets, notes)], False
    logger.setLevel(level.upper())
