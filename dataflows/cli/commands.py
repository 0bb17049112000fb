"""The `gsr` command. Each of its commands imports only what it needs, and `--help` nothing."""

import gc
import importlib
import os
import signal
import sys

from dataflows.cli.catalogue import COMMANDS


def main() -> None:
    name, *words = sys.argv[1:] or [""]
    if name == "--version":
        print(importlib.import_module("importlib.metadata").version("gsr-stream"))
    elif name in ("", "-h", "--help", "help"):
        print(_overview())
        sys.exit(0 if name else 2)
    else:
        if name in ("run", "alert"):
            # The imports take a while, and there is nothing to save until they are done.
            signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
        # Batches make many short-lived objects and no cycles. At Python's own threshold the
        # collector would walk every key's objects again and again for nothing.
        gc.set_threshold(500_000)
        # Any value of this, even "false", makes Bytewax serve the dataflow on every interface.
        os.environ.pop("BYTEWAX_DATAFLOW_API_ENABLED", None)
        sys.exit(importlib.import_module("dataflows.cli.running").run_command(name, words))


def _overview() -> str:
    examples = "gsr demo", COMMANDS["replay"].examples[0], COMMANDS["run"].examples[0]
    return "\n".join(
        [
            "Change-point detection for keyed, high-dimensional streams.\n\nExamples:",
            *(f"  {example}" for example in examples),
            "\nUsage: gsr COMMAND [-h | --help] ..., or gsr --version\n",
            *(f"  {name:9}{command.about}" for name, command in COMMANDS.items()),
        ]
    )
