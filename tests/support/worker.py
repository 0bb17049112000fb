"""The dataflow's middle, driven by hand."""

from collections import defaultdict

import numpy as np
from msgspec.msgpack import decode, encode

from connectors.events import Event
from connectors.formats import Format, make_decoder
from connectors.records import ABSENT, Fetched
from dataflows.engine.side_step import RowLogic
from dataflows.engine.side_table import Write
from dataflows.pipeline.event_time.partition_clock import PartitionClock, PartitionClocks
from dataflows.pipeline.event_time.timing import END_OF_TIME, Timing
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.key.logic import KeyLogic
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.routing import NO_KEY, Router
from dataflows.pipeline.tally import Tally
from gsr_core import Settings


class Worker:
    """Does what Bytewax would, and fires timers or restarts whenever asked."""

    def __init__(self, chosen=None, timing=None, partitions=1, **options):
        self.timing, self.tally, self.partitions = Timing(**timing or {}), Tally(), partitions
        self.events, self.rejected, self.rows = [], [], defaultdict(list)
        self.offsets, self.logics = [0] * partitions, {}
        self.weeks, self.week_rows, self._noticed = {}, {}, set()
        self.router = Router(Format(), self.tally, PartitionClocks(self.timing))
        self.restart(chosen, **options)

    def restart(self, chosen=None, **options):
        """With the settings as they were, unless any are given."""
        if chosen or options or not self.logics:
            self._chosen, self._options = chosen or {}, options
        self.snapshot()
        return self.resume()

    def resume(self):
        """From the last snapshot."""
        self.router.format = Format(has_intervals=bool(self.timing.every), **self._chosen)
        options = {"settings": Settings(), **self._options}
        decoder = make_decoder(self.router.format)
        self.keys = Keys(decoder=decoder, tally=self.tally, timing=self.timing, **options)
        clocks, self.router.rulebook = self.router.clocks, self.keys.rulebook
        clocks.partitions = decode(encode(clocks.partitions), type=dict[int, PartitionClock])
        self._advance(ABSENT)
        self.keys.on_taken = lambda taken: self.rows[taken.key].extend(taken.rows.tolist())
        self.logics = {name: KeyLogic(self.keys, self.stored[name]) for name in self.logics}
        self.weeks = {key: RowLogic(self.keys.weeks, row) for key, row in self.week_rows.items()}
        return self

    def load(self, keys, clocks, offset):
        """Go on from stored keys and partitions' clocks, at this offset of the only partition."""
        self.stored, self.logics = keys, dict.fromkeys(keys)
        self.router.clocks.partitions, self.offsets = clocks, [offset]
        return self.resume()

    def snapshot(self, is_a_stop=False):
        """Bytewax writes a week's row only if that step has had an item, or at a stop."""
        if is_a_stop:
            for logic in self.logics.values():
                self._take(logic.on_eof()[0])
            for week in self.weeks.values():
                assert week.on_eof()[1] == week.RETAIN
        self.stored = {name: logic.snapshot() for name, logic in self.logics.items()}
        written = {*self.weeks} if is_a_stop else self._noticed & {*self.weeks}
        self.week_rows |= {key: self.weeks[key].snapshot() for key in written}
        self._noticed = set()
        return sum(map(len, (*self.stored.values(), *(self.week_rows[key][1] for key in written))))

    def retime(self, timing):
        self.timing = self.router.clocks.timing = Timing(**timing)
        return self.restart()

    def feed(self, values, key=b"key", stamps=None, partition=0):
        """`key` is one for all, or a list. `stamps` are Kafka's timestamps."""
        offsets = np.arange(len(values)) + self.offsets[partition]
        self.offsets[partition] += len(values)
        stamps = offsets if stamps is None else np.array(stamps, np.int64)
        positions = np.column_stack([0 * offsets + partition, offsets, stamps])
        keys = key if isinstance(key, list) else [key] * len(values)
        decoded = self.keys.adviser.decode(Fetched(keys, list(values), positions))
        self._deliver(self.router.route(decoded))
        return self

    def fire_timers(self, behind=None):
        """`behind` are the partitions that have not been read to their ends: all by default."""
        behind = range(self.partitions) if behind is None else behind
        self._advance(min(map(self.router.clocks.time_of, behind), default=END_OF_TIME))
        while fired := self.keys.timers.fire(self.keys.watermark):
            self._deliver(fired)
        return self

    def finish(self):
        self.keys.is_replay = True
        self._advance(END_OF_TIME)
        for logic in self.logics.values():
            self._take(logic.on_eof()[0])
        return self

    def alarms(self):
        return [event.detected.index for event in self.events]

    def starts(self):
        return [(event.change.index, event.channels[0].name) for event in self.events]

    def layout(self, key=b"key"):
        return self.keys.live[key].notes.layout

    def _advance(self, time):
        partitions = {p: clock.progress for p, clock in self.router.clocks.partitions.items()}
        self.keys.watermark = Watermark(self.timing, time, partitions)

    def _deliver(self, items):
        for name, item in items:
            if name == NO_KEY:
                self.rejected.append(item)
                continue
            logic = self.logics.get(name) or self.logics.setdefault(name, KeyLogic(self.keys, None))
            outputs, is_gone = logic.on_batch([item])
            self._take(outputs)
            if is_gone:
                del self.logics[name]

    def _take(self, outputs):
        for output in outputs:
            if not isinstance(output, Write):
                (self.events if isinstance(output, Event) else self.rejected).append(output)
                continue
            self._noticed.add(key := output.key)
            if self.weeks.setdefault(key, RowLogic(self.keys.weeks, None)).on_batch([output])[1]:
                del self.weeks[key]
                self.week_rows.pop(key, None)
