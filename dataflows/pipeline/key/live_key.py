"""One key's state in memory: its notes and its detector. The `stages` work on it."""

import numpy as np

from connectors.errors import UserError
from connectors.records import Rejection, UnusableError, names_of, width
from dataflows.engine.side_table import Write
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.key.shared import Keys, Output
from dataflows.pipeline.key.state import KeyNotes, pack, save_key, unpack
from dataflows.pipeline.key.week import Week
from dataflows.pipeline.rows import counters
from gsr_core import Detector, StateError
from gsr_core.compiled import Floats
from gsr_core.monitor import Phase


class LiveKey:
    """After a resume, its detector stays packed until it is needed. So a job with many keys is soon
    reading again, and those that send nothing take little memory."""

    __slots__ = ("_detector", "notes", "shared", "week")

    def __init__(self, shared: Keys, notes: KeyNotes, detector: Detector | bytes) -> None:
        self.shared = shared
        self.notes = notes
        self._detector = detector
        self.week = Week(notes.week)

    @property
    def detector(self) -> Detector:
        if isinstance(self._detector, bytes):
            self._detector = self._unpacked(self._detector)
        return self._detector

    @detector.setter
    def detector(self, detector: Detector) -> None:
        self._detector = detector

    @property
    def phase(self) -> Phase:
        """The metrics' thread asks for this, so it unpacks nothing."""
        if self.notes.generation != self.shared.generation:
            return "warming up"
        detector = self._detector
        return self.notes.phase if isinstance(detector, bytes) else detector.phase

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its channels."""
        return names_of(self.notes.layout or ())

    @property
    def next_index(self) -> int:
        """The index of its next row."""
        return self.notes.first_index + self.detector.count + len(self.notes.held)

    @property
    def is_absent(self) -> bool:
        """Whether none of its readings is waiting in an open interval."""
        return not (self.notes.intervals and self.notes.intervals.has_pending_readings)

    @property
    def counter_table(self) -> Floats:
        """See `rows.counters`. It is a view of the notes, unless all channels are gauges."""
        if not self.notes.counters:
            return np.zeros((counters.ROWS, width(self.notes.layout or 0)))
        return np.frombuffer(self.notes.counters).reshape(counters.ROWS, -1)

    @counter_table.setter
    def counter_table(self, table: Floats) -> None:
        self.notes.counters = bytearray(table.tobytes() if table[counters.MODE].any() else b"")

    @property
    def counter_columns(self) -> list[int]:
        return counters.columns_in(self.counter_table[counters.MODE])

    @property
    def counter_names(self) -> list[str]:
        return [self.names[c] for c in self.counter_columns]

    def reject(self, batch: Batch, i: int, error: UnusableError, out: list[Output]) -> None:
        """Refuse reading `i`. A message is one dead letter, however many of its readings fail."""
        value, position = batch.source(i)
        self.shared.tally.turned_away += 1
        partition_and_offset = position.packed()[:16]
        if partition_and_offset != self.notes.rejected_at:
            self.notes.rejected_at = partition_and_offset
            self.write_dead_letter(error.rejection(self.notes.key, value, position), out)

    def write_dead_letter(self, rejection: Rejection, out: list[Output]) -> None:
        self.notes.rejections += 1
        self.notes.last_rejection = rejection.detail
        out.append(rejection)

    def forget_closed_events(self) -> None:
        notes, still_open = self.notes, self.detector.open_changes
        notes.recent_events = {
            index: noted for index, noted in notes.recent_events.items() if index in still_open
        }

    def week_writes(self, is_last: bool = False) -> list[Write]:
        """The writes that the side table needs now. `is_last` is true at the end of the input."""
        if isinstance(self._detector, bytes):  # The side table still has the row that it resumed.
            return []
        if self.week.is_stale or (is_last and self.week.has_row):
            return [Write(self.notes.key, self.week.new_row(self._detector.week))]
        return []

    def saved(self) -> bytes:
        notes, detector = self.notes, self._detector
        if isinstance(detector, bytes):
            return save_key(notes, detector)
        rest, week = detector.split()
        notes.phase, notes.week = detector.phase, self.week.changes(week)
        saved, notes.week = save_key(notes, pack(rest)), None
        return saved

    def _unpacked(self, packed: bytes) -> Detector:
        shared, notes = self.shared, self.notes
        # Within a generation, the settings can differ only in those that are adjustable.
        is_current = notes.generation == shared.generation
        settings = shared.policy(notes.key).settings if is_current else None
        try:
            detector = unpack(packed, settings)
        except StateError as error:
            raise UserError(str(error)) from None
        if notes.week:
            self.week.restore(notes.week, shared.weeks.take(notes.key), detector.week, notes.key)
            notes.week = None
        return detector
