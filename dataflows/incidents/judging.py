"""Applies the `[[channels]]` rules to an event: which of its moves matter, and how much."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from connectors.events import Event, MovedChannel
from dataflows.incidents.alarm import Move
from dataflows.incidents.settings import FoldSettings

Baselines = Mapping[tuple[str, str], float]
"""By channel and kind: the value before the channel went off, for those that are off."""

_UNDIRECTED_PATTERNS = ("stuck", "woke", "rhythm")


class Judgement(NamedTuple):
    moves: dict[Move, float]
    """Those that matter, with their shares."""
    ignored: list[Move]
    unlisted: list[str]
    """Channels that went off and matter, though the event has no room to say how they moved."""
    severity: float


def judge(
    event: Event, unlisted: Sequence[str], baselines: Baselines, settings: FoldSettings
) -> Judgement:
    key_labels = settings.rulebook.labels_of(event.key)
    if not event.channels:
        silence = Move("", "none", event.kind, tuple(sorted(key_labels.items())))
        return Judgement({silence: 1.0}, [], [], event.severity)

    moves: dict[Move, float] = {}
    ignored: dict[Move, float] = {}
    verdict_of_rule: dict[int, bool] = {}
    for channel in event.channels:
        rule = settings.channel_rules.rule_of(event.key, channel.name)
        usual = usual_value(event, channel)
        direction = "up" if channel.after > usual else "down"
        baseline = baselines.get((channel.name, event.kind), usual)
        # A change of frequency is neither up nor down. A channel that sticks or wakes is.
        matters = rule.allows(
            None if event.pattern == "rhythm" else direction, baseline, channel.after
        )
        verdict_of_rule[id(rule)] = matters
        labels = tuple(sorted({**key_labels, **rule.labels}.items()))
        named = "none" if event.pattern in _UNDIRECTED_PATTERNS else direction
        move = Move(channel.name, named, event.kind, labels)
        (moves if matters else ignored)[move] = min(max(channel.share, 0.0), 1.0)

    # An unlisted channel is taken to move like the last listed one under the same rule.
    kept = []
    for name in unlisted:
        rule = settings.channel_rules.rule_of(event.key, name)
        if verdict_of_rule.get(id(rule), rule.direction != "none"):
            kept.append(name)

    if not ignored:
        return Judgement(moves, [], kept, event.severity)
    unlisted_share = max(1 - sum(moves.values()) - sum(ignored.values()), 0.0)
    kept_share = unlisted_share * len(kept) / len(unlisted) if kept else 0.0
    severity = event.severity * math.sqrt(min(sum(moves.values()) + kept_share, 1.0))
    if kept and not moves:
        rule = settings.channel_rules.rule_of(event.key, kept[0])
        labels = tuple(sorted({**key_labels, **rule.labels}.items()))
        moves[Move(kept[0], "none", event.kind, labels)] = kept_share
    return Judgement(moves, list(ignored), kept, severity)


def usual_value(event: Event, channel: MovedChannel) -> float:
    """Where another value was expected, that is what the channel is high or low against."""
    if event.kind == "mean" and channel.expected is not None:
        return channel.expected
    return channel.before
