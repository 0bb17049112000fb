"""Events as a detector would write them, from a script of what goes off and comes back."""

import itertools

import msgspec

from connectors import times
from connectors.events import Event, MovedChannel, Place
from dataflows.config import AlertConfig
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from dataflows.incidents.timed_event import TimedEvent

START, MINUTE, HOUR = 1_773_446_400_000, 60_000, 3_600_000
DELAY = 4
"""Rows from the start of a change to its detection."""


class Script:
    """Each key's calls must come in the order of time. A row is a minute, unless `row` is given."""

    def __init__(self, start=START, row=MINUTE):
        self.events, self._start, self._row = [], start, row
        self._open, self._numbers = {}, itertools.count()

    def at(self, row):
        return self._start + row * self._row

    def text(self, row):
        return times.to_text(self.at(row))

    def goes_off(self, key, row, names="cpu", severity=10, span=(10, 20), shares=None, **more):
        """`span` is (before, after), or a list with one for each channel."""
        names = _listed(names)
        spans = span if isinstance(span, list) else [span] * len(names)
        shares = shares or [1 / len(names) for _ in names]
        moved = zip(names, shares, spans, strict=True)
        channels = [MovedChannel(name, share, *span) for name, share, span in moved]
        id_ = f"{key}@{row}#{next(self._numbers)}"
        if not more.get("lasted"):
            self._open.setdefault(key, {})[id_] = {*more.pop("off_channels", names)}
        return self._write(id_, key, row, channels[:5], severity=severity, **more)

    def comes_back(self, key, row, names="cpu", settles=False):
        names, still_open = {*_listed(names)}, self._open[key]
        concerned = [id_ for id_, off in still_open.items() if off & names]
        for id_ in concerned:
            still_open[id_] -= names
        closed = [id_ for id_ in concerned if not still_open[id_]]
        channels = [MovedChannel(name, 1 / len(names), 20, 10) for name in sorted(names)]
        closing = "settled" if settles else "recovered"
        for closes in closed or [None]:
            self._write(
                f"{key}@{row}#{next(self._numbers)}",
                *(key, row, channels),
                pattern=closing if closes else "eased",
                raised_by="settling" if settles else "recovery",
                closes=closes,
            )

    def without_off(self):
        """As an earlier release wrote them."""
        return [msgspec.structs.replace(each, off=None, off_count=None) for each in self.events]

    def _write(self, id_, key, row, channels, **more):
        off = sorted(set().union(*self._open.get(key, {}).values()))
        fields = {"kind": "mean", "pattern": "step", "raised_by": "steps", "severity": 10.0}
        fields |= {"summary": "moved", "off": off[:100], "off_count": len(off)} | more
        detected, change = (Place(at, None, None, self.text(at)) for at in (row + DELAY, row))
        event = Event(
            id=id_,
            key=key.encode(),
            detected=detected,
            change=change,
            window=20,
            statistic=1.0,
            threshold=1.0,
            channels=channels,
            **fields,
        )
        self.events.append(event)
        return event


def _listed(names):
    return names.split() if isinstance(names, str) else [*names]


def new_fold(**settings):
    return Fold(FoldSettings.of(AlertConfig(**settings)))


def live(event, lag=0):
    """As it is read from the topic, where it came `lag` milliseconds after its detection."""
    return TimedEvent.of(event, TimedEvent.of(event).seen + lag)


def described(events, minute=10**4, **settings):
    """The incidents of a backtest on 40 keys that ends at this minute."""
    fold = new_fold(**settings)
    fold.take(map(TimedEvent.of, events))
    return [fold.describe(incident, START + minute * MINUTE, 40) for incident in fold.incidents]
