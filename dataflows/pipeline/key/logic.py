"""A key's life in Bytewax: admitted or refused, saved and restored, swept, and at last expired."""

from bytewax.operators import StatefulBatchLogic

from connectors.errors import UserError, halts_on_error
from connectors.records import ABSENT, POSITION_BYTES, Rejection, UnusableError
from dataflows.engine.side_table import Write
from dataflows.pipeline.batches import Batch, Mail
from dataflows.pipeline.event_time.agenda import AT_ONCE
from dataflows.pipeline.event_time.expiry import Life
from dataflows.pipeline.event_time.frontier import Frontier
from dataflows.pipeline.event_time.sightings import Sighting
from dataflows.pipeline.key import handover, resuming
from dataflows.pipeline.key.shared import Keys, Output
from dataflows.pipeline.key.stages import TimedKey
from dataflows.pipeline.key.state import EXPIRED, KeyNotes, load_key
from gsr_core import StateError

Item = Batch | Rejection | Frontier | Mail
Addressed = tuple[str, Item]
"""With the text that Bytewax routes it by."""


class KeyLogic(StatefulBatchLogic[Item, Output | Write, bytes]):
    _stream: TimedKey
    """Unset while the key has no state."""

    @halts_on_error
    def __init__(self, keys: Keys, saved: bytes | None) -> None:
        self._keys = keys
        self._are_channels_outdated = False
        self._is_history_spent = saved == EXPIRED
        if saved:
            self._resume(saved)

    def _resume(self, saved: bytes) -> None:
        try:
            self._stream = stream = TimedKey(self._keys, *load_key(saved))
        except StateError as error:
            raise UserError(str(error)) from None
        resuming.update_event_time(stream)
        self._are_channels_outdated = True
        key = stream.notes.key
        self._keys.live[key] = stream
        if stream.notes.silence and not self._keys.rulebook.watches(key):
            # It is not silent, now or when it is watched again. A sweep has that stored.
            stream.notes.silence = None
            self._keys.agenda.remind(key, AT_ONCE)
        self._ask_for_a_sweep()

    def _update_channels(self) -> None:
        """This may unpack the detector, whose week is not to be had while the job resumes."""
        if self._are_channels_outdated:
            self._are_channels_outdated = False
            resuming.update_channels(self._stream)

    @halts_on_error
    def on_batch(self, values: list[Item]) -> tuple[list[Output | Write], bool]:
        self._update_channels()
        keys = self._keys
        out: list[Output] = []
        writes: list[Write] = []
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
            elif self._is_alive and self._stream.sweep(item, out):
                writes += self._expire()
        if not self._is_alive:
            return [*out, *writes], self._fate_without_state
        self._ask_for_a_sweep()
        return [*out, *writes, *self._stream.week_writes()], self.RETAIN

    @halts_on_error
    def on_eof(self) -> tuple[list[Output | Write], bool]:
        if not self._is_alive:
            return [], self._fate_without_state
        self._update_channels()
        out: list[Output] = []
        if self._keys.is_replay:  # A live job ends only to go on later.
            self._stream.finish(self._keys.frontier, out)
        return [*out, *self._stream.week_writes(is_last=True)], self.RETAIN

    def snapshot(self) -> bytes:
        saved = self._stream.saved() if self._is_alive else EXPIRED
        self._keys.on_saved(len(saved))
        return saved

    def as_history(self, latest: int) -> tuple[bytes, bytes] | None:
        """The key, and a state from which it can go on in a topic. `latest` is its last time."""
        if not self._is_alive:
            return None
        self._stream.hand_over(latest)
        notes = self._stream.notes
        notes.learned_until = latest
        notes.last, notes.events, notes.rejections, notes.rejected_at = b"", 0, 0, b""
        notes.recent_events = {
            index: (id_, False) for index, (id_, _) in notes.recent_events.items()
        }
        return notes.key, self.snapshot()

    @property
    def _is_alive(self) -> bool:
        return hasattr(self, "_stream")

    @property
    def _fate_without_state(self) -> bool:
        return self.RETAIN if self._is_history_spent else self.DISCARD

    def _expire(self) -> list[Write]:
        key, history = self._stream.notes.key, self._keys.history
        deletions = [Write(key, None)] if self._stream.week.has_row else []
        self._is_history_spent = bool(history and history.state_of(key))
        del self._keys.live[key], self._stream
        return deletions

    def _admit(self, key: bytes) -> bool:
        if not self._is_alive and len(self._keys.live) < self._keys.max_keys:
            self._keys.tally.new_keys += 1
            self._keys.note_new_key(key)
            if not self._is_history_spent and (saved := handover.state_of(key, self._keys)):
                self._resume(saved)
                self._update_channels()
            else:
                notes = KeyNotes(key, self._keys.generation)
                self._stream = TimedKey(self._keys, notes, self._keys.new_detector(key))
                self._keys.live[key] = self._stream
        return self._is_alive

    def _note_rejection(self, rejection: Rejection, out: list[Output]) -> None:
        if not self._admit(rejection.key or b""):
            out.append(rejection)
            return
        self._stream.pass_on(rejection, out)
        notes = self._stream.notes
        if not (
            self._stream.next_index or notes.intervals or notes.doubted or notes.born != ABSENT
        ):
            # It has nothing to lose, so when it expires need not be the same in every run.
            notes.last, partition = rejection.position.packed(), rejection.position.partition
            elapsed = self._keys.frontier.elapsed(partition)
            notes.life = Life(Sighting(partition, ABSENT, elapsed=elapsed))

    def _arrive(self, batch: Batch, out: list[Output]) -> None:
        keys = self._keys
        if keys.on_arrived:
            keys.on_arrived(batch)
        if not self._admit(batch.key):
            error = UnusableError("too_many_keys", f"max_keys is {keys.max_keys:,}")
            sources = {p[:2]: (v, p) for v, p in map(batch.source, range(batch.length))}
            out += [error.rejection(batch.key, *source) for source in sources.values()]
            keys.tally.turned_away += batch.length
            return
        notes = self._stream.notes
        is_from_history = notes.learned_until != ABSENT or (notes.trail and not notes.last)
        runs = handover.unseen(self._stream, batch) if is_from_history else (batch,)
        for readings in runs:
            notes = self._stream.notes  # A key that starts afresh gets new ones.
            if not keys.timing.every:
                keys.check_order(notes, readings)
            notes.last = readings.positions[-POSITION_BYTES:]
            self._stream.arrive(readings, out)

    def _ask_for_a_sweep(self) -> None:
        keys = self._keys
        if keys.timing.needs_clocks and not keys.reads_files:
            for wish in self._stream.wishes(keys.frontier):
                keys.agenda.remind(self._stream.notes.key, wish)
