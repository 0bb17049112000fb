"""The image's health check: `python -m dataflows.cli.healthcheck`.

It works out the container's settings as its command did, from process 1's arguments, the
environment and the config file, and asks /health where those put it.
"""

import http.client
import sys
from pathlib import Path

from connectors.errors import UserError
from dataflows.cli import sources
from dataflows.cli.catalogue import COMMANDS
from dataflows.cli.flags import read_flags
from dataflows.config import AlertConfig, RunConfig

_SERVICES: dict[str, type[RunConfig | AlertConfig]] = {"run": RunConfig, "alert": AlertConfig}
_LOOPBACK_OF = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
_TIMEOUT_SECONDS = 10


def health_address(arguments: list[str]) -> tuple[str, int] | None:
    """None if the command serves no /health. An init process may stand before `gsr`."""
    programs = [Path(argument).name for argument in arguments[:-1]]
    # If a user's script starts gsr, its flags are not visible. The default command is then assumed.
    name, *words = arguments[programs.index("gsr") + 1 :] if "gsr" in programs else ["run"]
    if name not in _SERVICES:
        return None
    typed = read_flags(name, COMMANDS[name], _SERVICES[name], words)
    config = sources.load(_SERVICES[name], typed.flags, Path(typed.file) if typed.file else None)
    if not config.metrics_port:
        return None
    return _LOOPBACK_OF.get(config.metrics_host, config.metrics_host), config.metrics_port


def problem(arguments: list[str]) -> str | None:
    try:
        address = health_address(arguments)
        if address is None:
            return None
        connection = http.client.HTTPConnection(*address, timeout=_TIMEOUT_SECONDS)
        connection.request("GET", "/health")
        with connection.getresponse() as answer:
            return None if answer.status == http.client.OK else answer.read().decode()
    except (UserError, OSError, http.client.HTTPException) as error:
        return f"cannot ask /health: {error}"


if __name__ == "__main__":
    command_line = Path("/proc/1/cmdline").read_text(errors="surrogateescape")
    sys.exit(problem(command_line.removesuffix("\0").split("\0")))
