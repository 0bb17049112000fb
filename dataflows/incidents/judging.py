"""Applies the `[[channels]]` rules to an event: which of its moves matter, and how much."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from connectors.events import Event, MovedChannel
from dataflows.channel_rules import EVERY_MOVE, ChannelRule
from dataflows.incidents.alarm import LabelPairs, Move
from dataflows.incidents.settings import FoldSettings
from gsr_core.change import SHARE_PATTERNS

Baselines = Mapping[tuple[str, str], float]
"""By channel and kind: the value before the channel went off, for those that are off."""

_UNDIRECTED_PATTERNS = ("stuck", "woke", "rhythm", "missing", "novel")


class Judgement(NamedTuple):
    moves: dict[Move, float]
    """The moves that the rules let count, with their shares."""
    distances: dict[str, float]
    """As `Alarm.distances`."""
    ignored: list[Move]
    unlisted: list[str]
    """Channels that went off and count, but are beyond the event's short list of channels."""
    severity: float


class _JudgedChannel(NamedTuple):
    move: Move
    share: float
    distance: float
    rule: ChannelRule
    matters: bool


def judge(
    event: Event, unlisted: Sequence[str], baselines: Baselines, settings: FoldSettings
) -> Judgement:
    if not event.channels:
        silence = Move("", "none", event.kind, _labels(event, EVERY_MOVE, settings))
        return Judgement({silence: 1.0}, {}, [], [], event.severity)

    listed = [_judge_listed(event, channel, baselines, settings) for channel in event.channels]
    moves = {each.move: each.share for each in listed if each.matters}
    ignored = [each.move for each in listed if not each.matters]
    kept = _unlisted_that_matter(event, unlisted, listed, settings)
    distances = {each.move.channel: each.distance for each in listed if each.matters}
    distances |= dict.fromkeys(kept, math.inf)
    if not ignored:
        return Judgement(moves, distances, [], kept, event.severity)

    unlisted_share = max(1 - sum(each.share for each in listed), 0.0)
    kept_share = unlisted_share * len(kept) / len(unlisted) if kept else 0.0
    severity = event.severity * math.sqrt(min(sum(moves.values()) + kept_share, 1.0))
    if kept and not moves:
        rule = settings.channel_rules.rule_of(event.key, kept[0])
        moves[Move(kept[0], "none", event.kind, _labels(event, rule, settings))] = kept_share
    return Judgement(moves, distances, ignored, kept, severity)


def _judge_listed(
    event: Event, channel: MovedChannel, baselines: Baselines, settings: FoldSettings
) -> _JudgedChannel:
    rule = settings.channel_rules.rule_of(event.key, channel.name)
    usual = usual_value(event, channel)
    is_of_a_level = event.pattern not in SHARE_PATTERNS
    baseline = baselines.get((channel.name, event.kind), usual) if is_of_a_level else usual
    direction = "up" if channel.after > usual else "down"
    # A change of frequency has no direction. Sticking counts as down, and waking as up.
    matters = rule.allows(None if event.pattern == "rhythm" else direction, baseline, channel.after)
    distance = abs(channel.after - baseline)
    if event.pattern in ("missing", "novel"):  # Their sizes are not in the channel's units.
        matters, distance = rule.direction != "none", math.inf
    named_direction = "none" if event.pattern in _UNDIRECTED_PATTERNS else direction
    move = Move(channel.name, named_direction, event.kind, _labels(event, rule, settings))
    share = min(max(channel.share, 0.0), 1.0)
    return _JudgedChannel(move, share, distance, rule, matters)


def _unlisted_that_matter(
    event: Event, unlisted: Sequence[str], listed: Sequence[_JudgedChannel], settings: FoldSettings
) -> list[str]:
    """An unlisted channel is taken to move like the last listed one under the same rule."""
    verdict_of_rule = {id(each.rule): each.matters for each in listed}
    rules = {name: settings.channel_rules.rule_of(event.key, name) for name in unlisted}
    return [
        name
        for name, rule in rules.items()
        if verdict_of_rule.get(id(rule), rule.direction != "none")
    ]


def _labels(event: Event, rule: ChannelRule, settings: FoldSettings) -> LabelPairs:
    return tuple(sorted({**settings.rulebook.labels_of(event.key), **rule.labels}.items()))


def usual_value(event: Event, channel: MovedChannel) -> float:
    """What to compare the channel with: its expected value if it has one, else its last level."""
    if event.kind == "mean" and channel.expected is not None:
        return channel.expected
    return channel.before
