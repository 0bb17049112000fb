"""Runs one command: its flags, its settings, its logging and its exit status."""

import logging
import pkgutil
import sys
from pathlib import Path
from typing import Any

from connectors.errors import UserError, log
from connectors.names import nearest
from dataflows import config, terminal
from dataflows.cli import logs, sources
from dataflows.cli.catalogue import COMMANDS, Command
from dataflows.cli.flags import UsageError, read_flags


def run_command(name: str, words: list[str]) -> int:
    logs.configure()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        if name not in COMMANDS:
            raise UsageError(f"there is no command {name!r}: {nearest(name, list(COMMANDS))}")
        _run(name, COMMANDS[name], words)
        return 0
    except UserError as error:
        terminal.sum_up_warnings()
        log.error("%s", error)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 130
    finally:
        logging.shutdown()


def _run(name: str, command: Command, words: list[str]) -> None:
    kind = getattr(config, command.settings) if command.settings else None
    typed = read_flags(name, command, kind, words)
    if kind is None:
        _import_body(name, command)()
        return
    gathered: Any = sources.load(kind, typed.flags, Path(typed.file) if typed.file else None)
    is_service = name in ("run", "alert")
    style = "plain" if not is_service and gathered.log_format == "text" else gathered.log_format
    logs.configure(style, gathered.log_level, sources.secrets_of(gathered), typed.notes)
    _import_body(name, command)(gathered, typed.arguments)


def _import_body(name: str, command: Command) -> Any:
    try:
        return pkgutil.resolve_name(command.body)
    except ModuleNotFoundError as error:
        if error.name != "bytewax":
            raise
        raise UserError(
            f"gsr {name} needs Bytewax, which runs only on Python 3.11 and 3.12: install "
            "gsr-stream in an environment from `uv venv --seed --python 3.12` or "
            "`micromamba create -n gsr -c conda-forge python=3.12`"
        ) from None
