"""A stored key meets this run's settings, and what an earlier version stored is carried over."""

import numpy as np

from connectors.records import ABSENT, Fetched, Position
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.clocks import Clocks
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.frontier import Frontier
from dataflows.pipeline.event_time.lanes import Lane
from dataflows.pipeline.event_time.sightings import Sighting
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.routing import Router
from dataflows.pipeline.rows.stream import KeyStream
from dataflows.pipeline.tally import Tally


def update_channels(stream: KeyStream) -> None:
    """Follow --relearn, and other choices of fields, counters and sums."""
    keys, notes = stream.keys, stream.notes
    if notes.generation != keys.generation:
        stream.start_afresh()
    if notes.layout is not None:
        stream.follow_settings()
    if notes.intervals:
        notes.intervals.follow(keys.sums, keys.holds)


def update_event_time(stream: KeyStream) -> None:
    """Follow other settings of time. This leaves the detector packed."""
    keys, notes = stream.keys, stream.notes
    is_relearning = notes.generation != keys.generation
    if is_relearning and notes.intervals and notes.intervals.every != keys.timing.every:
        notes.intervals = None
    if not keys.timing.silent_after:
        notes.silence = None
    is_still_in_history = notes.learned_until != ABSENT and notes.life is None
    if keys.timing.needs_clocks and notes.last and not is_still_in_history:
        _start_clocks(notes, keys.frontier)
    if notes.undecoded:
        values, positions, _ = zip(*notes.undecoded, strict=True)
        places = np.frombuffer(b"".join(positions), "<i8").reshape(-1, 3)
        decoded = keys.decoder.decode(Fetched([notes.key] * len(values), [*values], places))
        routed = Router(keys.decoder.format, Tally(), Clocks(Timing())).route(decoded)
        notes.doubted = [item.bare() for _, item in routed if isinstance(item, Batch)]
        notes.undecoded = []


def _start_clocks(notes: KeyNotes, frontier: Frontier) -> None:
    """A key that its partition's clock has not seen counts as seen when that clock began."""
    partition, _, stamp = Position.at(notes.last, 0)
    first = Sighting(partition, stamp, stamp, 0, ABSENT, stamp)

    def is_stale(seen: Sighting | None) -> bool:
        return seen is None or seen.elapsed > frontier.elapsed(seen.partition)

    if notes.life is None or is_stale(notes.life.last):
        notes.life = Life(first)
    for gap in notes.silence.gaps[-1:] if notes.silence else ():
        if is_stale(gap.before.sighting):
            gap.before = gap.before._replace(sighting=None)
    if (intervals := notes.intervals) and intervals.open and not intervals.lanes:
        # Version 2 judged all keys by their partition's time, and kept no clock of a key's own.
        intervals.lanes[partition] = Lane(first, leap=stamp)
