"""Groups alarms that moved the same channels in the same way, at about the same time.

Alarms are placed one by one in the order of their detection, and a later alarm never changes a
placement. When an alarm arrives late, the placements after it are undone and made again.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dataflows.incidents.alarm import Alarm, Move
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.timed_event import Order

_TYPICAL_SHARE = 0.15  # The share from which a move is typical of an alarm or a group.
_ALIKE_SHARE = 0.6  # Two are alike if the typical moves of one make up this share of the other.
_MOST_CANDIDATES = 32  # For each move and time bucket. This bounds the work for an alarm.
_WHOLE = 10_000  # Shares are counted in integers, so that undoing a placement is exact.


@dataclass(eq=False)
class Group:
    alarm_ids: list[str] = field(default_factory=list)
    shares: Counter[Move] = field(default_factory=Counter)
    total_share: int = 0
    first_key: bytes = b""
    has_one_key: bool = True
    first_began: int = 0
    last_began: int = 0
    last_seen: int = 0


class _Placement(NamedTuple):
    """All that is needed to undo an alarm's placement."""

    alarm: Alarm
    group: Group
    earlier: tuple[bool, int, int, int]
    """The group's `has_one_key`, `first_began`, `last_began` and `last_seen` before it."""
    listed_in: list[list[Group]]


class Grouping:
    def __init__(self, settings: FoldSettings) -> None:
        self.group_of: dict[str, Group] = {}
        """By an alarm's id."""
        self._settings = settings
        self._placements: list[_Placement] = []
        self._nearby: defaultdict[tuple[Move, int], list[Group]] = defaultdict(list)
        """The groups that had a move in a time bucket. A bucket is as long as the widest gap."""

    def place(self, alarm: Alarm) -> Group:
        """The alarm must come after all that are placed."""
        shares, timed = _shares_of(alarm), alarm.timed
        group = self._alike_group(alarm, shares) or self._continued_group(alarm)
        if group is None:
            group = Group(first_key=alarm.key, first_began=timed.began, last_began=timed.began)

        listed_in = []
        for move in _typical_moves(shares):
            nearby = self._nearby[move, timed.began // self._settings.widest_gap]
            if group not in nearby[-_MOST_CANDIDATES:]:
                nearby.append(group)
                listed_in.append(nearby)
        earlier = group.has_one_key, group.first_began, group.last_began, group.last_seen
        self._placements.append(_Placement(alarm, group, earlier, listed_in))

        group.alarm_ids.append(alarm.id)
        group.shares.update(shares)
        group.total_share += sum(shares.values())
        group.has_one_key &= alarm.key == group.first_key
        group.first_began = min(group.first_began, timed.began)
        group.last_began = max(group.last_began, timed.began)
        group.last_seen = timed.seen
        self.group_of[alarm.id] = group
        return group

    def take_back_from(self, order: Order) -> dict[str, Group]:
        """Undo the placements from `order` on.

        Returns those alarms' ids, with their former groups.
        """
        taken = {}
        while self._placements and self._placements[-1].alarm.timed.order >= order:
            alarm, group, earlier, listed_in = self._placements.pop()
            shares = _shares_of(alarm)
            group.alarm_ids.pop()
            group.shares.subtract(shares)
            group.total_share -= sum(shares.values())
            group.has_one_key, group.first_began, group.last_began, group.last_seen = earlier
            for nearby in listed_in:
                nearby.pop()
            taken[alarm.id] = self.group_of.pop(alarm.id)
        return taken

    def _alike_group(self, alarm: Alarm, shares: Mapping[Move, int]) -> Group | None:
        """The largest group that is alike, and has an alarm that began within the gap."""
        began, gap = alarm.timed.began, self._settings.gap(alarm.timed.row_spacing)
        stretch = began // self._settings.widest_gap
        candidates = dict.fromkeys(
            group
            for move in _typical_moves(shares)
            for near in (stretch - 1, stretch, stretch + 1)
            for group in self._nearby.get((move, near), [])[-_MOST_CANDIDATES:]
        )
        fitting = (
            group
            for group in candidates
            if group.first_began - gap <= began <= group.last_began + gap
            and self._may_grow(group, alarm)
            and _is_alike(group, shares)
        )
        return max(fitting, key=lambda group: len(group.alarm_ids), default=None)

    def _continued_group(self, alarm: Alarm) -> Group | None:
        """The group of the alarm that this one continues, if it may join that.

        Successive steps of one key, as of a leak, stay together however far apart they are. A group
        of many keys is joined only by the same fault, so that an old deploy does not absorb a new
        one.
        """
        group = self.group_of.get(alarm.continues) if alarm.continues else None
        if group and (group.has_one_key or alarm.is_same_fault) and self._may_grow(group, alarm):
            return group
        return None

    def _may_grow(self, group: Group, alarm: Alarm) -> bool:
        seen, settings = alarm.timed.seen, self._settings
        is_recent = seen <= group.last_seen + settings.timeout
        return is_recent and seen <= group.first_began + settings.longest_life


def _shares_of(alarm: Alarm) -> dict[Move, int]:
    total = sum(alarm.moves.values()) or 1.0
    return {move: max(round(_WHOLE * share / total), 1) for move, share in alarm.moves.items()}


def _typical_moves(shares: Mapping[Move, int]) -> list[Move]:
    least = _TYPICAL_SHARE * sum(shares.values())
    return [move for move, share in shares.items() if share >= least]


def _is_alike(group: Group, shares: Mapping[Move, int]) -> bool:
    least = _TYPICAL_SHARE * group.total_share
    of_alarm = sum(share for move, share in shares.items() if group.shares[move] >= least)
    of_group = sum(group.shares[move] for move in _typical_moves(shares))
    return (
        of_alarm >= _ALIKE_SHARE * sum(shares.values())
        or of_group >= _ALIKE_SHARE * group.total_share
    )
