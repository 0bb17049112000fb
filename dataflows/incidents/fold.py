"""The fold. It takes events in the order of their detection, whatever order they came in."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from dataflows.incidents.incident import Grouping, Incident, Member, Move
from gsr_core.change import ROUTINE

_NOTABLE = 0.15  # The share from which a move is typical of an event or an incident.
_ALIKE = 0.6  # Two are alike if the typical moves of one make up this share of the other.
_LONGEST_LIFE = 14  # In timeouts. What goes on changing for longer is a new incident.

LabelsOf = Callable[[bytes], Mapping[str, str]]


def incidents_of(members: Iterable[Member], grouping: Grouping, labels: LabelsOf) -> list[Incident]:
    """The incidents that are severe enough to open, in the order in which they began."""
    fold = _Fold(grouping, labels)
    for member in sorted({each.event.id: each for each in members}.values(), key=lambda m: m.order):
        fold.take(member)
    return sorted((each for each in fold.groups if each.founders()), key=lambda each: each.began)


def look_back(grouping: Grouping) -> int:
    """No incident that is open now has an older event than this."""
    return 2 * _LONGEST_LIFE * grouping.timeout


class _Fold:
    def __init__(self, grouping: Grouping, labels: LabelsOf) -> None:
        self.groups: dict[Incident, None] = {}
        self._grouping, self._labels = grouping, labels
        self._homes: dict[str, tuple[Incident, Member]] = {}
        self._by_key: defaultdict[bytes, dict[Incident, None]] = defaultdict(dict)
        self._by_move: defaultdict[Move, dict[Incident, None]] = defaultdict(dict)

    def take(self, member: Member) -> None:
        event = member.event
        own = self._standing_on(member)
        if event.pattern in ("eased", "settled"):
            # Neither is a recovery: an incident that has not recovered ends at its timeout.
            if event.closes in self._homes and event.closes:
                self._homes[event.closes][0].endings.append(member)
        elif event.closes in self._homes and event.closes:
            home, closed = self._homes[event.closes]
            if member.began <= home.end or not home.unrecovered[event.key]:
                home.recover(member, closed)
        elif way_back := next(_ways_back(own, member), None):
            home, cause, is_back = way_back
            if is_back:
                home.recover(member, cause)
            else:
                home.endings.append(member)
        elif event.is_alarm:
            self._place(member, own)

    def _place(self, member: Member, own: list[Incident]) -> None:
        event, labels = member.event, self._labels(member.event.key)
        home = self._rolling(member, labels) or next(
            (each for each in own if _goes_on(each, member)), None
        )
        if home is None:
            if event.seen_before >= ROUTINE:
                return
            home = Incident(self._grouping, labels)
            self.groups[home] = None
        home.add(member)
        self._index(home, member)

    def _index(self, home: Incident, member: Member) -> None:
        self._homes[member.event.id], self._by_key[member.event.key][home] = (home, member), None
        for move in member.moves:
            self._by_move[move][home] = None

    def _standing_on(self, member: Member) -> list[Incident]:
        """The open incidents from which its key has not recovered, the newest first."""
        known, key = self._by_key[member.event.key], member.event.key
        for old in [each for each in known if not self._may_grow(each, member)]:
            del known[old]
        return [i for i in reversed(known) if i.unrecovered[key] and member.began <= i.end]

    def _rolling(self, member: Member, labels: Mapping[str, str]) -> Incident | None:
        """The alike one that began about when it did. If there are several, it joins them."""
        gap, near = member.gap(self._grouping), dict[Incident, None]()
        for move in member.moves:
            known = self._by_move[move]
            for each in list(known):
                if not self._may_grow(each, member):
                    del known[each]
                elif each.began - gap <= member.began <= each.last_began + gap:
                    near[each] = None
        alike = [
            each for each in near if each.labels == labels and _is_alike(each.moves, member.moves)
        ]
        home = max(alike, key=lambda each: len(each.causes), default=None)
        for other in alike:
            if home and other is not home and _is_alike(home.moves, other.moves):
                home.absorb(other)
                del self.groups[other]
                for cause in other.causes:
                    self._index(home, cause)
        return home

    def _may_grow(self, incident: Incident, member: Member) -> bool:
        timeout = self._grouping.timeout
        is_recent = incident in self.groups and member.seen <= incident.last_seen + timeout
        return is_recent and member.seen <= incident.began + _LONGEST_LIFE * timeout


def _is_alike(first: Mapping[Move, float], second: Mapping[Move, float]) -> bool:
    def covers(one: Mapping[Move, float], other: Mapping[Move, float]) -> bool:
        least = _NOTABLE * sum(one.values())
        common = sum(share for move, share in other.items() if one.get(move, -1) >= least)
        return common >= _ALIKE * sum(other.values()) > 0

    return covers(first, second) or covers(second, first)


def _goes_on(incident: Incident, member: Member) -> bool:
    """Whether it takes further what one key alone began, as the steps of a leak do.

    A change on one key of many is left to stand alone: an old deploy must not swallow a new fault.
    """
    return len(incident.unrecovered) == 1 and _is_alike(incident.moves, member.moves)


def _ways_back(own: list[Incident], member: Member) -> Iterator[tuple[Incident, Member, bool]]:
    """The changes that it takes back without closing them, each with whether it does so fully.

    A return that is slow, or comes in steps, is not told as `recovered`.
    """
    for incident in own:
        for cause in incident.unrecovered[member.event.key]:
            if cause.event.kind != member.event.kind or not cause.event.channels:
                continue
            new = member.event.channels[0]
            for old in cause.event.channels:
                if old.name == new.name and (move := old.after - old.before):
                    # On this scale the old change went from 0 to 1.
                    start, end = (new.before - old.before) / move, (new.after - old.before) / move
                    if start > 1 / 3 and -max(start, 1) / 2 < end < start:
                        is_leader = old is cause.event.channels[0]
                        yield incident, cause, is_leader and end < 1 / 3
