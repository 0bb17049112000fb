"""Adapts a stored key to this run's settings, and migrates what an earlier version stored."""

import numpy as np

from connectors.records import ABSENT, Fetched, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.arrivals import Arrival
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.key_clock import KeyClock
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.key import channels
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.routing import Router
from dataflows.pipeline.tally import Tally


def update_channels(key: LiveKey) -> None:
    """Follow --relearn, and other choices of fields, counters and sums."""
    shared, notes = key.shared, key.notes
    if notes.generation != shared.generation:
        channels.start_afresh(key)
    if notes.layout is not None:
        channels.follow_settings(key)
    if notes.intervals:
        notes.intervals.follow_settings(shared.sums, shared.holds)


def update_event_time(key: LiveKey) -> None:
    """Follow other settings of time. This leaves the detector packed."""
    shared, notes = key.shared, key.notes
    is_relearning = notes.generation != shared.generation
    if is_relearning and notes.intervals and notes.intervals.every != shared.timing.every:
        notes.intervals = None
    if not shared.timing.silent_after:
        notes.silence = None
    is_still_in_history = notes.learned_until != ABSENT and notes.life is None
    if shared.timing.needs_clocks and notes.last and not is_still_in_history:
        _start_clocks(notes, shared.watermark)
    if notes.undecoded:
        values, positions, _ = zip(*notes.undecoded, strict=True)
        places = np.frombuffer(b"".join(positions), "<i8").reshape(-1, 3)
        decoded = shared.decoder.decode(Fetched([notes.key] * len(values), [*values], places))
        routed = Router(shared.decoder.format, Tally(), PartitionClocks(Timing())).route(decoded)
        notes.old_held_back = [item.bare() for _, item in routed if isinstance(item, Batch)]
        notes.undecoded = []


def _start_clocks(notes: KeyNotes, watermark: Watermark) -> None:
    """A key that its partition's clock has not seen counts as seen when that clock began."""
    partition, _, stamp = Position.at(notes.last, 0)
    first = Arrival.before_any_clock(partition, stamp)

    def is_stale(seen: Arrival | None) -> bool:
        return seen is None or seen.elapsed > watermark.elapsed(seen.partition)

    if notes.life is None or is_stale(notes.life.last):
        notes.life = Life(first)
    for gap in notes.silence.gaps[-1:] if notes.silence else ():
        if is_stale(gap.before.stored_arrival):
            gap.before = gap.before._replace(stored_arrival=None)
    if (intervals := notes.intervals) and intervals.open and not intervals.clocks:
        # Version 2 judged all keys by their partition's time, and kept no clock of a key's own.
        intervals.clocks[partition] = KeyClock(first, jump=stamp)
