"""One key's events, as alarms and the endings of their conditions."""

import bisect
from collections.abc import Callable, Sequence

from connectors.events import WHOLE_KEY, Event
from dataflows.incidents.alarm import Alarm, Condition, Move
from dataflows.incidents.judging import Judgement, judge, usual_value
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.timed_event import TimedEvent
from dataflows.incidents.without_off import Returns
from gsr_core.change import ROUTINE, SHARE_PATTERNS

_MOST_OPEN_ALARMS = 64
_SAME_START_ROWS = 2  # The error of an estimated start.

Changed = dict[str, Alarm | None]
"""Alarms by id, with None for one that no longer exists."""


class KeyHistory:
    def __init__(self, settings: FoldSettings) -> None:
        self._settings = settings
        self.events: list[TimedEvent] = []
        self._state = _State(settings)

    def take(self, events: Sequence[TimedEvent]) -> Changed:
        """`events` are in order. If any comes before a known one, the whole key is folded again."""
        if not self.events or self.events[-1].order < events[0].order:
            self.events += events
            return self._state.take(events)

        for timed in events:
            bisect.insort(self.events, timed, key=lambda each: each.order)
        old, self._state = self._state.alarms, _State(self._settings)
        self._state.take(self.events)
        new = self._state.alarms
        return {id_: new.get(id_) for id_ in old | new if old.get(id_) != new.get(id_)}


