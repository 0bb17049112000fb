"""What reaches a terminal: safe text, the console and the progress bar."""

import contextlib
import logging
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Protocol

from rich.console import Console
from rich.progress import Progress

from connectors import errors
from connectors.events import CONTROL


class Measured(Protocol):
    @property
    def done(self) -> int: ...

    @property
    def total(self) -> int: ...


def printable(text: str) -> str:
    """Users' text with control characters escaped, so it cannot forge a line or move a cursor."""
    return CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def sum_up_warnings() -> None:
    """Print the summary of repeated warnings now, so that the next message is the last."""
    for handler in errors.log.handlers:
        handler.flush()


def console(*, stderr: bool = True) -> Console:
    """A console that interprets no markup, and does not narrow tables that go to a file."""
    made = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not made.is_terminal:
        made.width = 240
    return made


@contextlib.contextmanager
def progress_bar(title: str, work: Measured) -> Iterator[None]:
    shown, ended = console(), threading.Event()
    bar = Progress(
        console=shown, transient=True, redirect_stdout=False, disable=not shown.is_terminal
    )
    task = bar.add_task(title, total=work.total or None)

    def follow() -> None:
        while not ended.wait(0.1):
            bar.update(task, completed=work.done)

    errors.before_halt.append(bar.stop)
    threading.Thread(target=follow, daemon=True).start()
    try:
        with bar:
            yield
    finally:
        ended.set()
        errors.before_halt.remove(bar.stop)


def overhear() -> list[logging.LogRecord]:
    """A list that collects the first few log messages of each kind from now on.

    Those of Kafka's client are left out, since they may quote its settings.
    """
    heard, counts = list[logging.LogRecord](), Counter[object]()

    def keep(record: logging.LogRecord) -> bool:
        counts[record.msg] += 1
        is_ours = not str(record.msg).startswith(("Kafka", "compiling"))
        if (
            counts[record.msg] <= 10
            and len(heard) < 100
            and record.levelno > logging.DEBUG
            and is_ours
        ):
            heard.append(record)
        return True

    errors.log.addFilter(keep)
    return heard
