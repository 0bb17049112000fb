"""Events on standard output: JSON Lines for a pipe, and a line to read for a terminal."""

import json
import os
import sys
from typing import Any

from connectors.events import Event
from connectors.names import counted
from connectors.records import key_text
from dataflows.terminal import printable


def print_as_json(events: list[Event]) -> None:
    _write(b"".join(event.to_json() + b"\n" for event in events))


def print_as_lines(events: list[Event]) -> None:
    # The progress bar may be on this line. It is drawn again below.
    lines = "".join(f"\r\x1b[K{printable(line_of(event))}\n" for event in events)
    _write(lines.encode(sys.stdout.encoding, "backslashreplace"))


def print_incidents(incidents: list[dict[str, Any]]) -> None:
    if not sys.stdout.isatty():
        _write("".join(f"{json.dumps(each)}\n" for each in incidents).encode())
        return
    for each in incidents:
        span = f"{each['began']} to {each['ended'] or 'the end'}".replace(".000Z", "Z")
        state = (each["outcome"] or "open").replace("_", " ")
        line = printable(f"{span}  {each['summary']} (severity {each['severity']:,.1f}, {state})")
        _write(f"{line}\n".encode(sys.stdout.encoding, "backslashreplace"))


def line_of(event: Event) -> str:
    stamp = (event.change.timestamp or "").replace("T", " ").replace(".000Z", "Z")
    delay = event.detected.index - event.change.index
    seen = f", seen {counted(delay, 'record')} later" if event.kind != "silent" else ""
    return (
        f"{stamp or f'record {event.change.index}'}  {key_text(event.key)}  {event.pattern:9}  "
        f"{event.summary} (severity {event.severity:,.1f}{seen})"
    )


def _write(content: bytes) -> None:
    try:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(0)  # The reader has closed the pipe, as `| head` does.
