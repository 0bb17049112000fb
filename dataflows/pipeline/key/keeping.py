"""A key's notes and its detector, which stays packed after a resume until it is needed.

So a job with many keys is soon reading again, and those that send nothing take little memory.
"""

from connectors.errors import UserError
from dataflows.engine.side_table import Write
from dataflows.pipeline.key.shared import Keys
from dataflows.pipeline.key.state import KeyNotes, pack, save_key, unpack
from dataflows.pipeline.key.week import Week
from gsr_core import Detector, StateError
from gsr_core.monitor import Phase


class KeptKey:
    __slots__ = ("_detector", "keys", "notes", "week")

    def __init__(self, keys: Keys, notes: KeyNotes, detector: Detector | bytes) -> None:
        self.keys, self.notes, self._detector = keys, notes, detector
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
        if self.notes.generation != self.keys.generation:
            return "warming up"
        detector = self._detector
        return self.notes.phase if isinstance(detector, bytes) else detector.phase

    def week_writes(self, is_last: bool = False) -> list[Write]:
        """What the side table must be sent now. `is_last` at the end of the input."""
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
        keys, notes = self.keys, self.notes
        # Within a generation, the settings differ in adjustable ones alone.
        settings = keys.policy(notes.key).settings if notes.generation == keys.generation else None
        try:
            detector = unpack(packed, settings)
        except StateError as error:
            raise UserError(str(error)) from None
        if notes.week:
            self.week.restore(notes.week, keys.weeks.take(notes.key), detector.week, notes.key)
            notes.week = None
        return detector
