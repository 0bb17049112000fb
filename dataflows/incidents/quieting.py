"""Writes the `[[channels]]` rules under which an incident would not have opened."""

import itertools
import json
import math
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Decimal

from connectors.events import CONTROL
from dataflows.channel_rules import ChannelRule
from dataflows.incidents.incident import Incident

_MOST_RULES = 4
_MOST_NAMES, _MOST_KEYS = 20, 5
_LONGEST_NAME = 200


def quieting_rules(incident: Incident) -> str | None:
    """As TOML, to go above all other rules. None for a silence, which no rule mutes.

    Where it can, it raises each channel's `min_change` just above the largest move, so that a
    worse one still pages. Otherwise it mutes the channels.
    """
    if any(not alarm.distances for alarm in incident.alarms):
        return None
    largest: dict[str, float] = {}
    for alarm in incident.alarms:
        for channel, distance in alarm.distances.items():
            largest[channel] = max(largest.get(channel, 0.0), distance)

    keys = _key_patterns(incident.keys)
    present = {channel: _common_rule(incident, channel) for channel in list(largest)[:_MOST_RULES]}
    rules = [
        _with_min_change(channel, keys, rule, largest[channel])
        for channel, rule in present.items()
        if rule and math.isfinite(largest[channel])
    ]
    if len(rules) == len(largest):
        return "\n\n".join(rules)
    # Records of a new kind are unusual in different channels each time.
    is_named = len(largest) <= _MOST_NAMES and incident.pattern != "novel"
    names = sorted(largest) if is_named else ["*"]
    return "\n".join([*_head(names, keys), 'direction = "none"'])


def _common_rule(incident: Incident, channel: str) -> ChannelRule | None:
    """The channel's present rule, unless the incident's keys have different ones."""
    rule_of = incident.settings.channel_rules.rule_of
    first, *others = (rule_of(alarm.key, channel) for alarm in incident.alarms)
    return first if all(other is first for other in others) else None


def _with_min_change(channel: str, keys: list[str], present: ChannelRule, distance: float) -> str:
    """A rule to replace the `present` one. It repeats that rule's other fields."""
    lines = _head([channel], keys)
    if present.direction != "both":
        lines.append(f'direction = "{present.direction}"')
    lines.append(f"min_change = {_just_above(distance):g}")
    if present.labels:
        pairs = (f"{name} = {_quoted(value)}" for name, value in present.labels.items())
        lines.append(f"labels = {{{', '.join(pairs)}}}")
    return "\n".join(lines)


def _head(names: Sequence[str], keys: Sequence[str]) -> list[str]:
    lines = ["[[channels]]", f"names = {_patterns(names)}"]
    return lines if keys == ["*"] else [*lines, f"keys = {_patterns(keys)}"]


def _key_patterns(keys: list[str]) -> list[str]:
    """
    >>> _key_patterns(["db-1"]), _key_patterns([f"web-{number}" for number in range(9)])
    (['db-1'], ['web-*'])
    """
    if len(keys) <= _MOST_KEYS:
        return keys
    columns = (set(letters) for letters in zip(*keys, strict=False))
    shared = itertools.takewhile(lambda letters: len(letters) == 1, columns)
    prefix = "".join(letter for (letter,) in shared)
    return [prefix[:_LONGEST_NAME].rstrip("0123456789") + "*"]


def _just_above(value: float) -> float:
    """The next number of two significant digits.

    >>> _just_above(283.4), _just_above(0.05), _just_above(99.0)
    (290.0, 0.051, 100.0)
    """
    exact = Decimal(str(value))
    unit = Decimal(1).scaleb(exact.adjusted() - 1)
    return float(exact.quantize(unit, ROUND_FLOOR) + unit)


def _patterns(names: Sequence[str]) -> str:
    half = _LONGEST_NAME // 2
    short = (n if len(n) <= _LONGEST_NAME else f"{n[:half]}*{n[-half:]}" for n in names)
    return f"[{', '.join(map(_quoted, short))}]"


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too, once its control characters are escaped."""
    quoted = json.dumps(text, ensure_ascii=False)
    return CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", quoted)
