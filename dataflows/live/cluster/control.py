"""Lets a job's processes agree on when to stop, restart or pause, and on the watermark.

Bytewax offers none of this. It has no graceful stop, a process that stops alone leaves its
partitions unread, and a fast reader fills a slow process's memory until the epoch ends. So each
process mails the others its status, through the dataflow itself.
"""

import os
import signal
import time
from types import FrameType
from typing import NamedTuple

from dataflows.engine.epochs import Wait
from dataflows.live.reading.watermarks import ReadReport
from dataflows.pipeline.batches import Mail
from dataflows.pipeline.tally import Tally

RUN, RESTART, STOP = range(3)
"""What a process wants. The highest request of any process holds for all."""

SIGNALS = (signal.SIGTERM, signal.SIGINT)

MOST_BYTES_UNDER_WAY = 64 * 2**20
"""How much may be in flight between the processes, for each process."""

_MAIL_SECONDS = 0.02
# Bytewax does not say which process a key goes to. With so many keys for each process, it is all
# but certain that each gets one.
_ADDRESSES_PER_PROCESS = 24
# A second signal forces an exit only after this delay. One Ctrl-C arrives twice: from the terminal,
# and from the parent process.
_IMPATIENT_SECONDS = 1.0


class Status(NamedTuple):
    process: int
    address: str | None = None
    """A routing key that is known to reach this process."""
    request: int = RUN
    under_way: int = 0
    wait: Wait = Wait()
    report: ReadReport = ReadReport()


class Control:
    def __init__(self, tally: Tally, process_id: int = 0, processes: int = 1) -> None:
        self.request = RUN
        self.process_id, self.processes = process_id, processes
        self.others = {i: Status(i) for i in range(processes) if i != process_id}
        self._tally = tally
        self._address: str | None = None
        self._mailed, self._mailed_at = Status(-1), 0.0
        self._unsent = ReadReport()
        self._signalled_at: float | None = None

    def listen_for_signals(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._on_signal)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)  # They are blocked across a restart.

    def ask(self, request: int) -> None:
        self.request = max(self.request, request)

    @property
    def has_sent_its_request(self) -> bool:
        return not self.others or self._mailed.request == self.request

    def may_read(self) -> bool:
        under_way = self._under_way + sum(other.under_way for other in self.others.values())
        return under_way <= MOST_BYTES_UNDER_WAY * self.processes

    def mail(self, wait: Wait, report: ReadReport) -> list[tuple[str, Mail]]:
        """The status to send after all that has been routed so far. If it is too soon for
        another, the report is kept for the next."""
        if not self.others:
            return []
        self._unsent = report = report.after(self._unsent)
        if self.has_sent_its_request and time.monotonic() - self._mailed_at < _MAIL_SECONDS:
            return []
        status = Status(self.process_id, self._address, self.request, self._under_way, wait, report)
        if status == self._mailed:
            return []
        self._mailed, self._mailed_at, self._unsent = status, time.monotonic(), ReadReport()
        addresses = [other.address for other in self.others.values() if other.address]
        if len(addresses) < len(self.others):
            # No record's routing key can contain this character: see `routing_key`.
            addresses = [f"\u0100{i}" for i in range(_ADDRESSES_PER_PROCESS * self.processes)]
        return [(address, Mail(address, status)) for address in addresses]

    def receive(self, mail: Mail) -> Status | None:
        status: Status = mail.content
        # Bytewax keeps order only within a key, so mail is accepted at just one address.
        self._address = self._address or mail.address
        if status.process in self.others and mail.address == self._address:
            self.others[status.process] = status
            self.ask(status.request)
            return status
        return None

    @property
    def _under_way(self) -> int:
        return self._tally.bytes_routed - self._tally.bytes_handled

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if self._signalled_at is None:
            self._signalled_at = time.monotonic()
        elif time.monotonic() - self._signalled_at > _IMPATIENT_SECONDS:
            os._exit(128 + number)  # as safe as any crash
        self.ask(STOP)
