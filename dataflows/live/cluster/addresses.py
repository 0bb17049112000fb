"""Waits until a process can listen on its own address.

Kubernetes publishes a pod's DNS name only after the pod has started, and resolvers remember for
30 s that a name was unknown, or was the last pod's. Bytewax binds once, and fails if it cannot.
"""

import errno
import socket
import time
from collections.abc import Callable

from connectors.errors import UserError, log

PATIENCE_SECONDS = 120.0

_PAUSE_SECONDS = 0.5


def split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def wait_for_own(address: str, is_cancelled: Callable[[], bool]) -> str | None:
    """The address with its host resolved to an IP address. None if the wait is cancelled."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    has_warned = False
    while not is_cancelled():
        try:
            return _bindable(address)
        except OSError as error:
            problem = f"cannot listen on {address} ({error.strerror})"
            may_be_dns = isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL
            if not may_be_dns or time.monotonic() > deadline:
                raise UserError(f"{problem}: check --addresses and --process-id") from None
        if not has_warned:
            has_warned = True
            log.warning(
                "%s: waiting up to %.0f s for it to be this host's", problem, PATIENCE_SECONDS
            )
        time.sleep(_PAUSE_SECONDS)
    return None


def _bindable(address: str) -> str:
    """Raises `OSError`."""
    family, *_, place = socket.getaddrinfo(*split(address), type=socket.SOCK_STREAM)[0]
    host, port = str(place[0]), int(place[1])
    with socket.socket(family) as probe:
        probe.bind((host, 0))  # Not the real port, or a peer might connect to this probe.
    return f"[{host}]:{port}" if family == socket.AF_INET6 else f"{host}:{port}"
