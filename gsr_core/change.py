"""What a detector reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Kind = Literal["mean", "variance"]
Pattern = Literal[
    "step",
    "spread",
    "drift",
    "stuck",
    "woke",
    "apart",
    "recovered",
    "spike",
    "untimely",
    "rhythm",
    "eased",
    "settled",
    "missing",
    "share",
    "novel",
]

ENDINGS = ("recovered", "eased", "settled")
"""The patterns that end an alarm, and are none themselves."""

SHARE_PATTERNS = ("missing", "share", "novel")
"""The patterns that count records. They say nothing of a channel's level."""

MOST_LISTED = 100
"""`off` lists at most so many channels."""

MOST_EXAMPLES = 5

ROUTINE = 3
"""A change is routine from this `seen_before` on."""

_MAIN_SHARE = 0.25


def spoken_name(name: str) -> str:
    """A bare position would read as a number in a sentence."""
    return f"channel {name}" if name.isdecimal() else name


@dataclass(frozen=True, slots=True)
class Channel:
    """One channel's part in a change.

    Attributes:
        index: Its position in the record, from 0.
        share: Its part of the evidence, from 0 to 1.
        before: Its mean (for a mean change) or standard deviation (for a variance change) before
            the change, in the input's units.
        after: The same from the change to the detection.
        expected: Where it left the others: what they predicted in place of `after`, or for a
            variance change in place of its latest value.
        band: The lowest and the highest of its values while it was normal. Only an alarm has it,
            and only under adaptive calibration.
        value: For a category, the value whose share of the records `before` and `after` are. In a
            `missing` change, they are the shares of the records in which the channel is missing.
    """

    index: int
    share: float
    before: float
    after: float
    expected: float | None = None
    column: str | None = field(default=None, repr=False)
    band: tuple[float, float] | None = field(default=None, repr=False)
    value: str | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        """The name of its column in a DataFrame, or else its position."""
        return str(self.index) if self.column is None else self.column


class OpenChange(NamedTuple):
    """What is remembered of a change until another closes it."""

    kind: Kind
    severity: float


@dataclass(frozen=True, slots=True)
class Change:
    """One detected change.

    Attributes:
        kind: "mean" or "variance".
        detected_index: The row that raised it, from 0.
        change_index: The estimated first row of the new regime.
        window: The length of the window that raised it.
        statistic: The value that reached the threshold.
        threshold: That threshold.
        channels: The channels that moved most, largest share first.
        pattern: What a person would call it. More patterns may come.
        severity: Its size in multiples of what is usual for the channels that moved.
        raised_by: The scorer that raised it.
        closes: If it ends an earlier change, that one's `detected_index`.
        seen_before: How many separate times the stream has already settled at these levels.
        lasted: If it was already over when it was told, the rows for which it lasted. Otherwise 0.
        time: That of the row `change_index`, in the form in which times were given, if they were.
        off: The indexes of the channels that are off after it, at most 100. -1 is the whole stream.
        off_count: How many there are in all.
        examples: The indexes of up to five rows that best show a change of many channels.
    """

    kind: Kind
    detected_index: int
    change_index: int
    window: int
    statistic: float
    threshold: float
    channels: tuple[Channel, ...]
    pattern: Pattern = "step"
    severity: float = 0.0
    raised_by: str = "ratios"
    closes: int | None = None
    seen_before: int = 0
    deed: str = field(default="changed", repr=False, compare=False)
    lasted: int = 0
    time: Any = None
    off: tuple[int, ...] = ()
    off_count: int = 0
    eases: int | None = field(default=None, repr=False)
    examples: tuple[int, ...] = ()
    headline: str = field(default="", repr=False, compare=False)

    @property
    def is_alarm(self) -> bool:
        """False if it says that something is over."""
        return self.pattern not in ENDINGS

    @property
    def summary(self) -> str:
        """One sentence, for people."""
        return self.sentence([spoken_name(channel.name) for channel in self.channels])

    def sentence(self, names: Sequence[str]) -> str:
        """The summary, with these names for its channels."""
        if self.headline:  # It is about whole records, and names only the channels that stand out.
            shares = (channel.share for channel in self.channels)
            main = [name for name, share in zip(names, shares, strict=True) if share >= _MAIN_SHARE]
            return f"{self.headline}, unusual in {' and '.join(main)}" if main else self.headline
        leader, *others = names
        if len(others) > 2:
            return f"{leader} {self.deed}, along with {others[0]}, {others[1]} and more"
        return f"{leader} {self.deed}" + f", along with {' and '.join(others)}" * bool(others)
