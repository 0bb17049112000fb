"""A key's life in Bytewax: admitted or refused, saved and restored, swept, and at last expired."""

import numpy as np
from bytewax.operators import StatefulBatchLogic

from connectors.errors import UserError, halts_on_error, log
from connectors.records import (
    ABSENT,
    POSITION_BYTES,
    Fetched,
    Position,
    Rejection,
    UnusableError,
    key_text,
)
from dataflows.pipeline import handover
from dataflows.pipeline.batches import Batch, Expiry, Mail, Sweep
from dataflows.pipeline.clocks import CONFIRMING_RECORDS, Clocks
from dataflows.pipeline.intervals import Intervals
from dataflows.pipeline.key_state import KeyNotes, load_key, save_key
from dataflows.pipeline.key_stream import KeyStream
from dataflows.pipeline.keys import Keys, Output
from dataflows.pipeline.routing import Router
from dataflows.pipeline.silence import Mark, Scene, Silence
from dataflows.pipeline.tally import Tally
from dataflows.pipeline.timing import END_OF_TIME, Timing
from gsr_core import Detector, StateError

Item = Batch | Rejection | Sweep | Expiry | Mail
Addressed = tuple[str, Item]
"""With the text that Bytewax routes it by."""


def is_idle(notes: KeyNotes, time: int, limit: int) -> bool:
    return notes.seen != ABSENT and time - notes.seen > limit


def may_be_freed(notes: KeyNotes, time: int, limit: int) -> bool:
    has_business = notes.doubted or (notes.intervals and notes.intervals.open)
    is_owed_an_event = notes.silence and not notes.silence.is_settled
    return is_idle(notes, time, limit) and not has_business and not is_owed_an_event


