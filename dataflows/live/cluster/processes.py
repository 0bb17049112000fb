"""`--processes N`: a Bytewax cluster on loopback. If one of its processes ends, all do."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time

from connectors.errors import UserError
from dataflows.config import RunConfig
from dataflows.live.cluster.control import SIGNALS

_LIFELINE = "_GSR_LIFELINE"


def supervise(config: RunConfig) -> None:
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            for _ in range(config.processes)
        ]
        addresses = ",".join(f"127.0.0.1:{each.getsockname()[1]}" for each in listeners)
    signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)  # until each process has its handlers
    children = [
        subprocess.Popen(
            [sys.executable, "-P", "-m", "dataflows", *sys.argv[1:], *place],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,  # Bytewax prints its handshakes there
            env={**os.environ, _LIFELINE: "1"},
        )
        for place in (
            ("--addresses", addresses, "--process-id", str(i)) for i in range(config.processes)
        )
    ]

    def pass_on(number: int, _: object) -> None:
        for child in children:
            child.send_signal(number)

    for number in SIGNALS:
        signal.signal(number, pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    try:
        while True:
            statuses = [child.poll() for child in children]
            for i, status in enumerate(statuses):
                if status:
                    raise UserError(
                        f"process {i} ended with status {status}, so all were stopped: "
                        "mend what it reported, and start again"
                    )
            if None not in statuses:
                return
            time.sleep(0.1)
    finally:
        for child in children:
            child.kill()
            child.wait()


def is_supervised() -> bool:
    return _LIFELINE in os.environ


def die_with_supervisor() -> None:
    """Standard input is a pipe from the supervisor, which closes even if that is killed."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
