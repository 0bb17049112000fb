"""A key's channels as they come and go, and the rows that its detector takes."""

import time
from collections.abc import Collection, Sequence

import numpy as np

from connectors.errors import log
from connectors.records import POSITION_BYTES, Layout, key_text, names_of, width
from dataflows.pipeline import counters
from dataflows.pipeline.key_state import KeyNotes
from dataflows.pipeline.keys import Keys, Output, Taken
from dataflows.pipeline.layouts import Fitted
from dataflows.pipeline.local_time import local_seconds
from dataflows.pipeline.wording import word_event
from gsr_core import Detector
from gsr_core.compiled import Floats

REVIEW_ROWS = 5000
"""A named channel with no number from one multiple of this to the next is dropped."""


class Channels:
    __slots__ = ("detector", "keys", "notes")

    def __init__(self, keys: Keys, notes: KeyNotes, detector: Detector) -> None:
        self.keys, self.notes, self.detector = keys, notes, detector

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.notes.layout or ())

    @property
    def counter_columns(self) -> list[int]:
        table = self._table()
        return np.flatnonzero(table[counters.MODE] >= counters.RECOGNISED).tolist()

    def start_afresh(self) -> None:
        """Forget the layout and the detector, and go on counting."""
        notes = self.notes
        notes.first_index += self.detector.count
        notes.generation = self.keys.generation
        notes.layout, notes.strays, notes.trail = None, 0, b""
        notes.newcomers, notes.unseen, notes.counters, notes.recent_events = {}, None, None, {}
        self.detector = Detector(self.keys.settings)

    def begin(self, layout: Layout, rising: Collection[str]) -> None:
        self.notes.layout = layout
        self._keep(counters.new_table(self.names, rising, self.keys.counters))
        self._announce_counters(self.counter_columns)

    def rearrange(self, names: Sequence[str], rising: Collection[str] = ()) -> None:
        """What is known of the channels that stay is kept."""
        notes, places = self.notes, {name: c for c, name in enumerate(self.names)}
        sources = [places.get(name, -1) for name in names]
        table = counters.new_table(names, rising, self.keys.counters)
        table = np.where(np.less(sources, 0), table, self._table()[:, sources])
        unseen = set(notes.unseen or ())
        notes.unseen = notes.unseen and [c for c, source in enumerate(sources) if source in unseen]
        notes.layout = tuple(names)
        self._keep(table)
        self.detector.rearrange(sources)
        self.keys.tally.rearranged_keys += 1

    def follow_settings(self) -> None:
        """For a key that was stored under other choices of fields and counters."""
        names = self.names
        kept = self.keys.kept(names)
        if not kept:
            self.start_afresh()
            return
        if len(kept) < len(names):
            self.rearrange([names[c] for c in kept])
        table, chosen = self._table(), self.keys.counters
        if chosen:
            modes = counters.new_table(self.names, (), chosen)[counters.MODE]
            is_stale = table[counters.MODE] != modes
        else:
            is_stale = (table[counters.MODE] == counters.GIVEN) | (self.notes.counters is None)
        if is_stale.any():
            before, wanted = self.counter_columns, counters.new_table(self.names, (), chosen)
            self._keep(np.where(is_stale, wanted, table))
            self._read_anew(before)

    def take(self, fitted: Fitted, positions: bytes, out: list[Output]) -> None:
        """Its ordinary rows, which must not go past the next review."""
        notes, rows, start = self.notes, fitted.rows[: fitted.ordinary], 0
        if notes.unseen != []:
            absent = np.flatnonzero(np.isnan(rows).all(axis=0)).tolist()
            notes.unseen = absent if notes.unseen is None else sorted({*absent} & {*notes.unseen})
        while notes.counters and start < len(rows):
            table, rest = self._table(), rows[start:]
            modes, first = table[counters.MODE].copy(), self.detector.count
            count = counters.convert(rest, fitted.lasts[start:], fitted.times[start:], first, table)
            if self.keys.settings.missing == "reject":
                np.nan_to_num(rest, copy=False)  # a counter's first increase, or one at a reset
            end = start + count
            self._scan(rest[:count], positions[start * POSITION_BYTES : end * POSITION_BYTES], out)
            if modes.tobytes() != table[counters.MODE].tobytes():
                self._keep(table)
                self._read_anew(np.flatnonzero(modes >= counters.RECOGNISED).tolist())
            start = end
        if start < len(rows):
            self._scan(
                rows[start:], positions[start * POSITION_BYTES : len(rows) * POSITION_BYTES], out
            )
        if self.detector.count % REVIEW_ROWS == 0:
            self._review()

    def _scan(self, rows: Floats, positions: bytes, out: list[Output]) -> None:
        keys, notes, detector = self.keys, self.notes, self.detector
        first, imputed = detector.count, detector.imputed
        began = time.perf_counter() if detector.phase != "scanning" else None
        zone = keys.decoder.format.zone
        times = local_seconds(positions, zone) if keys.settings.calendar else None
        if keys.on_taken:
            changes, scores = detector.trace(rows, times)
        else:
            changes, scores = detector.update(rows, times), rows
        if began is not None:
            keys.tally.calibration_seconds += time.perf_counter() - began
        keys.tally.records += len(rows)
        keys.tally.imputed += detector.imputed - imputed
        notes.trail += positions
        events = []
        for change in changes:
            row = rows[change.detected_index - first]
            event = word_event(
                change, row, notes, detector.count, self.counter_columns, keys.topics
            )
            is_written = keys.report(event, notes, out)
            recent = [*notes.recent_events.items(), (change.detected_index, (event.id, is_written))]
            closable = detector.open_changes | {later.closes for later in changes}
            notes.recent_events = {index: noted for index, noted in recent if index in closable}
            events.append(event)
        if keys.on_taken and notes.layout:
            index = notes.first_index + first
            keys.on_taken(Taken(notes.key, index, notes.layout, rows, positions, scores, events))
        notes.trail = notes.trail[-keys.settings.reach * POSITION_BYTES :]

    def _review(self) -> None:
        notes, names = self.notes, self.names
        gone, notes.unseen, notes.newcomers = set(notes.unseen or ()), None, {}
        if 0 < len(gone) < len(names) and self.keys.reshape_after and notes.layout == names:
            self.keys.announce("has lost", notes.key, tuple(names[c] for c in sorted(gone)))
            self.rearrange([name for c, name in enumerate(names) if c not in gone])

    def _read_anew(self, counters_before: list[int]) -> None:
        """What the detector has learned of a total says nothing of its increases."""
        now = self.counter_columns
        if changed := set(now) ^ set(counters_before):
            self.detector.rearrange([-1 if c in changed else c for c in range(len(self.names))])
            self._announce_counters(sorted(changed & set(now)))
            for c in sorted(changed - set(now)):
                log.debug("%r of %r is no counter", self.names[c], key_text(self.notes.key))

    def _announce_counters(self, columns: list[int]) -> None:
        if columns:
            names = tuple(self.names[c] for c in columns)
            self.keys.announce(
                "has counters, read as increases (see --counters)", self.notes.key, names
            )

    def _table(self) -> Floats:
        if not self.notes.counters:
            return np.zeros((counters.ROWS, width(self.notes.layout or 0)))
        return np.frombuffer(self.notes.counters).reshape(counters.ROWS, -1)

    def _keep(self, table: Floats) -> None:
        self.notes.counters = bytearray(table.tobytes() if table[counters.MODE].any() else b"")
