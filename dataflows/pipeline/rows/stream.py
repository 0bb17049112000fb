"""One key's readings on their way to its channels. Nothing here depends on where a batch ends."""

import itertools

import numpy as np

from connectors.errors import log
from connectors.names import abridge
from connectors.records import Layout, Rejection, UnusableError, key_text, names_of
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.rows import layouts
from dataflows.pipeline.rows.channels import Channels
from dataflows.pipeline.rows.roster import REVIEW_ROWS

_MOST_CELLS = 2**20  # fitted at once


class KeyStream(Channels):
    __slots__ = ()

    @property
    def next_index(self) -> int:
        return self.notes.first_index + self.detector.count + len(self.notes.held)

    def receive(self, batch: Batch, out: list[Output], may_reshape: bool = True) -> None:
        notes, start = self.notes, 0
        count = reach = batch.length
        while start < count:
            if notes.layout is None:
                self._hold(batch.part(start, start + 1), out)
                start += 1
                continue
            detector = self.detector
            most = min(REVIEW_ROWS - detector.count % REVIEW_ROWS, reach)
            end = min(start + min(most, 1 + _MOST_CELLS // (detector.dimension or 100)), count)
            part = batch.part(start, end)
            fitted = layouts.fit(part, notes.layout)
            if self.keys.settings.missing == "reject":
                gaps = np.isnan(fitted.rows[: fitted.ordinary]).any(axis=1)
                fitted = fitted._replace(ordinary=int(gaps.argmax())) if gaps.any() else fitted
                if fitted.ordinary and notes.roster:
                    notes.roster.newcomers = {}
            if fitted.ordinary:
                notes.strays = 0
                self.take(fitted, part.positions, out)
            start, reach = start + fitted.ordinary, 2 * fitted.ordinary + 1
            if start < end:
                self._take_odd(batch.part(start, start + 1), out, may_reshape)
                start += 1

    def reject(self, batch: Batch, i: int, error: UnusableError, out: list[Output]) -> None:
        """A message is one dead letter, however many of its readings are refused."""
        value, position = batch.source(i)
        self.keys.tally.turned_away += 1
        if (place := position.packed()[:16]) != self.notes.rejected_at:
            self.notes.rejected_at = place
            self.pass_on(error.rejection(self.notes.key, value, position), out)

    def pass_on(self, rejection: Rejection, out: list[Output]) -> None:
        self.notes.rejections += 1
        self.notes.last_rejection = rejection.detail
        out.append(rejection)

    def _hold(self, reading: Batch, out: list[Output]) -> None:
        """Keep a key's first readings until they agree, so that one odd one decides nothing."""
        notes, wordless = self.notes, UnusableError("undecodable", "it holds no numbers")
        if reading.shapes[0].is_text and not notes.held:
            self.reject(reading, 0, wordless, out)
            return
        notes.held.append(reading.bare())
        layout = layouts.agreed_layout(notes.held)
        if layout == ():
            self.reject(notes.held.pop(0), 0, wordless, out)
        elif layout is not None:
            held, notes.held = notes.held, []
            if not isinstance(layout, int):
                layout = layout[: self.keys.decoder.format.max_channels]
            self.keys.announce_layout(notes.key, layout, [each.shapes[0] for each in held])
            rising = {name for each in held for name in each.shapes[0].rising}
            self.begin(*self._take_up_reference(layout, rising, held))
            for each in held:
                self.receive(each, out, may_reshape=False)

    def _take_up_reference(
        self, layout: Layout, rising: set[str], held: list[Batch]
    ) -> tuple[Layout, set[str]]:
        """Let the detector start from the key's reference. Returns its channels and counters."""
        keys, key = self.keys, self.notes.key
        settings, *_, reference = keys.policy(key)
        if reference is None:
            return layout, rising
        if not isinstance(layout, int):  # A field that is null from the start is missing.
            fields = (name for each in held for name in names_of(each.shapes[0].layout))
            layout = tuple(dict.fromkeys([*layout, *filter(reference.has, fields)]))
        own, others = abridge(names_of(layout)), abridge(reference.channels)
        if not (match := reference.match(layout)):
            problem = "has the channels %s, and %s has %s: it learns from its own records"
            keys.warn_of_mismatch(problem, key, own, reference.name, others)
            return layout, rising
        if sorted(match.columns) != list(range(len(reference.channels))):
            problem = "has the channels %s, and %s has %s: only those in both are compared"
            keys.warn_of_mismatch(problem, key, own, reference.name, others)
        self.detector = reference.detector(match, settings, keys.category_columns(layout))
        return layout, rising | match.counters

    def _take_odd(self, reading: Batch, out: list[Output], may_reshape: bool) -> None:
        notes, shape = self.notes, reading.shapes[0]
        assert notes.layout is not None
        if not layouts.is_comparable(shape.layout, notes.layout):
            if may_reshape and self._has_come_to_stay(shape.layout):
                self.keys.tally.reshaped_keys += 1
                log.warning("the key %r has other channels, and learns afresh", key_text(notes.key))
                self.start_afresh()
                self._hold(reading, out)
            else:
                given, own = map(layouts.describe, (shape.layout, notes.layout))
                error = UnusableError("wrong_shape", f"it has {given}, and its key has {own}")
                self.reject(reading, 0, error, out)
            return
        notes.strays = 0
        self._admit_newcomers(reading)
        fitted = layouts.fit(reading, notes.layout)._replace(ordinary=1)
        if not reading.latest and not layouts.has_any_of(shape, notes.layout):
            error = UnusableError("wrong_shape", "it has none of its key's fields")
            self.reject(reading, 0, error, out)
        elif self.keys.settings.missing == "reject" and np.isnan(fitted.rows).any():
            self.reject(reading, 0, UnusableError("missing_value", "a value is missing"), out)
        else:
            self.take(fitted, reading.positions, out)

    def _admit_newcomers(self, reading: Batch) -> None:
        notes, keys, names, shape = self.notes, self.keys, self.names, reading.shapes[0]
        known, numbers = set(names), reading.floats
        filled = itertools.compress(names_of(shape.layout), ~np.isnan(numbers))
        new = [name for name in filled if name not in known]
        if not new:
            return
        needed = min(keys.reshape_after + 1, layouts.HEARD_RECORDS)
        # A count's first reading is news already.
        at_once = self.counts_among(new, shape) if keys.reshape_after else set()
        if not keys.reshape_after:
            log.warning("new fields of the key %r are left out", key_text(notes.key))
        elif joining := self.roster.greet(new, self.detector.count, needed, at_once):
            self.turn_over(joining, shape)
        keys.tally.unknown_fields += self.names is names or not set(new) <= set(self.names)

    def _has_come_to_stay(self, layout: Layout) -> bool:
        """Count strays in a row. A young key gives way as soon as they outnumber its records."""
        notes, limit = self.notes, self.keys.reshape_after
        length = layout if isinstance(layout, int) else 0  # named records differ in their gaps
        notes.strays = notes.strays + 1 if length == notes.stray_length else 1
        notes.stray_length = length
        return limit > 0 and notes.strays > min(limit, self.detector.count)
