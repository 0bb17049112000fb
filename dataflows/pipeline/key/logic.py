"""A key's life in Bytewax: it is admitted or refused, saved and restored, and at last expired."""

from bytewax.operators import StatefulBatchLogic

from connectors.errors import UserError, halts_on_error
from connectors.records import ABSENT, POSITION_BYTES, Rejection, UnusableError
from dataflows.engine.side_table import Write
from dataflows.pipeline.batches import Batch, Mail
from dataflows.pipeline.event_time.arrivals import Arrival
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.watermark import AT_ONCE, Watermark
from dataflows.pipeline.key import handover, resuming, timers
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Keys, Output
from dataflows.pipeline.key.state import EXPIRED, KeyNotes, load_key
from dataflows.pipeline.stages import windowing
from gsr_core import StateError

Item = Batch | Rejection | Watermark | Mail
Addressed = tuple[str, Item]
"""An item, with the key that Bytewax routes it by."""


class KeyLogic(StatefulBatchLogic[Item, Output | Write, bytes]):
    _key: LiveKey
    """Unset while the key has no state."""

    @halts_on_error
    def __init__(self, shared: Keys, saved: bytes | None) -> None:
        self._shared = shared
        self._are_channels_outdated = False
        self._is_history_spent = saved == EXPIRED
        """Whether the key has expired after starting from `--history`, and must not again."""
        if saved:
            self._resume(saved)

    def _resume(self, saved: bytes) -> None:
        try:
            self._key = live = LiveKey(self._shared, *load_key(saved))
        except StateError as error:
            raise UserError(str(error)) from None
        resuming.update_event_time(live)
        self._are_channels_outdated = True
        key = live.notes.key
        self._shared.live[key] = live
        if live.notes.silence and not self._shared.rulebook.watches(key):
            # A key that is not watched cannot be silent. The timer has this change stored.
            live.notes.silence = None
            self._shared.timers.set(key, AT_ONCE)
        self._set_timers()

    def _update_channels(self) -> None:
        """This may unpack the detector, which must wait until the job has resumed the calendars."""
        if self._are_channels_outdated:
            self._are_channels_outdated = False
            resuming.update_channels(self._key)

    @halts_on_error
    def on_batch(self, values: list[Item]) -> tuple[list[Output | Write], bool]:
        self._update_channels()
        shared = self._shared
        out: list[Output] = []
        writes: list[Write] = []
        for item in values:
            if isinstance(item, Batch):
                shared.tally.bytes_handled += item.size
                shared.tally.arrivals += item.length
                self._arrive(item, out)
            elif isinstance(item, Rejection):
                shared.tally.bytes_handled += item.size
                self._note_rejection(item, out)
            elif isinstance(item, Mail):
                shared.on_mail(item)
            elif self._is_alive and timers.on_watermark(self._key, item, out):
                writes += self._expire()
        if not self._is_alive:
            return [*out, *writes], self._fate_without_state
        self._set_timers()
        return [*out, *writes, *self._key.week_writes()], self.RETAIN

    @halts_on_error
    def on_eof(self) -> tuple[list[Output | Write], bool]:
        if not self._is_alive:
            return [], self._fate_without_state
        self._update_channels()
        out: list[Output] = []
        if self._shared.is_replay:  # A live job ends only to go on later.
            timers.flush(self._key, self._shared.watermark, out)
        return [*out, *self._key.week_writes(is_last=True)], self.RETAIN

    def snapshot(self) -> bytes:
        saved = self._key.saved() if self._is_alive else EXPIRED
        self._shared.on_saved(len(saved))
        return saved

    def as_history(self, latest: int) -> tuple[bytes, bytes] | None:
        """The key, and a state from which it can go on in a topic. `latest` is its last time."""
        if not self._is_alive:
            return None
        handover.leave_history(self._key, latest)
        notes = self._key.notes
        notes.learned_until = latest
        notes.last, notes.events, notes.rejections, notes.rejected_at = b"", 0, 0, b""
        notes.recent_events = {
            index: (id_, False) for index, (id_, _) in notes.recent_events.items()
        }
        return notes.key, self.snapshot()

    @property
    def _is_alive(self) -> bool:
        return hasattr(self, "_key")

    @property
    def _fate_without_state(self) -> bool:
        return self.RETAIN if self._is_history_spent else self.DISCARD

    def _expire(self) -> list[Write]:
        key, history = self._key.notes.key, self._shared.history
        deletions = [Write(key, None)] if self._key.week.has_row else []
        self._is_history_spent = bool(history and history.state_of(key))
        del self._shared.live[key], self._key
        return deletions

    def _admit(self, key: bytes) -> bool:
        if not self._is_alive and len(self._shared.live) < self._shared.max_keys:
            self._shared.tally.new_keys += 1
            self._shared.note_new_key(key)
            if not self._is_history_spent and (saved := handover.state_of(key, self._shared)):
                self._resume(saved)
                self._update_channels()
            else:
                notes = KeyNotes(key, self._shared.generation)
                self._key = LiveKey(self._shared, notes, self._shared.new_detector(key))
                self._shared.live[key] = self._key
        return self._is_alive

    def _note_rejection(self, rejection: Rejection, out: list[Output]) -> None:
        if not self._admit(rejection.key or b""):
            out.append(rejection)
            return
        self._key.write_dead_letter(rejection, out)
        notes = self._key.notes
        has_readings = self._key.next_index or notes.intervals or notes.old_held_back
        if not has_readings and notes.born == ABSENT:
            # The key has no state to lose, so its expiry need not be the same in every run.
            notes.last, partition = rejection.position.packed(), rejection.position.partition
            elapsed = self._shared.watermark.elapsed(partition)
            notes.life = Life(Arrival(partition, ABSENT, elapsed=elapsed))

    def _arrive(self, batch: Batch, out: list[Output]) -> None:
        shared = self._shared
        if shared.on_arrived:
            shared.on_arrived(batch)
        if not self._admit(batch.key):
            error = UnusableError("too_many_keys", f"max_keys is {shared.max_keys:,}")
            sources = {p[:2]: (v, p) for v, p in map(batch.source, range(batch.length))}
            out += [error.rejection(batch.key, *source) for source in sources.values()]
            shared.tally.turned_away += batch.length
            return
        notes = self._key.notes
        has_only_history = notes.recent_positions and not notes.last
        is_from_history = notes.learned_until != ABSENT or has_only_history
        runs = handover.unseen(self._key, batch) if is_from_history else (batch,)
        for readings in runs:
            notes = self._key.notes  # A key that starts afresh gets new ones.
            if not shared.timing.every:
                shared.check_order(notes, readings)
            notes.last = readings.positions[-POSITION_BYTES:]
            windowing.receive(self._key, readings, out)

    def _set_timers(self) -> None:
        shared = self._shared
        if shared.timing.needs_clocks and not shared.reads_files:
            for timer in timers.next_timers(self._key, shared.watermark):
                shared.timers.set(self._key.notes.key, timer)
