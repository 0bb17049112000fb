"""Turns a report into a `Change`, with the stream's indexes and the names of category values."""

import dataclasses

from gsr_core import sentences
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.description.report import Report
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring.move import Move
from gsr_core.change import ENDINGS, MOST_LISTED, SHARE_PATTERNS, Change, Channel
from gsr_core.moves import leading_channels


def as_change(key: Key, report: Report, off: list[int], index: int, reach: int) -> Change:
    """`index` is that of the newest row. A change may begin up to `reach` rows back."""
    move, test, severity, seen_before, follows = report
    channels = _channels(key, move)
    deed = move.deed or sentences.deed(move.pattern, move.kind, channels[0], move.lasted)
    earlier = None if follows is None else index - (key.count - follows)
    oldest = max(index - reach + 1, 0)  # Earlier rows belong to the reference sample.
    return Change(
        kind=move.kind,
        detected_index=index,
        change_index=max(index - int(move.age), oldest),
        window=test.window,
        statistic=float(test.statistic),
        threshold=float(test.threshold),
        channels=channels,
        pattern=move.pattern,
        severity=severity,
        raised_by=test.raised_by,
        closes=None if move.pattern == "eased" else earlier,
        seen_before=seen_before,
        deed=deed.replace(sentences.VALUE, channels[0].value or ""),
        lasted=int(move.lasted),
        off=tuple(off[:MOST_LISTED]),
        off_count=len(off),
        eases=earlier if move.pattern == "eased" else None,
        examples=tuple(index - age for age in move.examples if index - age >= oldest),
        headline=move.headline,
    )


def _channels(key: Key, move: Move) -> tuple[Channel, ...]:
    channels = leading_channels(move.unusual, move.before, move.after, move.expected)
    if move.value == move.value:
        name = key.ledger.value_names.get(move.value, f"{move.value:.15g}")
        return (dataclasses.replace(channels[0], value=name),)
    if move.pattern in ENDINGS or move.pattern in SHARE_PATTERNS:
        return channels
    return tuple(_with_band(key, channel) for channel in channels)


def _with_band(key: Key, channel: Channel) -> Channel:
    low, high = key.bands.doubles[states.LOW : states.HIGH + 1, channel.index].tolist()
    return dataclasses.replace(channel, band=(low, high)) if low <= high else channel
