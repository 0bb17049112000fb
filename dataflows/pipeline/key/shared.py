"""What the keys of one process share."""

import functools
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from connectors.errors import log
from connectors.events import Event
from connectors.formats import Decoder
from connectors.formats.adviser import adviser_of
from connectors.names import abridge, counted
from connectors.records import (
    ABSENT,
    POSITION_BYTES,
    Layout,
    Rejection,
    Shape,
    key_text,
    names_of,
    width,
)
from connectors.sentinels import advice_on, is_sentinel
from dataflows.engine.side_table import SideTable
from dataflows.pipeline.batches import Batch, Mail
from dataflows.pipeline.event_time.intervals import Intervals
from dataflows.pipeline.event_time.timers import Timers
from dataflows.pipeline.event_time.timing import Timing
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.rows.reference import Reference
from dataflows.pipeline.tally import Tally
from dataflows.rules import Rulebook
from gsr_core import Detector, Settings
from gsr_core.change import ROUTINE, SHARE_PATTERNS
from gsr_core.compiled import Floats
from gsr_core.monitor import Phase, SuppressedAlarm

Output = Event | Rejection

_MOST_ANNOUNCED = 10
_MANY_KEYS = 100
_MOST_PADDED = 10_000


class Raised(NamedTuple):
    event: Event
    alarm_id: str | None = None
    """The id of the alarm that it ends or eases. It is written only if that alarm was."""


class Taken(NamedTuple):
    """Rows that a detector has taken, for a replay to score and draw."""

    key: bytes
    first_index: int
    layout: Layout
    rows: Floats
    positions: bytes
    scores: Floats
    raised: Sequence[Raised] = ()
    """The events of these rows, whether or not they were written."""
    suppressed: Sequence[SuppressedAlarm] = ()
    """Their rows are counted like `first_index`."""
    categories: Sequence[int] = ()
    """The columns that hold codes."""


class Policy(NamedTuple):
    """What may differ from key to key."""

    settings: Settings
    min_severity: float = 0.0
    skip_routine: bool = False
    reference: Reference | None = None


class KeyView(Protocol):
    """What the metrics and a replay's summary read of a `LiveKey`."""

    notes: KeyNotes

    @property
    def counter_names(self) -> list[str]: ...

    @property
    def phase(self) -> Phase: ...


class History(Protocol):
    def state_of(self, key: bytes) -> bytes | None: ...

    def some_keys(self) -> list[bytes]: ...


