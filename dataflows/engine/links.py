"""Finds the sockets between Bytewax's processes, which it offers no way to configure."""

import contextlib
import os
import socket
import stat
from collections.abc import Sequence

_LINK_SECONDS = 60


def keep_links_alive(addresses: Sequence[str]) -> None:
    """Turn on TCP keep-alive.

    Bytewax would wait for ever on a host that has lost power or network.
    """
    ports = {int(address.rpartition(":")[2]) for address in addresses}
    for name in os.listdir("/dev/fd"):  # noqa: PTH208
        with contextlib.suppress(OSError):
            if stat.S_ISSOCK(os.fstat(int(name)).st_mode):
                with socket.socket(fileno=os.dup(int(name))) as link:
                    ends = link.getsockname(), link.getpeername()
                    if link.family != socket.AF_UNIX and ports & {end[1] for end in ends}:
                        keep_alive(link)


def keep_alive(link: socket.socket) -> None:
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    wanted = {"KEEPIDLE": 5, "KEEPINTVL": 2, "KEEPCNT": 30, "USER_TIMEOUT": 1000 * _LINK_SECONDS}
    for name, value in wanted.items():
        if option := getattr(socket, f"TCP_{name}", None):
            link.setsockopt(socket.IPPROTO_TCP, option, value)