class KeyLogic(StatefulBatchLogic[Item, Output, bytes]):
    _stream: KeyStream
    """Unset while the key has no state."""

    @halts_on_error
    def __init__(self, keys: Keys, saved: bytes | None) -> None:
        self._keys = keys
        if saved is not None:
            self._resume(saved)

    def _resume(self, saved: bytes) -> None:
        try:
            self._stream = stream = KeyStream(self._keys, *load_key(saved))
        except StateError as error:
            raise UserError(str(error)) from None
        _bring_up_to_date(stream)
        self._keys.live[stream.notes.key] = stream
        self._ask_for_a_sweep(ABSENT)

    @halts_on_error
    def on_batch(self, values: list[Item]) -> tuple[list[Output], bool]:
        keys, out = self._keys, list[Output]()
        for item in values:
            if isinstance(item, Batch):
                keys.tally.bytes_handled += item.size
                keys.tally.arrivals += item.length
                self._arrive(item, out)
            elif isinstance(item, Rejection):
                keys.tally.bytes_handled += item.size
                self._note_rejection(item, out)
            elif isinstance(item, Mail):
                keys.on_mail(item)
            elif not self._is_alive:
                continue
            elif isinstance(item, Sweep):
                self._sweep(item.time, out)
            elif may_be_freed(self._stream.notes, item.time, keys.timing.expiry):
                self._expire(out)
        return out, self.RETAIN if self._is_alive else self.DISCARD

    @halts_on_error
    def on_eof(self) -> tuple[list[Output], bool]:
        """A live job ends only to go on later."""
        out: list[Output] = []
        if self._keys.is_replay and self._is_alive:
            self._sweep(END_OF_TIME, out)
            self._take_doubted(self._stream.notes, out)
        return out, self.RETAIN if self._is_alive else self.DISCARD

    def snapshot(self) -> bytes:
        saved = save_key(self._stream.notes, self._stream.detector)
        self._keys.on_saved(len(saved))
        return saved

    def as_history(self, latest: int) -> tuple[bytes, bytes] | None:
        """The key, and a state from which it can go on in a topic. `latest` is its last time."""
        if not self._is_alive:
            return None
        if self._keys.timing.every:  # The last interval stays open, for the topic to complete.
            self._close_intervals(latest, [])
        notes = self._stream.notes
        notes.learned_until = notes.seen = latest
        notes.last, notes.events, notes.rejections, notes.rejected_at = b"", 0, 0, b""
        notes.recent_events = {
            index: (id_, False) for index, (id_, _) in notes.recent_events.items()
        }
        return notes.key, self.snapshot()

    @property
    def _is_alive(self) -> bool:
        return hasattr(self, "_stream")

    def _admit(self, key: bytes) -> bool:
        if not self._is_alive and len(self._keys.live) < self._keys.max_keys:
            self._keys.tally.new_keys += 1
            if saved := handover.state_of(key, self._keys):
                self._resume(saved)
            else:
                self._begin(KeyNotes(key))
        return self._is_alive

    def _begin(self, notes: KeyNotes) -> None:
        notes.generation = self._keys.generation
        self._stream = KeyStream(self._keys, notes, Detector(self._keys.settings))
        self._keys.live[notes.key] = self._stream

    def _expire(self, out: list[Output]) -> None:
        stream = self._stream
        error = UnusableError("wrong_shape", "its key expired before its channels were known")
        for held in stream.notes.held:
            stream.reject(held, 0, error, out)
        self._keys.tally.expired_keys += 1
        del self._keys.live[stream.notes.key], self._stream

    def _note_rejection(self, rejection: Rejection, out: list[Output]) -> None:
        if not self._admit(rejection.key or b""):
            out.append(rejection)
            return
        self._stream.pass_on(rejection, out)
        notes = self._stream.notes
        if not notes.trail and not notes.held and not notes.doubted and notes.born == ABSENT:
            # It has nothing to lose, so when it expires need not be the same in every run.
            notes.last = rejection.position.packed()
            notes.seen = self._keys.time_of(rejection.position.partition)

    def _arrive(self, batch: Batch, out: list[Output]) -> None:
        keys, every = self._keys, self._keys.timing.every
        if keys.on_arrived:
            keys.on_arrived(batch)
        if not self._admit(batch.key):
            error = UnusableError("too_many_keys", f"max_keys is {keys.max_keys:,}")
            sources = {p[:2]: (v, p) for v, p in map(batch.source, range(batch.length))}
            out += [error.rejection(batch.key, *source) for source in sources.values()]
            return
        notes = self._stream.notes
        if notes.learned_until != ABSENT or (notes.trail and not notes.last):
            if not (unseen := handover.unseen(self._stream, batch)):
                return
            batch = unseen
        if not every:
            keys.check_order(notes, batch)
        notes.last = batch.positions[-POSITION_BYTES:]
        if not every:
            self._receive_between_silences(batch, out)
        else:
            notes.intervals = notes.intervals or Intervals(every)
            for i in notes.intervals.add(batch):
                error = UnusableError("late", "its interval was closed while its partition idled")
                self._stream.reject(batch, i, error, out)
            if Position.at(notes.last, 0).partition == ABSENT:  # in files each key has its own time
                passed = int.from_bytes(batch.times[-8:], "little", signed=True)
                self._close_intervals(passed - keys.timing.lateness, out)
        if keys.timing.needs_watermark:
            self._ask_for_a_sweep(ABSENT)

    def _sweep(self, time: int, out: list[Output]) -> None:
        keys = self._keys
        if keys.timing.every:
            self._close_intervals(time, out)
            time -= time % keys.timing.every
        notes = self._stream.notes
        if notes.silence:
            scene = Scene(notes.key, keys.timing, keys.activity, keys.topics)
            for event in notes.silence.judge(min(time, END_OF_TIME - 1), scene):
                keys.report(event, notes, out)
        self._ask_for_a_sweep(time + max(keys.timing.every - 1, 0))

    def _ask_for_a_sweep(self, passed: int) -> None:
        notes, timing, due = self._stream.notes, self._keys.timing, END_OF_TIME
        if notes.intervals and notes.intervals.open:
            due = (min(notes.intervals.open) + 1) * timing.every
        if notes.silence:
            due = min(due, notes.silence.due(passed, timing))
        if due < END_OF_TIME:
            self._keys.agenda.remind(notes.key, due)

    def _close_intervals(self, before: int, out: list[Output]) -> None:
        notes = self._stream.notes
        if notes.intervals and (rows := notes.intervals.close(notes.key, before)):
            self._receive_between_silences(rows, out)

    def _receive_between_silences(self, batch: Batch, out: list[Output]) -> None:
        limit = self._keys.timing.silent_after
        if not limit:
            self._receive_between_lives(batch, out)
            return
        moments = np.maximum(batch.stamps, np.frombuffer(batch.times, "<i8"))
        leaps = np.flatnonzero(np.abs(np.diff(moments.astype(float))) > limit) + 1
        for start, end in zip([0, *leaps.tolist()], [*leaps.tolist(), len(moments)], strict=True):
            first = Mark(int(moments[start]), self._next_index, Position.at(batch.positions, start))
            self._receive_between_lives(batch.part(start, end), out)
            position = Position.at(batch.positions, end - 1)
            last = Mark(int(moments[end - 1]), max(self._next_index - 1, 0), position)
            notes = self._stream.notes
            if first.moment != ABSENT:
                notes.silence = notes.silence or Silence()
                notes.silence.hear(first, last, limit)

    @property
    def _next_index(self) -> int:
        return self._stream.next_index + len(self._stream.notes.doubted)

    def _receive_between_lives(self, batch: Batch, out: list[Output]) -> None:
        """A key's life ends when its partition's time has run on by the expiry without it.

        That time follows a leap only after a few records. So where the key's own time leaps, its
        records wait until they prove to be after a pause, or to come from a wrong clock.
        """
        keys, notes, limit = self._keys, self._stream.notes, self._keys.timing.expiry
        if not limit:
            notes.seen = ABSENT
            self._take_doubted(notes, out)
            self._stream.receive(batch, out)
            return
        stamps, times, start = batch.stamps.tolist(), np.frombuffer(batch.times, "<i8").tolist(), 0
        partition = Position.at(batch.positions, -1).partition
        keys.times[partition] = max(keys.times[partition], times[-1])
        if notes.born == ABSENT and not self._next_index:
            notes.born, notes.seen = stamps[0], ABSENT
        for i, (stamp, time) in enumerate(zip(stamps, times, strict=True)):
            old, latest = self._stream.notes, max(stamp, time)
            if old.doubted or is_idle(old, latest, limit):
                if start < i:
                    self._stream.receive(batch.part(start, i), out)
                start = i + 1
                old.doubted.append(batch.part(i, i + 1).bare())
                if is_idle(old, time, limit):
                    log.warning("the key %r was idle, and starts afresh", key_text(batch.key))
                    self._expire(out)
                    born = Position.at(old.doubted[0].positions, 0).timestamp
                    new = KeyNotes(batch.key, born=born, last=old.last)
                    new.intervals, new.silence = old.intervals, old.silence
                    self._begin(new)
                elif len(old.doubted) < CONFIRMING_RECORDS:
                    continue
                self._take_doubted(old, out)
            notes = self._stream.notes
            notes.seen = latest if time != ABSENT else max(latest, notes.seen)
        if start < len(stamps):
            self._stream.receive(batch.part(start, len(stamps)), out)

    def _take_doubted(self, holder: KeyNotes, out: list[Output]) -> None:
        if holder.doubted:
            waiting, holder.doubted = holder.doubted, []
            for reading in waiting:
                self._stream.receive(reading, out)


def _bring_up_to_date(stream: KeyStream) -> None:
    """A stored key meets this run's settings."""
    keys, notes = stream.keys, stream.notes
    if notes.generation != keys.generation:
        stream.start_afresh()
        if notes.intervals and notes.intervals.every != keys.timing.every:
            notes.intervals = None
    elif stream.detector.settings != keys.settings:  # They differ in adjustable ones alone.
        stream.detector = Detector.from_bytes(stream.detector.to_bytes(), keys.settings)
    if notes.layout is not None:
        stream.follow_settings()
    if not keys.timing.silent_after:
        notes.silence = None
    if notes.undecoded:
        values, positions, _ = zip(*notes.undecoded, strict=True)
        places = np.frombuffer(b"".join(positions), "<i8").reshape(-1, 3)
        decoded = keys.decoder.decode(Fetched([notes.key] * len(values), [*values], places))
        routed = Router(keys.decoder.format, Tally(), Clocks(Timing())).route(decoded)
        notes.doubted = [item.bare() for _, item in routed if isinstance(item, Batch)]
        notes.undecoded = []
