"""A key's channels as they come and go, and the rows that its detector takes."""

import contextlib
import itertools
import math
import time
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from connectors import times
from connectors.errors import log
from connectors.events import Place
from connectors.formats.texts import Texts, value_names
from connectors.records import POSITION_BYTES, Layout, Position, Shape, key_text, names_of, width
from dataflows.pipeline.key.keeping import KeptKey
from dataflows.pipeline.key.shared import Output, Raised, Taken
from dataflows.pipeline.key.state import Abandoned
from dataflows.pipeline.rows import counters
from dataflows.pipeline.rows.layouts import Fitted
from dataflows.pipeline.rows.local_time import local_seconds
from dataflows.pipeline.rows.roster import REVIEW_ROWS, Roster
from dataflows.pipeline.rows.wording import word_abandoned, word_event
from gsr_core import Change
from gsr_core.compiled import Floats
from gsr_core.monitor import NO_SCORES, SuppressedAlarm

_RENAMING_ROWS = 100  # For so long after other settings, a new name may be an old series'.
_STALE_CHECK_ROW = 400
_REFRESHES_AN_INTERVAL = 3
_ALL_GAUGES = np.empty(0)


class Channels(KeptKey):
    __slots__ = ()

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.notes.layout or ())

    @property
    def counter_columns(self) -> list[int]:
        return counters.columns_in(self._table()[counters.MODE])

    @property
    def counter_names(self) -> list[str]:
        return [self.names[c] for c in self.counter_columns]

    @property
    def roster(self) -> Roster:
        notes = self.notes
        notes.roster = notes.roster or Roster.full(len(self.names), self.detector.count)
        return notes.roster

    def start_afresh(self) -> None:
        """Forget the layout and the detector, and go on counting."""
        notes = self.notes
        notes.first_index += self.detector.count
        notes.generation = self.keys.generation
        notes.layout, notes.strays, notes.trail = None, 0, b""
        notes.roster, notes.counters, notes.renamed_at, notes.quotes = None, None, 0, []
        with self._noting_abandoned_events():
            self.detector = self.keys.new_detector(notes.key)

    def begin(self, layout: Layout, rising: Collection[str]) -> None:
        self.notes.layout = layout
        self.notes.naming = self.keys.naming
        self._keep(self._new_table(self.names, rising))
        self._announce_counters(self.counter_columns)
        self._mark_categories()

    def _mark_categories(self) -> None:
        layout = self.notes.layout or 0
        with self._noting_abandoned_events():
            self.detector.set_categories(self.keys.category_columns(layout), width(layout))

    def rearrange(
        self, names: Sequence[str], rising: Collection[str] = (), anew: Collection[int] = ()
    ) -> None:
        """What is known of the channels that stay is kept, unless they are to be read `anew`."""
        notes, places = self.notes, {name: c for c, name in enumerate(self.names) if c not in anew}
        sources = [places.get(name, -1) for name in names]
        table = self._new_table(names, rising)
        table = np.where(np.less(sources, 0), table, self._table()[:, sources])
        self.roster.rearrange(names, sources, self.detector.count)
        notes.layout = tuple(names)
        self._keep(table)
        with self._noting_abandoned_events():
            self.detector.rearrange(sources)
        self._mark_categories()
        self.keys.tally.rearranged_keys += 1

    def counts_among(self, names: Sequence[str], shape: Shape) -> set[str]:
        """Those of these new channels that count something, and so were 0 while absent."""
        if not self._knows_what_is_absent:
            return set()
        may_count = counters.may_be_counters(self._new_table(names, shape.rising))
        return {*itertools.compress(names, may_count)} | ({*names} & {*shape.increments})

    @property
    def _knows_what_is_absent(self) -> bool:
        """Before that, a new channel may only be one that it had not come to see."""
        watched_from = max(self.detector.settings.warmup, self.notes.renamed_at)
        return self.detector.count >= watched_from

    def turn_over(self, joining: Sequence[str], shape: Shape | None = None) -> None:
        """Drop the channels that have gone, and add as many of `joining` as there is room for.

        `shape` is that of the reading which brought those.
        """
        keys, key, names = self.keys, self.notes.key, self.names
        gone = self.roster.gone(self.detector.count, is_crowded=bool(joining))
        kept = [name for c, name in enumerate(names) if c not in gone]
        room = max(keys.decoder.format.max_channels - len(kept), 0)
        if len(joining) > room:
            message = "new fields of the key %r are left out: see --max-channels"
            log.warning(message, key_text(key))
        if joining := joining[:room]:
            keys.announce("has gained", key, tuple(joining))
        if joining or (gone and kept):
            if gone:
                keys.announce("has lost", key, tuple(names[c] for c in sorted(gone)))
            self.rearrange([*kept, *joining], shape.rising if shape else ())
        if joining and shape and self._knows_what_is_absent:
            self._start_at_zero(range(len(kept), len(self.names)), shape.increments)

    def _start_at_zero(self, born: Sequence[int], increments: Collection[str] = ()) -> None:
        names, counting = self.names, set(self.counter_columns)
        counters.note_births(self._table(), born, self.detector.count)
        counts = [c for c in born if c in counting or names[c] in increments]
        self.detector.assume_constant(counts, 0.0)

    def follow_settings(self) -> None:
        """Adapt a key that was stored under other choices of fields and counters."""
        names, notes = self.names, self.notes
        stored = np.frombuffer(notes.counters or b"").reshape(-1, len(names))
        if len(stored) in counters.OLD_ROWS:
            table = self._new_table(names, ())
            counters.from_old_rows(stored, table, self.detector.count)
            self._keep(table)
        if notes.naming != self.keys.naming:
            notes.naming, notes.renamed_at = self.keys.naming, self.detector.count + _RENAMING_ROWS
        if notes.intervals and notes.intervals.sums != self.keys.sums:
            old, new = ({*counters.among(s, names)} for s in (notes.intervals.sums, self.keys.sums))
            self.rearrange(names, anew=old ^ new)
        kept = self.keys.kept(names)
        if not kept:
            self.start_afresh()
            return
        if len(kept) < len(names):
            self.rearrange([names[c] for c in kept])
        self._mark_categories()
        table, chosen = self._table(), self.keys.counters
        if chosen:
            modes = self._new_table(self.names, ())[counters.MODE]
            is_stale = table[counters.MODE] != modes
        else:
            is_stale = (table[counters.MODE] == counters.GIVEN) | (self.notes.counters is None)
        if is_stale.any():
            before, wanted = self.counter_columns, self._new_table(self.names, ())
            table = np.where(is_stale, wanted, table)
            self._keep(table)
            self._read_anew(before, table)

    def take(self, fitted: Fitted, positions: bytes, out: list[Output]) -> None:
        """Give the ordinary rows to the detector. They must not go past the next review."""
        notes, rows, start = self.notes, fitted.rows[: fitted.ordinary], 0
        count_before = self.detector.count
        if not isinstance(notes.layout, int) and (notes.roster or math.isnan(rows.sum())):
            self.roster.note(rows, self.detector.count)
        while notes.counters and start < len(rows):
            start += self._take_with_counters(fitted, positions, start, out)
        if start < len(rows):
            positions = positions[start * POSITION_BYTES : len(rows) * POSITION_BYTES]
            self._scan(rows[start:], positions, fitted.texts[start : len(rows)], _ALL_GAUGES, out)
        if notes.counters and count_before < _STALE_CHECK_ROW <= self.detector.count:
            self._warn_of_stale_counters()
        if notes.roster and self.detector.count % REVIEW_ROWS == 0 and self.keys.reshape_after:
            self.turn_over(())

    def _take_with_counters(
        self, fitted: Fitted, positions: bytes, start: int, out: list[Output]
    ) -> int:
        """Take the rows from `start` on that are all read in one way. Returns their number."""
        table, rows = self._table(), fitted.rows[start : fitted.ordinary]
        if self.notes.roster:  # Only then has any value been missing.
            rows = rows[: self._start_unread_counters(table, rows)]
        modes, first = table[counters.MODE].copy(), self.detector.count
        lasts, moments = fitted.lasts[start:], fitted.times[start:]
        stamps = np.frombuffer(positions, "<i8")[2 + 3 * start :: 3].astype(np.float64)
        count = counters.convert(rows, lasts, moments, stamps, first, table)
        rows = rows[:count]
        if self.keys.settings.missing == "reject":
            np.nan_to_num(rows, copy=False)  # a counter's first increase, or one at a reset
        positions = positions[start * POSITION_BYTES : (start + count) * POSITION_BYTES]
        self._scan(rows, positions, fitted.texts[start : start + count], modes, out)
        if modes.tobytes() != table[counters.MODE].tobytes():
            self._keep(table)
            self._read_anew(counters.columns_in(modes), table)
        return count

    def _start_unread_counters(self, table: Floats, rows: Floats) -> int:
        """A counter whose column has long been empty is born with its first value.

        Returns how many rows can be taken before that has to be checked again.
        """
        unread = np.flatnonzero(counters.unread(table))
        if not len(unread):
            return len(rows)
        has_value = ~np.isnan(rows[:, unread])
        if not has_value[0].any():
            return int(min(np.flatnonzero(has_value.any(axis=1)), default=len(rows)))
        was_long_empty = table[counters.REST, unread] >= self.detector.settings.warmup
        born = unread[has_value[0] & was_long_empty].tolist()
        if born and self._knows_what_is_absent:
            self._start_at_zero(born)
        return 1

    def _scan(
        self,
        rows: Floats,
        positions: bytes,
        texts: Sequence[Texts],
        modes: Floats,
        out: list[Output],
    ) -> None:
        """`modes` are those in which these rows were read. The table may have newer ones."""
        keys, notes, detector = self.keys, self.notes, self.detector
        first, imputed = detector.count, detector.imputed
        began = time.perf_counter() if detector.phase != "scanning" else None
        seconds = local_seconds(positions, keys.decoder.format.zone)
        scores = np.full(len(rows), np.nan) if keys.on_taken else NO_SCORES
        raised = self._close_abandoned(positions, out) if notes.abandoned and len(rows) else []
        suppressed: list[SuppressedAlarm] = []
        names = value_names(texts) if texts else None
        changes = detector.take(rows, seconds, scores, suppressed if keys.on_taken else None, names)
        if began is not None:
            keys.tally.calibration_seconds += time.perf_counter() - began
        keys.tally.records += len(rows)
        keys.tally.imputed += detector.imputed - imputed
        notes.trail += positions
        if keys.decoder.format.example_field:
            notes.quotes += [each[0] for each in texts] or [""] * len(rows)
        if changes:
            raised += self._report(changes, rows, first, counters.columns_in(modes), out)
        if keys.on_taken and notes.layout:
            index = notes.first_index + first
            suppressed = [each._replace(row=notes.first_index + each.row) for each in suppressed]
            taken = Taken(
                notes.key, index, notes.layout, rows, positions, scores, raised, suppressed
            )
            keys.on_taken(taken._replace(categories=keys.category_columns(notes.layout)))
        notes.trail = notes.trail[-keys.settings.reach * POSITION_BYTES :]
        if notes.quotes:
            notes.quotes = (
                notes.quotes[-keys.settings.reach :] if keys.decoder.format.example_field else []
            )

    def _report(
        self,
        changes: list[Change],
        rows: Floats,
        first: int,
        counting: list[int],
        out: list[Output],
    ) -> list[Raised]:
        """`first` is the detector's index of `rows[0]`."""
        keys, notes, detector, raised = self.keys, self.notes, self.detector, []
        has_conditions = detector.settings.calibration == "adaptive"
        for change in changes:
            row = rows[change.detected_index - first]
            event = word_event(
                change, row, notes, detector.count, counting, keys.topics, has_conditions
            )
            earlier = change.eases if change.closes is None else change.closes
            ended = None if earlier is None else notes.recent_events.get(earlier)
            is_written = keys.report(event, notes, out, ended[1] if ended else None)
            if change.is_alarm:
                notes.recent_events[change.detected_index] = event.id, is_written
            raised.append(Raised(event, ended[0] if ended else None))
        self._forget_closed_events()
        return raised

    def _forget_closed_events(self) -> None:
        notes, still_open = self.notes, self.detector.open_changes
        notes.recent_events = {
            i: noted for i, noted in notes.recent_events.items() if i in still_open
        }

    @contextlib.contextmanager
    def _noting_abandoned_events(self) -> Iterator[None]:
        """Around a change to the detector by which it may stop following channels that are off."""
        notes = self.notes
        was_open = self.detector.open_changes if notes.recent_events else {}
        yield
        still_open = self.detector.open_changes if was_open else {}
        for index, change in was_open.items():
            if index in notes.recent_events and index not in still_open:
                event_id, is_written = notes.recent_events[index]
                notes.abandoned.append(Abandoned(event_id, *change, is_written))
        self._forget_closed_events()

    def _close_abandoned(self, positions: bytes, out: list[Output]) -> list[Raised]:
        notes, detector = self.notes, self.detector
        index = notes.first_index + detector.count
        place = Place.of(index, Position.at(positions, 0), self.keys.topics)
        raised = []
        for abandoned in notes.abandoned:
            event = word_abandoned(abandoned, place, notes, detector.off)
            self.keys.report(event, notes, out, ends_written=abandoned.is_written)
            raised.append(Raised(event, abandoned.event_id))
        notes.abandoned = []
        return raised

    def _read_anew(self, counters_before: list[int], table: Floats) -> None:
        """What the detector has learned of a total says nothing of its increases, unless the
        total stood still."""
        now = self.counter_columns
        if changed := set(now) ^ set(counters_before):
            with self._noting_abandoned_events():
                self.detector.rearrange([-1 if c in changed else c for c in range(len(self.names))])
            self._mark_categories()
            for c in changed:
                if (constant := counters.constant_before(table, c)) is not None:
                    self.detector.assume_constant([c], constant)
            self._announce_counters(sorted(changed & set(now)))
            for c in sorted(changed - set(now)):
                log.debug("%r of %r is no counter", self.names[c], key_text(self.notes.key))

    def _warn_of_stale_counters(self) -> None:
        """Their increases swing between nothing and much, which hides a change of their rate."""
        table = self._table()
        if not (periods := counters.refresh_periods(table)):
            return
        column = max(periods, key=periods.__getitem__)
        if spacing := self.keys.timing.every or round(table[counters.POLL, column]):
            every = times.rounded_up(_REFRESHES_AN_INTERVAL * periods[column] * spacing)
            self.keys.decoder.recommend(
                f"the counter {self.names[column]!r} is refreshed less often than it is read, so "
                f"its rate is hard to see: give --every {times.duration_text(every)}"
            )

    def _announce_counters(self, columns: list[int]) -> None:
        if columns:
            names = tuple(self.names[c] for c in columns)
            self.keys.announce(
                "has counters, read as increases (see --counters)", self.notes.key, names
            )

    def _new_table(self, names: Sequence[str], rising: Collection[str]) -> Floats:
        return counters.new_table(names, rising, self.keys.counters, self.keys.sums)

    def _table(self) -> Floats:
        if not self.notes.counters:
            return np.zeros((counters.ROWS, width(self.notes.layout or 0)))
        return np.frombuffer(self.notes.counters).reshape(counters.ROWS, -1)

    def _keep(self, table: Floats) -> None:
        self.notes.counters = bytearray(table.tobytes() if table[counters.MODE].any() else b"")
