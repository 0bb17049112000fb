"""`[[channels]]` rules, which say what moves of a channel may open or prolong an incident."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict

from connectors.errors import log
from connectors.records import key_text
from dataflows.rules import Labels, Patterns, matches

_REMEMBERED_PAIRS = 2**17


class Size(NamedTuple):
    amount: float
    is_relative: bool
    """Whether `amount` is a fraction of the baseline, and not in the channel's units."""


def _size(value: Any) -> Size:
    """
    >>> _size("150%"), _size(20)
    (Size(amount=1.5, is_relative=True), Size(amount=20.0, is_relative=False))
    """
    if isinstance(value, tuple):
        return Size(*value)
    text = str(value).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError('give a number in the channel\'s units or a share like "150%", from 0 up')
    return Size(number / 100, True) if text.endswith("%") else Size(number, False)


class ChannelRule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    names: Patterns
    keys: Patterns = ("*",)
    direction: Literal["up", "down", "both", "none"] = "both"
    min_change: Annotated[Size, BeforeValidator(_size)] = Size(0, False)
    labels: Labels = {}

    def allows(self, direction: str | None, baseline: float, value: float) -> bool:
        """`direction` is "up" or "down", or None for a move that has neither."""
        if self.direction == "none":
            return False
        if direction and self.direction not in (direction, "both"):
            return False
        unit = abs(baseline) if self.min_change.is_relative else 1.0
        return abs(value - baseline) >= self.min_change.amount * unit


EVERY_MOVE = ChannelRule(names=("*",))
"""The rule of a channel that has none of its own."""


class ChannelRules:
    """Finds the first rule that matches, and remembers which patterns have never matched."""

    def __init__(self, rules: Sequence[ChannelRule] = ()) -> None:
        self._rules = rules
        self._unmatched = {
            (number, setting, pattern)
            for number, rule in enumerate(rules, 1)
            for setting in ("names", "keys")
            if setting in rule.model_fields_set
            for pattern in getattr(rule, setting)
        }
        self.rule_of = functools.lru_cache(_REMEMBERED_PAIRS)(self._rule_of)

    def note_channels(self, key: bytes, channels: Iterable[str]) -> None:
        """Note that these channels exist, so that a rule for them is not reported as a mistake."""
        if self._unmatched:
            for channel in channels:
                self.rule_of(key, channel)

    def warn_of_unmatched(self, among: str) -> None:
        for number, setting, pattern in sorted(self._unmatched):
            log.warning(
                "[[channels]] rule %s matches nothing with %r in its %s, among %s: check the "
                "spelling, and that no earlier rule matches first",
                *(number, pattern, setting, among),
            )
        self._unmatched.clear()

    def _rule_of(self, key: bytes, channel: str) -> ChannelRule:
        for number, rule in enumerate(self._rules, 1):
            names = [pattern for pattern in rule.names if matches(pattern, channel)]
            keys = [pattern for pattern in rule.keys if matches(pattern, key_text(key))]
            if names and keys:
                self._unmatched -= {(number, "names", pattern) for pattern in names}
                self._unmatched -= {(number, "keys", pattern) for pattern in keys}
                return rule
        return EVERY_MOVE
