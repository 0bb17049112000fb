"""Takes one key's readings through the stages of event time: intervals, silence and expiry."""

from collections.abc import Iterable, Iterator

from connectors.errors import log
from connectors.events import Event
from connectors.records import ABSENT, Position, UnusableError, key_text
from connectors.times import duration_text
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.agenda import AT_ONCE, Wish
from dataflows.pipeline.event_time.expiry import Life, Rebirth
from dataflows.pipeline.event_time.frontier import Frontier
from dataflows.pipeline.event_time.intervals import Filled, Intervals, Refusal, Rows, SetBack
from dataflows.pipeline.event_time.lanes import MOST_INTERVALS_AHEAD
from dataflows.pipeline.event_time.sightings import sightings_of
from dataflows.pipeline.event_time.silence import NOTHING_OFF, Off, Scene, Silence
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.rows.stream import KeyStream
from dataflows.pipeline.rows.wording import off_names


class TimedKey(KeyStream):
    __slots__ = ()

    def arrive(self, batch: Batch, out: list[Output]) -> None:
        notes, timing = self.notes, self.keys.timing
        if not timing.needs_clocks:
            self._release(out)
            notes.life = None
            self.receive(batch, out)
        elif not timing.every:
            self._through_silence([batch], out)
        else:
            notes.intervals = notes.intervals or self.keys.new_intervals()
            self._through_silence(self._through_intervals(notes.intervals, batch, out), out)

    def sweep(self, frontier: Frontier, out: list[Output]) -> bool:
        """Do what needs no further reading of the key. Returns whether its life is over."""
        key, intervals = self.notes.key, self.notes.intervals
        if intervals:
            self._through_silence(intervals.sweep(key, frontier), out)
        self._sweep_silence(frontier, out)
        if not self._may_expire or self._wait_for_expiry(frontier):
            return False
        self.finish(frontier, out)
        self._end_life(out)
        return True

    def finish(self, frontier: Frontier, out: list[Output]) -> None:
        """No reading will follow."""
        if intervals := self.notes.intervals:
            self._through_silence(intervals.finish(self.notes.key, frontier), out)
        self._sweep_silence(frontier, out)
        self._release(out)

    def wishes(self, frontier: Frontier) -> Iterator[Wish]:
        """When a sweep would next have something to do."""
        notes = self.notes
        if notes.intervals:
            yield from notes.intervals.wishes(notes.key, frontier)
        if notes.silence:
            yield from notes.silence.wishes(notes.key, frontier, self._is_away)
        if self._may_expire:
            yield self._wait_for_expiry(frontier) or AT_ONCE

    def hand_over(self, latest: int) -> None:
        """From files to a topic, which may complete the interval of their last time."""
        if intervals := self.notes.intervals:
            self._through_silence(
                intervals.close_until(self.notes.key, latest, self.keys.timing), []
            )
            intervals.drop_strays(self.notes.key, after=latest)
            # The time between the files and the topic is not known to have been idle.
            intervals.lanes, intervals.last_read = {}, None
        self._release([])
        # Absence is measured by a partition's clock, which has not seen the key yet.
        self.notes.life = self.notes.silence = None

    def note_repeat(self, reading: Batch) -> None:
        """The history's last reading has come in the topic. The key's absence counts from here."""
        notes, timing = self.notes, self.keys.timing
        if notes.intervals:
            notes.intervals.note_repeat(reading, timing)
        elif timing.needs_clocks:
            notes.life = Life(sightings_of(reading)[0])
            if timing.silent_after:
                notes.silence = Silence.since(reading, self.next_index - 1)

    @property
    def _is_away(self) -> bool:
        return not (self.notes.intervals and self.notes.intervals.is_waiting)

    @property
    def _may_expire(self) -> bool:
        return bool(self.keys.timing.expiry and self.notes.life and self._is_away)

    def _wait_for_expiry(self, frontier: Frontier) -> Wish | None:
        notes, limit = self.notes, frontier.timing.expiry
        lanes = notes.intervals.lanes.values() if notes.intervals else ()
        sightings = [notes.life.last if notes.life else None, *(lane.last for lane in lanes)]
        wishes = (frontier.wait_for_absence(notes.key, each, limit) for each in sightings if each)
        return next(filter(None, wishes), None)

    def _through_intervals(
        self, intervals: Intervals, batch: Batch, out: list[Output]
    ) -> Iterator[Rows]:
        timing = self.keys.timing
        for item in intervals.add(batch, timing):
            if isinstance(item, Refusal):
                detail = f"its key has {MOST_INTERVALS_AHEAD} intervals open in the future"
                if item.reason == "late":
                    lateness = duration_text(timing.lateness)
                    detail = f"it is over {lateness} behind its key's newest: see --lateness"
                self.reject(batch, item.reading, UnusableError(item.reason, detail), out)
            elif isinstance(item, SetBack):
                self.keys.tally.clocks_set_back += 1
                message = "the clock of the key %r has gone back by %s, and is followed"
                log.warning(message, key_text(batch.key), duration_text(item.by))
            else:
                yield item

    def _through_silence(self, batches: Iterable[Rows], out: list[Output]) -> None:
        for rows in batches:
            if isinstance(rows, Filled):
                if not (self.notes.life and self.notes.life.doubted):  # They would overtake those.
                    self.detector.ignore_gaps(rows.rows.length)
                    self.receive(rows.rows, out)
                continue
            if self.notes.learned_until != ABSENT and _is_from_a_file(rows):
                # The history's last interval, to which the topic added nothing. No partition's
                # clock has seen it, so no absence can be measured from it.
                self.receive(rows.part(0, 1), out)
                if rows.length == 1:
                    continue
                rows = rows.part(1, rows.length)
            if not self.keys.timing.silent_after:
                self._through_expiry(rows, out)
                continue
            silence = self.notes.silence = self.notes.silence or Silence()
            for item in silence.watch(rows, self._next_row, self._off, self._scene):
                if isinstance(item, Event):
                    self.keys.report(item, self.notes, out)
                else:
                    self._through_expiry(item, out)

    def _sweep_silence(self, frontier: Frontier, out: list[Output]) -> None:
        if self.notes.silence:
            for event in self.notes.silence.sweep(frontier, self._is_away, self._scene):
                self.keys.report(event, self.notes, out)

    def _through_expiry(self, rows: Batch, out: list[Output]) -> None:
        notes, limit = self.notes, self.keys.timing.expiry
        if notes.doubted:
            self._release(out)
        if not (self._next_row() and notes.life):
            notes.life = Life()
            if limit and not self.next_index:
                notes.born = int(rows.stamps[0])
        for item in notes.life.follow(rows, limit):
            if isinstance(item, Rebirth):
                self._begin_life(item.stamp, out)
            else:
                self.receive(item, out)

    def _release(self, out: list[Output]) -> None:
        notes = self.notes
        waiting, notes.doubted = notes.doubted, []
        for rows in (*waiting, *(notes.life.release() if notes.life else ())):
            self.receive(rows, out)

    def _end_life(self, out: list[Output]) -> None:
        for held in self.notes.held:
            detail = "its key expired before its channels were known"
            self.reject(held, 0, UnusableError("wrong_shape", detail), out)
        self.keys.tally.expired_keys += 1

    def _begin_life(self, born: int, out: list[Output]) -> None:
        old = self.notes
        log.warning("the key %r was idle, and starts afresh", key_text(old.key))
        self._end_life(out)
        self.notes = new = KeyNotes(old.key, self.keys.generation, born=born, last=old.last)
        new.intervals, new.silence, new.life = old.intervals, old.silence, old.life
        self.detector = self.keys.new_detector(old.key)

    def _next_row(self) -> int:
        return self.next_index + len(self.notes.life.doubted if self.notes.life else ())

    def _off(self) -> Off:
        if not self.notes.recent_events:  # Nothing is open, so the detector need not be unpacked.
            return NOTHING_OFF
        off = self.detector.off
        return Off(tuple(off_names(self.notes, off)), len(off))

    @property
    def _scene(self) -> Scene:
        return Scene(self.notes.key, self.keys.timing, self.keys.topics)


def _is_from_a_file(rows: Batch) -> bool:
    """Whether the first of them is."""
    return Position.at(rows.positions, 0).partition == ABSENT
