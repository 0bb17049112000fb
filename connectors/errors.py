"""Errors that the user can fix, and how such an error ends a running dataflow."""

import contextlib
import functools
import logging
import os
import sys
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

log = logging.getLogger("gsr")

before_halt: list[Callable[[], object]] = []
"""Clean-ups to run before the process exits, such as restoring the terminal's cursor."""


class UserError(Exception):
    """An error that the user can fix. Its message is one line, with the cause and the remedy."""


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    """Mute the log while previewing input that will be read again, so nothing is logged twice."""
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was


def halts_on_error(callback: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function that Bytewax calls: a `UserError` in it is logged, and the process exits.

    Bytewax would turn the exception into a Rust panic and bury the message under backtraces.
    Exiting is safe, since it is a crash like any other: the open epoch is never committed.
    """

    @functools.wraps(callback)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return callback(*args, **kwargs)
        except UserError as error:
            for clean_up in before_halt:
                clean_up()
            log.error("%s", error)
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(1)

    return guarded
