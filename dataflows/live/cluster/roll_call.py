"""Before Bytewax binds the cluster's ports, the processes exchange reports on process 0's port.

A report is plain data about a state folder. Nothing that arrives here is a command or a pickle, and
the port is closed again as soon as all have reported.
"""

import contextlib
import select
import socket
import struct
import time
from collections.abc import Callable, Sequence

import msgspec

from connectors.errors import UserError
from dataflows.engine.links import keep_alive
from dataflows.live.cluster.addresses import split

_MAGIC = b"gsr roll call 2\n"
_HEAD = struct.Struct(f"<{len(_MAGIC)}sIIQ")  # with the sender, the count and the length
_LARGEST = 2**30
_PAUSE, _PATIENCE = 0.05, 5.0


def swap(
    addresses: Sequence[str], own: int, report: bytes, is_off: Callable[[], bool]
) -> list[bytes]:
    """All processes' reports, in order. It waits without limit, but returns none once `is_off`."""
    first = split(addresses[0])
    if own == 0:
        return _gather(first, len(addresses), report, is_off)
    while not is_off():
        with (
            contextlib.suppress(OSError, ValueError),
            socket.create_connection(first, _PATIENCE) as link,
        ):
            keep_alive(link)
            _send(link, own, len(addresses), report)
            while not select.select([link], [], [], _PAUSE)[0]:
                if is_off():
                    return []
            _, count, answer = _receive(link)
            if count != len(addresses):
                raise UserError("process 0 has other --addresses: give all processes the same")
            return msgspec.msgpack.decode(answer, type=list[bytes])
        time.sleep(_PAUSE)
    return []


def _gather(
    address: tuple[str, int], count: int, own: bytes, is_off: Callable[[], bool]
) -> list[bytes]:
    links: dict[int, tuple[socket.socket, bytes]] = {}
    with _listen(address) as listener:
        while True:
            waiting = {link: sender for sender, (link, _) in links.items()}
            ready = select.select(
                [listener, *waiting], [], [], 0 if len(links) == count - 1 else _PAUSE
            )[0]
            for link in waiting.keys() & ready:  # It sends nothing more, so readable means closed.
                links.pop(waiting[link])[0].close()
            if is_off():
                return []
            if len(links) == count - 1:
                break
            if listener in ready:
                _admit(listener, count, links)
    reports = [own, *(links[sender][1] for sender in range(1, count))]
    for link, _ in links.values():
        with contextlib.suppress(OSError), link:
            _send(link, 0, count, msgspec.msgpack.encode(reports))
    return reports


def _listen(address: tuple[str, int]) -> socket.socket:
    try:
        family, *_, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        return socket.create_server(place[:2], family=family)
    except OSError as error:
        raise UserError(
            f"cannot listen on {address[0]}:{address[1]} ({error.strerror}): check --addresses"
        ) from None


def _admit(
    listener: socket.socket, count: int, links: dict[int, tuple[socket.socket, bytes]]
) -> None:
    """Read a report from a new connection. Anything else, such as a probe, is dropped."""
    with contextlib.suppress(OSError, ValueError), contextlib.ExitStack() as stack:
        link = stack.enter_context(listener.accept()[0])
        link.settimeout(_PATIENCE)
        sender, their_count, report = _receive(link)
        if their_count != count or not 0 < sender < count:
            _send(link, 0, count, b"")
            return
        keep_alive(link)
        if sender in links:
            links[sender][0].close()
        links[sender] = link, report
        stack.pop_all()


def _send(link: socket.socket, sender: int, count: int, content: bytes) -> None:
    link.sendall(_HEAD.pack(_MAGIC, sender, count, len(content)) + content)


def _receive(link: socket.socket) -> tuple[int, int, bytes]:
    def read(size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            if not (more := link.recv(min(size - len(data), 2**20))):
                raise ValueError("it ends early")
            data += more
        return bytes(data)

    magic, sender, count, size = _HEAD.unpack(read(_HEAD.size))
    if magic != _MAGIC or size > _LARGEST:
        raise ValueError("it is no report")
    return sender, count, read(size)
