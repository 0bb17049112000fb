"""The detection event, as it is written out. docs/messages.md describes it."""

import base64
import hashlib
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from connectors import times
from connectors.records import ABSENT, PARTITIONS_PER_TOPIC, Position, key_text

SCHEMA = 1

_ADDED_FIELDS: dict[str, Any] = {
    "pattern": "step",
    "severity": 0.0,
    "summary": "changed",
    "raised_by": "ratios",
}

_ENDINGS = ("recovered", "eased", "settled")

WHOLE_KEY = "*"
"""In `off`, it stands for the key as a whole."""

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
"""Characters that could forge a log line, move the cursor or reverse the text's direction."""


class Place(msgspec.Struct, frozen=True, omit_defaults=True):
    index: int
    partition: int | None
    offset: int | None
    timestamp: str | None
    topic: str | None = None

    @classmethod
    def of(cls, index: int, position: Position, topics: Sequence[str] = ()) -> "Place":
        stamp = times.to_text(position.timestamp)
        if position.partition == ABSENT:
            return cls(index, None, None, stamp)
        number, partition = divmod(position.partition, PARTITIONS_PER_TOPIC)
        topic = topics[number] if len(topics) > 1 else None
        return cls(index, partition, position.offset, stamp, topic)


class Example(Place, frozen=True, omit_defaults=True):
    """A record that shows a change."""

    quote: str | None = None
    """The value of its --example-field."""


class MovedChannel(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    share: float
    before: float
    after: float
    expected: float | None = None
    band: tuple[float, float] | None = None
    value: str | None = None
    """For a category, the value whose share of the records `before` and `after` are."""


class Event(msgspec.Struct, frozen=True):
    id: str
    key: bytes
    kind: str
    detected: Place
    change: Place
    window: int
    statistic: float
    threshold: float
    channels: Sequence[MovedChannel]
    pattern: str
    severity: float
    summary: str
    raised_by: str
    closes: str | None = None
    seen_before: int = 0
    lasted: int = 0
    off: Sequence[str] | None = None
    """None in events of earlier releases, and under permutation calibration."""
    off_count: int | None = None
    examples: tuple[Example, ...] = ()

    @property
    def is_alarm(self) -> bool:
        return self.pattern not in _ENDINGS

    @classmethod
    def from_json(cls, text: bytes) -> "Event":
        """Parse an event of any release. Raises `ValueError`."""
        try:
            fields = _ADDED_FIELDS | msgspec.json.decode(text, type=dict[str, Any])
            exact = fields.get("key_base64")
            key = base64.b64decode(exact) if exact else fields["key"].encode()
            return msgspec.convert(fields | {"key": key}, cls)
        except (msgspec.DecodeError, KeyError, AttributeError, TypeError, RecursionError) as error:
            raise ValueError(f"{type(error).__name__}: {error}"[:200]) from None

    def to_json(self) -> bytes:
        fields = {"schema": SCHEMA, **msgspec.structs.asdict(self), "key": key_text(self.key)}
        if key_text(self.key).encode() != self.key:
            fields["key_base64"] = base64.b64encode(self.key).decode()
        encoded = msgspec.json.encode(fields)
        if encoded.isascii() and b"\x7f" not in encoded:
            return encoded
        return CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", encoded.decode()).encode()


def stable_id(*parts: object) -> str:
    """A hash of `parts`, which are bytes, text and integers. It is the same in every run."""
    return hashlib.sha256(msgspec.msgpack.encode(parts)).hexdigest()[:32]


def spoken_name(channel: str, is_counter: bool = False) -> str:
    """How a summary names a channel. `gsr alert` tells a counter by finding these words there."""
    return "the increase in " * is_counter + "channel " * channel.isdecimal() + channel
