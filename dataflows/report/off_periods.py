"""From a key's events, the periods in which each channel was off."""

from collections.abc import Iterable
from dataclasses import dataclass

from connectors.events import WHOLE_KEY, Event, MovedChannel, Place


@dataclass(eq=False)
class OffPeriod:
    """Further moves of a channel that is off belong to the period of its first."""

    began: Place
    baseline: float | None = None
    """None for a change of noise, and for a level that is unusual only at that time of the week."""
    band: tuple[float, float] | None = None
    ended: Place | None = None
    """None while it lasts."""
    alarm_id: str = ""
    """Of the newest alarm in it."""
    name_in_off: str | None = None
    """The name under which `off` lists it, if it does."""
    pattern: str = ""
    """Of its first alarm."""


Periods = dict[str, OffPeriod]
"""By channel. A silence is under `WHOLE_KEY`."""


def off_periods(events: Iterable[Event]) -> dict[str, Periods]:
    """By the id of each event: the periods that it began, continued or ended.

    `events` are those of one key, in the order of their detection.
    """
    lasting: Periods = {}
    periods_of: dict[str, Periods] = {}
    for event in events:
        if event.kind == "silent":
            periods_of[event.id] = _silence(event, periods_of)
            continue
        ended = {name: period for name, period in lasting.items() if _ends(event, period)}
        for name, period in ended.items():
            period.ended = event.detected if event.pattern == "settled" else event.change
            del lasting[name]
        if event.is_alarm:
            periods_of[event.id] = {c.name: _period_of(event, c, lasting) for c in event.channels}
        else:
            periods_of[event.id] = ended
    return periods_of


def _silence(event: Event, periods_of: dict[str, Periods]) -> Periods:
    if event.is_alarm:
        return {WHOLE_KEY: OffPeriod(event.change)}
    periods = periods_of.get(event.closes or "", {})
    for period in periods.values():
        period.ended = event.detected
    return periods


def _ends(event: Event, period: OffPeriod) -> bool:
    is_listed_in_full = event.off is not None and len(event.off) == event.off_count
    if period.name_in_off and is_listed_in_full:
        return period.name_in_off not in (event.off or ())
    return event.closes == period.alarm_id


def _period_of(alarm: Event, channel: MovedChannel, lasting: Periods) -> OffPeriod:
    has_baseline = alarm.kind == "mean" and alarm.pattern not in ("untimely", "missing", "novel")
    baseline = channel.before if has_baseline else None
    period = OffPeriod(alarm.change, baseline, channel.band, pattern=alarm.pattern)
    if alarm.lasted:
        period.ended = Place(alarm.change.index + alarm.lasted, None, None, None)
        return period

    off = alarm.off or ()
    name_in_off = next((name for name in (channel.name, WHOLE_KEY) if name in off), None)
    # Events without `off` do not say when a channel is back, so only the move itself is known.
    if alarm.off is None or (name_in_off is None and len(off) == alarm.off_count):
        period.ended = alarm.detected
        return period
    period = lasting.setdefault(channel.name, period)
    period.alarm_id, period.name_in_off = alarm.id, name_in_off
    return period


def leading_period(event: Event, periods: Periods) -> OffPeriod:
    """The period of the event's first channel. Without one, a period made from the event itself."""
    names = [*(channel.name for channel in event.channels), *periods]
    own = OffPeriod(event.change, ended=event.detected)
    return next((periods[name] for name in names if name in periods), own)
