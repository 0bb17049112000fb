"""One key's life in the dataflow: decode its records, run its detector, and word its events."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from bytewax.operators import StatefulBatchLogic

from connectors.errors import UserError, halts_on_error, log
from connectors.events import Event, MovedChannel, Place, stable_id
from connectors.formats import Decoder, Format
from connectors.formats.packed import PackedDecoder
from connectors.records import (
    ABSENT,
    POSITION_BYTES,
    Batch,
    Layout,
    Position,
    Rejection,
    UnusableError,
    key_text,
)
from dataflows import layouts
from dataflows.key_state import KeyNotes, load_key, save_key
from dataflows.tally import Tally
from gsr_core import Change, Detector, Settings, StateError
from gsr_core.compiled import Floats
from gsr_core.rows import MAX_MAGNITUDE

Output = Event | Rejection

# Changes are placed within the longest window, or within this many rows if that is shorter.
_SHORTEST_TRAIL = 40


class Sweep(NamedTuple):
    """Tells a key to go, unless a record has arrived since `last`."""

    last: bytes


class Taken(NamedTuple):
    """Rows that a detector has taken, for a replay to score and draw."""

    key: bytes
    first_index: int
    layout: Layout
    rows: Floats
    positions: bytes
    scores: Floats


@dataclass
class Keys:
    """What the keys of one process share."""

    settings: Settings
    decoder: Decoder
    tally: Tally
    max_keys: int = 1_000_000
    reshape_after: int = 100
    idle_milliseconds: int | None = None
    generation: int = 0
    on_arrived: Callable[[Batch], None] | None = None
    on_taken: Callable[[Taken], None] | None = None
    live: dict[bytes, "KeyLogic"] = field(default_factory=dict)
    recent_times: defaultdict[int, deque[int]] = field(
        default_factory=lambda: defaultdict(lambda: deque(maxlen=16))
    )
    """Per partition, the times of the latest batches; kept only where keys expire."""

    @halts_on_error
    def build(self, saved: bytes | None) -> "KeyLogic":
        if saved is None:
            return KeyLogic(self, KeyNotes(generation=self.generation), Detector(self.settings))
        try:
            logic = KeyLogic(self, *load_key(saved))
        except StateError as error:
            raise UserError(str(error)) from None
        if logic.notes.generation != self.generation:
            logic.start_afresh()
        self.live[logic.notes.key] = logic
        return logic

    def decoder_for(self, names: tuple[str, ...] | None) -> Decoder:
        if names is None:
            return self.decoder
        return PackedDecoder(Format(name="float64", max_channels=len(names)), names)


class KeyLogic(StatefulBatchLogic[Batch | Sweep, Output, bytes]):
    """Whatever it does depends on the records alone, never on where a batch ends."""

    def __init__(self, keys: Keys, notes: KeyNotes, detector: Detector) -> None:
        self._keys, self.notes, self.detector = keys, notes, detector

    @halts_on_error
    def on_batch(self, values: list[Batch | Sweep]) -> tuple[list[Output], bool]:
        keys, out = self._keys, list[Output]()
        for batch in values:
            if isinstance(batch, Sweep):
                if batch.last == self.notes.last and keys.live.pop(self.notes.key, None):
                    self._expire(out)
                continue
            keys.tally.bytes_handled += sum(map(len, batch.values)) + len(batch.positions)
            if batch.key not in keys.live:
                self.notes.key = batch.key
                if len(keys.live) >= keys.max_keys:
                    error = UnusableError("too_many_keys", f"max_keys is {keys.max_keys:,}")
                    for i, value in enumerate(batch.values):
                        self._reject(value, _slice(batch.positions, i, i + 1), error, out)
                    continue
                keys.live[batch.key] = self
            if keys.on_arrived:
                keys.on_arrived(batch)
            if keys.idle_milliseconds is None:
                self._receive(batch, out)
            else:
                self._receive_between_gaps(batch, keys.idle_milliseconds, out)
        return out, self.RETAIN if self.notes.key in keys.live else self.DISCARD

    def snapshot(self) -> bytes:
        return save_key(self.notes, self.detector)

    def start_afresh(self) -> None:
        """Forget the layout and the detector, and go on counting."""
        notes = self.notes
        notes.first_index += self.detector.count
        notes.generation = self._keys.generation
        notes.layout, notes.stray_layout, notes.strays, notes.trail = None, None, 0, b""
        self.detector = Detector(self._keys.settings)

    def _expire(self, out: list[Output]) -> None:
        error = UnusableError("wrong_shape", "its key expired before its channels were known")
        for value, position, _ in self.notes.held:
            self._reject(value, position, error, out)
        self._keys.tally.expired_keys += 1
        self.notes = KeyNotes(self.notes.key, self._keys.generation)
        self.detector = Detector(self._keys.settings)

    def _receive_between_gaps(self, batch: Batch, idle: int, out: list[Output]) -> None:
        """A long gap in a key's own times ends its life, whether or not a sweep came in time."""
        positions = np.frombuffer(batch.positions, "<i8").reshape(-1, 3)
        stamps = positions[:, 2].tolist()
        previous = Position.at(self.notes.last, 0).timestamp if self.notes.last else ABSENT
        gaps = [
            i
            for i, (before, now) in enumerate(zip([previous, *stamps], stamps, strict=False))
            if before != ABSENT and now - before > idle
        ]
        for part, (start, end) in enumerate(zip([0, *gaps], [*gaps, len(stamps)], strict=True)):
            if part:
                self._expire(out)
            if start < end:
                if not self.notes.last:
                    self.notes.born = stamps[start]
                own = _slice(batch.positions, start, end)
                self._receive(batch._replace(values=batch.values[start:end], positions=own), out)
        self._keys.recent_times[int(positions[-1, 0])].append(stamps[-1])

    def _receive(self, batch: Batch, out: list[Output]) -> None:
        notes, decoder = self.notes, self._keys.decoder_for(batch.names)
        if notes.last and not notes.last.startswith(batch.positions[:8]):
            self._keys.tally.partition_changes += 1
            log.warning(
                "the key %r arrives on several partitions, so its order is undefined: "
                "partition the topic by key",
                key_text(notes.key),
            )
        notes.last = batch.positions[-POSITION_BYTES:]
        start = 0
        while start < len(batch.values):
            rest = batch.values[start:] if start else batch.values
            positions = batch.positions[start * POSITION_BYTES :]
            if notes.layout is None:
                start += self._hold(rest[0], positions[:POSITION_BYTES], batch.names, out)
                continue
            rows = decoder.decode_alike(rest, notes.layout)
            if rows is not None and self._take(rows, positions, out):
                notes.strays = 0
                return
            start += self._take_one_by_one(rest, positions, decoder, out)

    def _hold(
        self, value: bytes, position: bytes, names: tuple[str, ...] | None, out: list[Output]
    ) -> int:
        """Keep a key's first records until they agree, so that one odd record decides nothing."""
        notes, readings = self.notes, []
        candidates, notes.held = [*notes.held, (value, position, names)], []
        for held in candidates:
            try:
                reading = self._keys.decoder_for(held[2]).decode(held[0])
                self._check(np.frombuffer(reading.numbers))
            except UnusableError as error:
                self._reject(held[0], held[1], error, out)
            else:
                readings.append(reading)
                notes.held.append(held)
        # Names that were chosen, or that head a file's columns, need no second opinion.
        is_given = readings and (names or self._keys.decoder.format.fields)
        notes.layout = readings[-1].layout if is_given else layouts.agreed_layout(readings)
        if notes.layout is not None:
            candidates, notes.held = notes.held, []
            for held in candidates:
                self._take_one_by_one(
                    [held[0]], held[1], self._keys.decoder_for(held[2]), out, False
                )
        return 1

    def _take_one_by_one(
        self,
        values: list[bytes],
        positions: bytes,
        decoder: Decoder,
        out: list[Output],
        may_reshape: bool = True,
    ) -> int:
        """The slow way. Returns how many it dealt with: fewer than all if the layout was given up."""
        notes, rows, taken = self.notes, list[Any](), list[bytes]()
        assert notes.layout is not None
        done = len(values)
        for i, value in enumerate(values):
            position, reading = _slice(positions, i, i + 1), None
            try:
                reading = decoder.decode(value)
                row, other = layouts.fit(reading, notes.layout)
                if self._outvotes(other, len(rows)) and may_reshape:
                    done = i
                    break
                self._check(row)
            except UnusableError as error:
                is_stray = reading is not None and error.reason == "wrong_shape"
                if (
                    reading
                    and is_stray
                    and self._outvotes(reading.layout, len(rows))
                    and may_reshape
                ):
                    done = i
                    break
                self._reject(value, position, error, out)
            else:
                rows.append(row)
                taken.append(position)
                if other:
                    self._keys.tally.unknown_fields += 1
                    log.warning(
                        "the key %r has new fields, which are left out", key_text(notes.key)
                    )
        if rows:
            self._take(np.array(rows), b"".join(taken), out)
        if done < len(values):
            self._keys.tally.reshaped_keys += 1
            log.warning("the key %r has other channels now, and learns afresh", key_text(notes.key))
            self.start_afresh()
        return done

    def _outvotes(self, other: Layout | None, waiting: int) -> bool:
        """Count a record for another layout; say whether that layout has now come to stay."""
        notes = self.notes
        if other is None:
            notes.strays = 0
            return False
        # Named records differ in their gaps, so any with unknown fields count together.
        kind = other if isinstance(other, int) else ()
        notes.strays = notes.strays + 1 if kind == notes.stray_layout else 1
        notes.stray_layout = kind
        limit = self._keys.reshape_after
        return limit > 0 and notes.strays > min(limit, self.detector.count + waiting)

    def _check(self, row: Any) -> None:
        if (np.abs(row) > MAX_MAGNITUDE).any():
            raise UnusableError("not_finite", f"a value is infinite or beyond ±{MAX_MAGNITUDE:g}")
        if self._keys.settings.missing == "reject" and np.isnan(row).any():
            raise UnusableError("missing_value", "a value is missing, and missing is set to reject")

    def _take(self, rows: Floats, positions: bytes, out: list[Output]) -> bool:
        """Give rows to the detector. False if it refuses one of them, and so takes none."""
        keys, notes, detector = self._keys, self.notes, self.detector
        assert notes.layout is not None
        first, imputed = detector.count, detector.imputed
        began = time.perf_counter() if detector.phase != "scanning" else None
        try:
            changes, scores = (
                detector.trace(rows) if keys.on_taken else (detector.update(rows), rows)
            )
        except ValueError:
            return False
        if began is not None:
            keys.tally.calibration_seconds += time.perf_counter() - began
        keys.tally.records += len(rows)
        keys.tally.imputed += detector.imputed - imputed
        if keys.on_taken:
            index = notes.first_index + first
            keys.on_taken(Taken(notes.key, index, notes.layout, rows, positions, scores))
        trail = notes.trail + positions
        for change in changes:
            out.append(
                self._event(change, notes.layout, rows[change.detected_index - first], trail)
            )
        kept = max(keys.settings.windows[-1], _SHORTEST_TRAIL)
        notes.trail = trail[-kept * POSITION_BYTES :]
        return True

    def _event(self, change: Change, layout: Layout, row: Floats, trail: bytes) -> Event:
        notes = self.notes
        notes.events += 1
        self._keys.tally.events += 1

        def place(index: int) -> Place:
            return Place.of(
                notes.first_index + index, Position.at(trail, index - self.detector.count)
            )

        detected = place(change.detected_index)
        # The values tell apart two runs that began at different offsets and raise at one index.
        with np.errstate(over="ignore"):
            values = np.sort(row[~np.isnan(row)].astype("<f4") + np.float32(0)).tobytes()
        return Event(
            id=stable_id(notes.key, notes.born, detected.index, change.kind, values),
            key=notes.key,
            kind=change.kind,
            detected=detected,
            change=place(change.change_index),
            window=change.window,
            statistic=change.statistic,
            threshold=change.threshold,
            channels=[
                MovedChannel(layouts.channel_name(layout, c.index), c.share, c.before, c.after)
                for c in change.channels
            ],
        )

    def _reject(
        self, value: bytes, position: bytes, error: UnusableError, out: list[Output]
    ) -> None:
        self.notes.rejections += 1
        self.notes.last_rejection = error.detail
        where = Position.at(position, 0)
        out.append(Rejection(self.notes.key, value, where, error.reason, error.detail))


def _slice(positions: bytes, start: int, end: int) -> bytes:
    return positions[start * POSITION_BYTES : end * POSITION_BYTES]
