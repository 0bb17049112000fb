"""Each key's entry on the report's page: its plot, its labels, and the marks on it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from connectors.events import Event
from connectors.records import key_text, names_of
from dataflows.replay.recording import FEWEST_BUCKETS, Recording
from dataflows.replay.scoring import is_scored
from dataflows.report import content, drawing
from dataflows.report.writing import label

_DRAWN_BYTES = 5_500_000
_MOST_MARKS, _MOST_MARKS_A_KEY = 20_000, 500
_FEWEST_CHANNELS = 8
_BYTES_A_BUCKET = 12
_GRACE_ROWS = 20  # An event that comes so soon after a labelled incident still belongs to it.


class Stretch(NamedTuple):
    """A labelled incident."""

    start: int
    end: int
    reach: int
    """The number of the slider's levels, from the lowest, at which it is found."""
    time: str | None

    def holds(self, row: int) -> bool:
        return self.start <= row < self.end + _GRACE_ROWS


class KeyEntries:
    def __init__(self, recording: Recording, reach_of: Callable[[Event], int], count: int) -> None:
        """The page's size limit is shared among `count` keys."""
        self._recording, self._reach_of = recording, reach_of
        self._most_bytes = _DRAWN_BYTES // max(count, 1)
        self._most_marks = min(_MOST_MARKS // max(count, 1), _MOST_MARKS_A_KEY)
        self._shares_on_all_keys = _shares(recording.raised.events)
        self.layouts: dict[tuple[str, ...], int] = {}
        """Each list of channels' names, with its number. Many keys have the same."""

    def stretches(self, key: bytes, events: Sequence[Event]) -> list[Stretch]:
        trial = self._recording.trial
        edges = trial.labels.edges[key] if trial.labels.marks_stretches else []
        ends = [*(index for index, _ in edges[1::2]), trial.records[key]]
        scored = [(e.detected.index, self._reach_of(e)) for e in events if is_scored(e)]
        found = []
        for (start, time), end in zip(edges[::2], ends, strict=False):
            stretch = Stretch(start, end, 0, time)
            reach = max((reach for row, reach in scored if stretch.holds(row)), default=0)
            found.append(stretch._replace(reach=reach))
        return found

    def entry(
        self, key: bytes, events: Sequence[Event], stretches: Sequence[Stretch]
    ) -> dict[str, Any]:
        recording, most = self._recording, self._most_marks
        entry: dict[str, Any] = {"name": label(key_text(key))}
        if key not in recording.traces:
            return entry
        events = [event for event in events if recording.trace_of(event)]
        labels, unscanned = recording.trial.labels, recording.traces[key].unscanned
        changes = [] if labels.marks_stretches else labels.changes[key]
        # Suppressed alarms within a labelled incident come first, since a reader will ask about
        # those.
        suppressed = sorted(
            recording.suppressed[key],
            key=lambda each: not any(s.holds(each.row) for s in stretches),
        )
        recording.thinned["labels, shadings and slight events are not drawn"] += sum(
            len(items[most:]) for items in (changes, unscanned, events)
        )
        recording.thinned["suppressed alarms are not marked"] += len(suppressed[most:])
        return entry | {
            **self._plot(key, events),
            "unscanned": unscanned[:most],
            "labels": changes[:most],
            "stretches": stretches,
            "marks": [self._mark(e) for e in sorted(events, key=lambda e: -e.severity)[:most]],
            "suppressed": [[row, by, name and label(name)] for row, by, name in suppressed[:most]],
        }

    def _mark(self, event: Event) -> list[Any]:
        reach = self._reach_of(event)
        is_routine = not reach and self._recording.raised.is_routine(event)
        left_out_by = "--skip-routine" if is_routine else "--min-severity"
        return [event.change.index, event.detected.index, reach, event.is_alarm and left_out_by]

    def _plot(self, key: bytes, events: Sequence[Event]) -> dict[str, Any]:
        trace, thinned = self._recording.traces[key], self._recording.thinned
        all_names = names_of(trace.layout)
        affordable = max(self._most_bytes // (_BYTES_A_BUCKET * FEWEST_BUCKETS), _FEWEST_CHANNELS)
        # A key without events shows the channels that other keys' incidents are about.
        own, of_all = _shares(events), self._shares_on_all_keys
        ranked = sorted(
            range(len(all_names)), key=lambda c: (-own[all_names[c]], -of_all[all_names[c]])
        )
        shown = sorted(ranked[: min(affordable, content.MOST_CHANNELS)])
        names = tuple(label(all_names[c]) for c in shown)
        names_bytes = 0 if names in self.layouts else len(msgspec.json.encode(names))
        drawn = drawing.draw(trace.whole().of_channels(shown), self._most_bytes - names_bytes)
        thinned["keys have several records summarised in each point"] += drawn["width"] > 1
        thinned["keys show only some channels, those in events first"] += shown != sorted(ranked)
        layout = self.layouts.setdefault(names, len(self.layouts))
        return drawn | {"layout": layout, "channels": len(all_names)}


def _shares(events: Sequence[Event]) -> defaultdict[str, float]:
    """Each channel's summed share of the events, which is 0 for one that is in none."""
    shares: defaultdict[str, float] = defaultdict(float)
    for event in events:
        for channel in event.channels:
            shares[channel.name] += channel.share
    return shares
