"""The online detector of one stream."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsr_core import state
from gsr_core.adaptive.monitor import AdaptiveMonitor
from gsr_core.change import Change, OpenChange
from gsr_core.compiled import Floats
from gsr_core.inputs import category_positions, named_columns
from gsr_core.moments import as_given, moments_of
from gsr_core.monitor import (
    NO_SCORES,
    NO_TIMES,
    NO_WEEK,
    Inspection,
    Monitor,
    Phase,
    SuppressedAlarm,
)
from gsr_core.permutation.monitor import PermutationMonitor
from gsr_core.rows import as_rows
from gsr_core.settings import Settings
from gsr_core.tables import Table, as_table

Rows = ArrayLike | Mapping[str, Any] | Sequence[Mapping[str, Any]]

_MONITORS: dict[str, Callable[[Settings, int], Monitor]] = {
    "adaptive": AdaptiveMonitor,
    "permutation": PermutationMonitor,
}


class Detector:
    """Finds changes of mean and of variance in one stream of d-dimensional rows.

    It learns from its first `settings.warmup` rows. Its results depend only on the rows and the
    settings, never on how the rows are batched or when it was saved and restored.

    >>> rows = np.random.default_rng(0).normal(size=(1000, 16))
    >>> rows[700:, 3] += 3
    >>> (change,) = Detector().update(rows)
    >>> change.kind, change.change_index, change.channels[0].index
    ('mean', 700, 3)
    """

    __slots__ = (
        "_collected",
        "_count",
        "_dimension",
        "_has_categories",
        "_imputed",
        "_instants",
        "_monitor",
        "_names",
        "_settings",
        "_time_form",
    )

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or _default_settings()
        self._monitor: Monitor | None = None
        self._dimension = 0
        self._count = 0
        self._imputed = 0
        self._has_categories = False  # whether it had any when it was restored
        self._collected = bytearray()
        self._names: tuple[str, ...] = ()
        # The times of the last rows, since a change may have begun in an earlier batch.
        self._instants, self._time_form = b"", ""

    @classmethod
    def from_reference(
        cls, rows: Rows, settings: Settings | None = None, times: ArrayLike | None = None
    ) -> Self:
        """Calibrate on all of `rows`, a change-free (m, d) sample, in place of a warm-up.

        New rows are compared with it from the first, which has index 0. Under permutation
        calibration the windows start empty instead. Times are taken as in `update`.
        """
        detector = cls(settings)
        reference, _, moments, value_names = detector._admit(rows, times)
        detector._imputed = 0
        detector.learn_reference(reference, moments.local if moments else NO_TIMES, value_names)
        return detector

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def phase(self) -> Phase:
        """ "warming up", "scanning" or "relearning". Only a scanning detector raises changes."""
        return "warming up" if self._monitor is None else self._monitor.phase

    @property
    def count(self) -> int:
        """Rows taken so far, and so the index of the next."""
        return self._count

    @property
    def imputed(self) -> int:
        """Missing values filled in so far."""
        return self._imputed

    @property
    def dimension(self) -> int | None:
        """The length of a row; None before the first."""
        return self._dimension or None

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the channels, if the rows had any."""
        return self._names

    @property
    def thresholds(self) -> dict[int, tuple[float, float]]:
        """Per window, the present thresholds of T_mean and T_variance; empty unless scanning."""
        if self._monitor is None or self.phase != "scanning":
            return {}
        pairs = map(tuple, self._monitor.thresholds().tolist())
        return dict(zip(self._settings.windows, pairs, strict=True))

    @property
    def held_back(self) -> dict[str, int]:
        """How many alarms each filter has suppressed."""
        return {} if self._monitor is None else self._monitor.held_back()

    @property
    def open_changes(self) -> dict[int, OpenChange]:
        """The changes that a later one is yet to close, by their `detected_index`."""
        return {} if self._monitor is None else self._monitor.open_changes(self._count - 1)

    @property
    def off(self) -> list[int]:
        """The indexes of all channels that are off now. -1 is the stream as a whole."""
        return [] if self._monitor is None else self._monitor.off()

    def inspect(self) -> Inspection:
        """For `gsr inspect`: each channel's state, and the last suppressed alarms."""
        if self._monitor is None:
            return Inspection([], [])
        return self._monitor.inspect(self._count - 1)

    def update(self, rows: Rows, times: ArrayLike | None = None) -> list[Change]:
        """Take one row of shape (d,), or several of shape (m, d), and return the changes found.

        `times` has each row's, as the stream's local clock reads: `datetime64`, or seconds since
        1970. With them it learns the day and the week.

        A DataFrame brings its times, from its index or a column of them. The numeric columns
        of the first frame are the channels, and later frames are matched to them by name.
        A Series is one channel. A mapping is one row with named fields, and a list of them several.

        A wrong length, an infinite value, or NaN when `settings.missing` is "reject" raises
        `ValueError`, and then none of the rows is taken.
        """
        return self._described(self._admit(rows, times), NO_SCORES)

    def trace(self, rows: Rows, times: ArrayLike | None = None) -> tuple[list[Change], Floats]:
        """Like `update`, and also return a score per row.

        The score is the largest statistic ÷ threshold over windows and statistics, both measured
        from the statistic's floor, so that 1 raises a change. It is NaN for a row not tested.
        """
        table = self._admit(rows, times)
        scores = np.full(len(table.rows), np.nan)
        return self._described(table, scores), scores

    def to_bytes(self) -> bytes:
        """The whole state, as versioned plain data."""
        return self._packed(with_week=True)

    @classmethod
    def from_bytes(cls, data: bytes, settings: Settings | None = None) -> Self:
        """Restore what `to_bytes` saved.

        Raises `StateError` if the data is damaged, or if `settings` is given and the state was
        made under others. `false_alarm_every`, `settle_after`, `categories` and the switches such
        as `spikes` may differ, and then take effect at once.
        """
        version, header, body = state.unpack(data)
        saved = state.decode_settings(bytes(header.settings))
        wanted = saved if settings is None or settings == saved else settings
        if wanted is not saved and (differences := state.describe_differences(saved, wanted)):
            raise state.StateError(
                f"the detector state was made under other settings ({differences}): put them "
                "back, or start afresh"
            )
        detector = cls(wanted)
        detector._count, detector._imputed = header.count, header.imputed
        detector._names, detector._instants = header.names, header.instants
        detector._time_form = header.time_form
        if header.dimension:
            monitor, end = detector._start(header.dimension), len(body) - header.collected
            monitor.restore(body[:end], version)
            detector._collected += body[end:]
            if wanted is not saved:
                monitor.retune()
            detector._has_categories = bool(monitor.categories())
            if header.collected and not monitor.wanted:
                detector._scan_collected()
        return detector

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle and copy go through `to_bytes`.

        Otherwise they would separate arrays that share memory.
        """
        attributes_of_a_subclass = getattr(self, "__dict__", None)
        return type(self).from_bytes, (self.to_bytes(),), attributes_of_a_subclass

    # The methods from here to `week` are for the job, which keeps names and times itself.

    def learn_reference(
        self, rows: Floats, seconds: Floats, value_names: Mapping[float, str]
    ) -> None:
        """`from_reference` on a new detector. `seconds` may be empty."""
        longest = self._settings.windows[-1]
        if len(rows) < longest:
            raise ValueError(
                f"a reference needs as many rows as the longest window ({longest}), not {len(rows)}"
            )
        monitor = self._monitor or self._start(rows.shape[1])
        monitor.name_values(value_names)
        monitor.calibrate(rows, seconds)
        monitor.forget_unused_names()

    def take(
        self,
        rows: Floats,
        seconds: Floats,
        scores: Floats,
        suppressed: list[SuppressedAlarm] | None = None,
        value_names: Mapping[float, str] | None = None,
    ) -> list[Change]:
        """`update` on plain arrays. `seconds` and `scores` may be empty.

        If `suppressed` is given, the alarms that filters suppress are appended to it.
        `value_names` has the text of each code that the rows' categories have.
        """
        self._imputed += as_rows(rows, allow_missing=self._settings.missing == "impute")[1]
        return self._take(rows, seconds, scores, suppressed, value_names)

    def set_categories(self, channels: Sequence[int], dimension: int) -> None:
        """Set which channels hold category codes.

        A channel whose role changes is learned afresh.
        """
        if self._monitor is None and not channels:
            return
        monitor = self._monitor or self._start(dimension)
        if changed := set(channels) ^ set(monitor.categories()):
            if self._count:
                names = self._names
                self.rearrange([-1 if c in changed else c for c in range(dimension)])
                self._names = names
            assert self._monitor
            self._monitor.mark_categories(channels)

    def ignore_gaps(self, count: int) -> None:
        """The next `count` rows stand for a time in which the whole key was silent."""
        if self._monitor is not None:
            self._monitor.ignore_gaps(count)

    def rearrange(self, sources: Sequence[int]) -> None:
        """From now on, a row's channel c is what channel `sources[c]` was, or a new one for -1."""
        old, places = self._monitor, np.array(sources, np.int64)
        if old is None:
            return
        self._names = ()
        waiting = np.frombuffer(self._collected).reshape(-1, self._dimension)
        waiting = np.pad(waiting, ((0, 0), (0, 1)), constant_values=np.nan)[:, places]
        is_kept = self._start(len(places)).inherit(old, places)
        self._collected = bytearray(waiting.tobytes() if is_kept else b"")

    def assume_constant(self, channels: Sequence[int], value: float) -> None:
        """After `rearrange`: these new channels have had this value all along."""
        if self._monitor is not None and len(channels):
            self._monitor.assume_constant(channels, value)

    def split(self) -> tuple[bytes, NDArray[Any]]:
        """`to_bytes` without the calendar's week, which changes seldom, and `week`."""
        return self._packed(with_week=False), self.week

    @property
    def week(self) -> NDArray[Any]:
        """The table that `split` leaves out. Write to it to restore it."""
        return NO_WEEK if self._monitor is None else self._monitor.week

    def _packed(self, with_week: bool) -> bytes:
        header = state.Header(
            settings=msgspec.Raw(state.encode_settings(self._settings)),
            dimension=self._dimension,
            count=self._count,
            imputed=self._imputed,
            collected=len(self._collected),
            names=self._names,
            instants=self._instants,
            time_form=self._time_form,
        )
        blocks = [] if self._monitor is None else self._monitor.saved(with_week)
        return state.pack(header, [*blocks, np.frombuffer(self._collected, np.uint8)])

    def _scan_collected(self) -> None:
        """Earlier releases collected the rows of a hold-off, which are now scanned as they come."""
        rows, self._collected = np.frombuffer(self._collected), bytearray()
        self._count -= len(rows) // self._dimension
        self._take(rows.reshape(-1, self._dimension), NO_TIMES, NO_SCORES)

    def _start(self, dimension: int) -> Monitor:
        self._dimension = dimension
        self._monitor = _MONITORS[self._settings.calibration](self._settings, dimension)
        return self._monitor

    def _admit(self, values: Any, times: ArrayLike | None) -> Table:
        categories, table = self._settings.categories, Table(values, self._names, None, {})
        if type(values) is not np.ndarray and (
            columns := named_columns(values, self._names, categories, self._dimension)
        ):
            table = as_table(columns, self._names, categories)
        rows, missing = as_rows(table.rows, allow_missing=self._settings.missing == "impute")
        if self._dimension and len(rows) and rows.shape[1] != self._dimension:
            raise ValueError(f"rows must have {self._dimension} values, not {rows.shape[1]}")
        moments = table.moments if times is None else moments_of(times, len(rows))
        if len(rows):
            if categories or self._has_categories:
                width = rows.shape[1]
                self.set_categories(category_positions(categories, table.names, width), width)
            self._imputed, self._names = self._imputed + missing, table.names
        return Table(rows, table.names, moments, table.value_names)

    def _described(self, table: Table, scores: Floats) -> list[Change]:
        """Take the rows, and give their changes names and times."""
        rows, _, moments, value_names = table
        changes = self._take(
            rows, moments.local if moments else NO_TIMES, scores, None, value_names
        )
        if moments or self._instants:
            new = moments.instants if moments else np.full(len(rows), np.nan)
            known = np.concatenate([np.frombuffer(self._instants), new])
            self._instants = known[-self._settings.reach :].tobytes()
            self._time_form = moments.form if moments else self._time_form
            for i, change in enumerate(changes):
                if (back := self._count - change.change_index) <= len(known):
                    time = as_given(float(known[-back]), self._time_form, moments and moments.zone)
                    changes[i] = dataclasses.replace(change, time=time)
        return [self._named(change) for change in changes] if self._names else changes

    def _named(self, change: Change) -> Change:
        named = (dataclasses.replace(c, column=self._names[c.index]) for c in change.channels)
        return dataclasses.replace(change, channels=tuple(named))

    def _take(
        self,
        rows: Floats,
        times: Floats,
        scores: Floats,
        suppressed: list[SuppressedAlarm] | None = None,
        value_names: Mapping[float, str] | None = None,
    ) -> list[Change]:
        changes: list[Change] = []
        if value_names and self._monitor:
            self._monitor.name_values(value_names)
        while len(rows):
            monitor = self._monitor or self._start(rows.shape[1])
            if wanted := monitor.wanted:
                taken = self._collect(rows, wanted, monitor)
            else:
                taken, raised = monitor.scan(rows, times, self._count, scores)
                changes += raised
            self._count += taken
            if suppressed is not None and (alarm := monitor.suppressed_last(self._count - 1)):
                suppressed.append(alarm)
            if taken == len(rows):
                break
            rows, times, scores = rows[taken:], times[taken:], scores[taken:]
        if value_names and self._monitor:
            self._monitor.forget_unused_names()
        return changes

    def _collect(self, rows: Floats, wanted: int, monitor: Monitor) -> int:
        lacking = wanted - len(self._collected) // (8 * self._dimension)
        self._collected += rows[:lacking].data
        if len(rows) >= lacking:
            batch, self._collected = self._collected, bytearray()
            monitor.learn(np.frombuffer(batch).reshape(wanted, self._dimension))
        return min(lacking, len(rows))


@functools.cache
def _default_settings() -> Settings:
    return Settings()