@dataclass
class Keys:
    settings: Settings
    decoder: Decoder
    tally: Tally
    timing: Timing = Timing()  # noqa: RUF009
    counters: tuple[str, ...] = ()
    max_keys: int = 1_000_000
    reshape_after: int = 100
    min_severity: float = 0.0
    skip_routine: bool = False
    rulebook: Rulebook = field(default_factory=Rulebook)
    policies: Sequence[Policy] = ()
    """One for each rule."""
    sums: tuple[str, ...] = ()
    holds: tuple[str, ...] = ()
    generation: int = 0
    history: History | None = None
    reference: Reference | None = None
    topics: list[str] = field(default_factory=list)
    is_replay: bool = False
    reads_files: bool = False
    """Files have no watermark until they end."""
    on_arrived: Callable[[Batch], None] | None = None
    on_taken: Callable[[Taken], None] | None = None
    on_mail: Callable[[Mail], None] = lambda _: None
    on_saved: Callable[[int], None] = lambda _: None
    """Is told the size of each key's snapshot."""
    live: dict[bytes, KeyView] = field(default_factory=dict)
    weeks: SideTable = field(default_factory=SideTable)
    timers: Timers = field(default_factory=Timers)
    _padded: dict[bytes, bytes] = field(default_factory=dict)
    """Keys with spaces around them, by their trimmed form."""
    _announced: set[tuple[str, Layout]] = field(default_factory=set)
    _announcements: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.kept = functools.lru_cache(maxsize=64)(self.decoder.kept)
        self.category_columns = functools.lru_cache(maxsize=64)(self._category_columns)
        self.adviser = adviser_of(self.decoder)
        self.watermark = Watermark(self.timing)
        """The newest. A key decides only by one that is sent to it, after its readings."""

    def policy(self, key: bytes) -> Policy:
        place = self.rulebook.place_of(key) if self.policies else None
        if place is None:
            return Policy(self.settings, self.min_severity, self.skip_routine, self.reference)
        return self.policies[place]

    def _category_columns(self, layout: Layout) -> list[int]:
        return sorted(self.decoder.selection.named("--categories", names_of(layout)))

    def new_detector(self, key: bytes) -> Detector:
        return Detector(self.policy(key).settings)

    def new_intervals(self) -> Intervals:
        return Intervals(self.timing.every, sums=self.sums, holds=self.holds)

    @functools.cached_property
    def naming(self) -> int:
        """A checksum of the settings that name and choose channels. It is 0 if there are none."""
        chosen = self.decoder.format
        settings = chosen.fields, chosen.ignored, chosen.name_fields, chosen.dropped_labels
        return zlib.crc32(repr(settings).encode()) if any(settings) else 0

    def note_new_key(self, key: bytes) -> None:
        """Warn of keys that differ only in spaces.

        Table cells are trimmed, but JSON strings are not.
        """
        trimmed = b"/".join(part.strip() for part in key.split(b"/"))
        if trimmed != key and len(self._padded) < _MOST_PADDED:
            self._padded.setdefault(trimmed, key)
        twins = (self._padded.get(trimmed, key), trimmed if trimmed in self.live else key)
        twin = next((each for each in twins if each != key), None)
        if twin and key_text(key + twin).replace("\t", "").isprintable():
            self.decoder.hint(
                f"the keys {key_text(twin)!r} and {key_text(key)!r} differ only in spaces, and are "
                "watched apart: if they are one, trim them where they are written"
            )

    def report(
        self, event: Event, notes: KeyNotes, out: list[Output], ends_written: bool | None = None
    ) -> bool:
        """Write the event, unless the settings leave it out.

        If it ends or eases an alarm, `ends_written` says whether that was written. It is then
        written just if the alarm was.
        """
        policy = self.policy(event.key)
        is_minor = event.severity < policy.min_severity and event.kind != "silent"
        is_routine = policy.skip_routine and event.seen_before >= ROUTINE
        is_left_out = (is_minor or is_routine) if ends_written is None else not ends_written
        if is_left_out:
            if is_minor:
                self.tally.minor_events += 1
            else:
                self.tally.routine_events += 1
            return False
        out.append(event)
        notes.events += 1
        self.tally.events += 1
        if (
            event.is_alarm
            and event.kind == "mean"
            and event.pattern not in SHARE_PATTERNS
            and is_sentinel((top := event.channels[0]).after)
        ):
            self.decoder.hint(advice_on(top.name, top.after))
        return True

    def check_order(self, notes: KeyNotes, batch: Batch) -> None:
        """Warn of readings that are out of order. Without --every, rows are taken as they come."""
        first, last = batch.positions[:POSITION_BYTES], batch.positions[-POSITION_BYTES:]
        if not (last[:8] == first[:8] == (notes.last or first)[:8]):
            self.tally.partition_changes += 1
            log.warning(
                "the key %r arrives on several partitions, so its order is undefined: "
                "partition the topic by key, or give --every",
                key_text(notes.key),
            )
            return
        has_rows = notes.recent_positions or notes.held
        before = int.from_bytes(notes.last[16:], "little", signed=True) if has_rows else ABSENT
        stamp = int.from_bytes(first[16:], "little", signed=True)
        if count := batch.disorder + (ABSENT != stamp < before + batch.has_own_times):
            self.tally.unordered += count
            if self.decoder.has_recommended:  # That recommendation already names the cause.
                return
            log.warning(
                "the time of the key %r runs backwards or stands still: if it mixes several "
                "streams, give --key-field or --name-field; to order by time, give --every",
                key_text(notes.key),
            )

    def announce_layout(self, key: bytes, layout: Layout, shapes: Sequence[Shape]) -> None:
        """Say which fields became channels, for the first few kinds of record."""
        if self.decoder.format.is_long and not self.timing.every and len(set(shapes)) > 1:
            self.decoder.recommend(
                "a key's series come in separate messages, so most of each row is missing: "
                "give --every, as in --every 10s"
            )
        if shapes[-1].is_given or not self._is_news("has channels", layout):
            return
        names = "" if isinstance(layout, int) else f": {abridge(layout)}"
        known = set(names_of(layout))
        texts = [name for name in names_of(shapes[-1].layout) if name not in known]
        rest = f"; left out: {abridge(texts)} (times, or not numbers)" if texts else ""
        log.info(
            "the key %r has %s%s%s", key_text(key), counted(width(layout), "channel"), names, rest
        )

    def announce(self, news: str, key: bytes, names: tuple[str, ...]) -> None:
        if self._is_news(news, names):
            log.info("the key %r %s: %s", key_text(key), news, abridge(names))

    def warn_of_mismatch(self, problem: str, key: bytes, *examples: str) -> None:
        """Warn that a key does not match its history or reference, for the first few such keys."""
        if self._is_news(problem, (key_text(key),)):
            log.warning(f"the key %r {problem}", key_text(key), *examples)

    def advise(self) -> None:
        """Give the hints that need many records to be sure of."""
        self.adviser.advise()
        self.decoder.advise()
        self.decoder.selection.warn_of_unmatched()
        self.rulebook.warn_of_unmatched()
        if _MANY_KEYS <= self.tally.new_keys > 0.8 * self.tally.arrivals:
            self.decoder.recommend(
                "nearly every record so far has a new key: if keys name messages and not "
                "streams, give --key-field"
            )

    def _is_news(self, news: str, layout: Layout) -> bool:
        if self._announcements[news] >= _MOST_ANNOUNCED or (news, layout) in self._announced:
            return False
        self._announcements[news] += 1
        self._announced.add((news, layout))
        return True
