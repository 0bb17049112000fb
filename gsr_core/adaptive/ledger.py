"""The part of a key's state that varies in length: its conditions, open events and last alarms."""

import msgspec
import numpy as np

from gsr_core.adaptive.conditions.state import CONDITION
from gsr_core.change import Kind
from gsr_core.compiled import Records
from gsr_core.monitor import SuppressedAlarm
from gsr_core.state import damaged

_KEPT_ALARMS = 10
_NOTHING = np.empty(0, np.uint8)


class OpenEvent(msgspec.Struct, array_like=True, gc=False):
    """An event that has put channels off, and is not closed yet."""

    count: int
    """The number of the record that raised it."""
    kind: Kind
    severity: float
    channels: list[int]
    """Those that are still off."""
    is_slight: bool = False
    """Whether it is weak enough to be a false alarm."""
    has_settled: bool = False
    """Whether any of its channels has settled."""


class Suppressed(msgspec.Struct, array_like=True, gc=False):
    count: int
    time: float
    """By the key's local clock, or NaN."""
    filter: str
    raised_by: str
    channel: int
    """The one that moved most, or -1 if that is not known."""

    def at_row(self, row: int) -> SuppressedAlarm:
        return SuppressedAlarm(row, self.time, self.filter, self.raised_by, self.channel)


class _Stored(msgspec.Struct, omit_defaults=True, gc=False):
    conditions: bytes = b""
    events: list[OpenEvent] = []
    suppressed: list[Suppressed] = []
    counts: dict[str, int] = {}
    value_names: dict[float, str] = {}
    usual_levels: list[list[float]] = []


class Ledger:
    __slots__ = ("condition_bytes", "counts", "events", "suppressed", "usual_levels", "value_names")

    def __init__(self) -> None:
        self.condition_bytes = _NOTHING
        """As bytes, which numba passes to the compiled scan faster than records."""
        self.events: list[OpenEvent] = []
        self.suppressed: list[Suppressed] = []
        self.counts: dict[str, int] = {}
        """How many alarms each filter has suppressed."""
        self.value_names: dict[float, str] = {}
        """The text of each category value that is counted, by its code."""
        self.usual_levels: list[list[float]] = []
        """The reference's levels, until the stream has been compared with them: see `newcomers`."""

    @property
    def conditions(self) -> Records:
        return np.frombuffer(self.condition_bytes, CONDITION)

    @conditions.setter
    def conditions(self, records: Records) -> None:
        self.condition_bytes = records.view(np.uint8) if len(records) else _NOTHING

    def note(self, alarm: Suppressed) -> None:
        self.counts[alarm.filter] = self.counts.get(alarm.filter, 0) + 1
        self.suppressed = [*self.suppressed, alarm][-_KEPT_ALARMS:]

    def to_bytes(self) -> bytes:
        parts = self.condition_bytes.tobytes(), self.events, self.suppressed, self.counts
        return _encode(_Stored(*parts, self.value_names, self.usual_levels))

    @classmethod
    def from_bytes(cls, data: memoryview) -> "Ledger":
        ledger = cls()
        try:
            stored = _decode(data)
            ledger.conditions = np.frombuffer(stored.conditions, CONDITION).copy()
        except (msgspec.DecodeError, ValueError) as error:
            raise damaged(f"its conditions are unreadable: {error}") from None
        ledger.events, ledger.suppressed = stored.events, stored.suppressed
        ledger.counts, ledger.value_names = stored.counts, stored.value_names
        ledger.usual_levels = stored.usual_levels
        return ledger


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Stored).decode