class _State:
    def __init__(self, settings: FoldSettings) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._settings = settings
        self._open: dict[str, None] = {}
        """The ids of the alarms that still hold a condition, the oldest first."""
        self._last_alarm_with: dict[Move, str] = {}
        self._off: set[str] = set()
        self._baselines: dict[tuple[str, str], float] = {}
        self._returns = Returns(settings.timeout)
        self._early_closings: dict[str, TimedEvent] = {}
        """Closing events that came first.

        After a clock is set back, one can sort before its alarm.
        """
        self._changed: Changed = {}

    def take(self, events: Sequence[TimedEvent]) -> Changed:
        self._changed = {}
        for timed in events:
            event = timed.event
            is_ending, closed_ids = bool(event.closes), [event.closes] if event.closes else []
            if event.off is None:
                is_ending, closed_ids = self._returns.take(timed)
            for closed_id in closed_ids:
                self._close(closed_id, timed)
            newly_off = self._follow_off(timed)
            if event.is_alarm and not is_ending:
                self._raise(timed, newly_off)
        return self._changed

    def _close(self, closed_id: str, closing: TimedEvent) -> None:
        closed = self.alarms.get(closed_id)
        if closed is None:
            self._early_closings[closed_id] = closing
            return
        # Endings at one row share their `off`, so another may already have ended these conditions.
        # But only this event knows whether they recovered or settled.
        self._end(
            closed,
            closing,
            lambda condition: not condition.ending or condition.ending.seen == closing.seen,
        )

    def _follow_off(self, timed: TimedEvent) -> list[str]:
        """End the conditions that `off` no longer lists. Returns the channels that it adds."""
        event = timed.event
        # A silence repeats the `off` of the key's last row, which may be out of date.
        if event.off is None or event.kind == "silent":
            return []
        newly_off = [channel for channel in event.off if channel not in self._off]
        if _is_cut(event):
            self._off.update(event.off)
            return newly_off

        off = self._off = set(event.off)
        self._baselines = {at: value for at, value in self._baselines.items() if at[0] in off}
        self._end_all(timed, lambda each: each.channel not in off if each.channel else not off)
        return newly_off

    def _raise(self, timed: TimedEvent, newly_off: list[str]) -> None:
        event = timed.event
        if event.seen_before >= ROUTINE and self._settings.skips_routine(event.key):
            return
        listed = {channel.name for channel in event.channels}
        unlisted = [name for name in newly_off if name not in listed and name != WHOLE_KEY]
        judgement = judge(event, unlisted, self._baselines, self._settings)

        if not event.lasted and event.off is not None and event.pattern not in SHARE_PATTERNS:
            for channel in event.channels:
                self._baselines.setdefault((channel.name, event.kind), usual_value(event, channel))
            # A rise is over once the channel has fallen through its baseline. If the fall matters,
            # the channel is still wrong, and its incident stays open.
            values = {channel.name: channel.after for channel in event.channels}
            for ignored in judgement.ignored:
                self._end_reversed(ignored, values[ignored.channel], timed)
        if not judgement.moves:
            return

        conditions = _conditions(event, judgement, newly_off)
        continues, is_same_fault = self._continued(next(iter(judgement.moves)), timed)
        alarm = Alarm(
            timed,
            judgement.moves,
            judgement.distances,
            judgement.severity,
            conditions,
            continues,
            is_same_fault,
        )
        self._store(alarm)
        self._last_alarm_with |= dict.fromkeys(judgement.moves, alarm.id)
        if closing := self._early_closings.pop(event.id, None):
            self._close(event.id, closing)

    def _continued(self, move: Move, timed: TimedEvent) -> tuple[str | None, bool]:
        """For an alarm with this leading move: its `continues` and `is_same_fault`."""
        for alarm in self._open_alarms():
            if abs(alarm.timed.began - timed.began) <= _SAME_START_ROWS * timed.row_spacing:
                return alarm.id, True
        if last_id := self._last_alarm_with.get(move):
            for condition in self.alarms[last_id].conditions:
                ending = condition.ending
                if condition.move == move and (ending is None or timed.began < ending.began):
                    return last_id, ending is not None
        return None, False

    def _end_reversed(self, move: Move, value: float, timed: TimedEvent) -> None:
        is_above = value > self._baselines[move.channel, move.kind]
        if move.direction == ("up" if is_above else "down"):
            earlier = move._replace(direction="down" if is_above else "up")
            self._end_all(timed, lambda condition: condition.move == earlier)

    def _end_all(self, ending: TimedEvent, is_over: Callable[[Condition], bool]) -> None:
        for alarm in self._open_alarms():
            self._end(alarm, ending, lambda each: not each.ending and is_over(each))

    def _end(self, alarm: Alarm, ending: TimedEvent, is_over: Callable[[Condition], bool]) -> None:
        if any(map(is_over, alarm.conditions)):
            conditions = tuple(
                each._replace(ending=ending) if is_over(each) else each for each in alarm.conditions
            )
            self._store(alarm._replace(conditions=conditions))

    def _store(self, alarm: Alarm) -> None:
        self.alarms[alarm.id] = self._changed[alarm.id] = alarm
        if alarm.is_off:
            self._open[alarm.id] = None
        else:
            self._open.pop(alarm.id, None)
        # A detector keeps far fewer open. Events that are never closed must not pile up here.
        if len(self._open) > _MOST_OPEN_ALARMS:
            del self._open[next(iter(self._open))]

    def _open_alarms(self) -> list[Alarm]:
        return [self.alarms[id_] for id_ in self._open]


def _conditions(event: Event, judgement: Judgement, newly_off: list[str]) -> tuple[Condition, ...]:
    moves = list(judgement.moves)
    if event.lasted:
        return ()
    if not event.channels:
        return (Condition(None, moves[0]),)
    if event.off is None:
        return tuple(Condition(move.channel, move) for move in moves)

    off = set(event.off)
    conditions = [Condition(move.channel, move) for move in moves if move.channel in off]
    named = {condition.channel for condition in conditions}
    conditions += [Condition(name, moves[0]) for name in judgement.unlisted if name not in named]
    not_in_off = [move for move in moves if move.channel not in off]
    if _is_cut(event):
        conditions += [Condition(None, move) for move in not_in_off or moves[:1]]
    elif WHOLE_KEY in newly_off or (WHOLE_KEY in off and not conditions):
        conditions += [Condition(WHOLE_KEY, move) for move in not_in_off or moves[:1]]
    return tuple(conditions)


def _is_cut(event: Event) -> bool:
    return (event.off_count or 0) > len(event.off or ())
