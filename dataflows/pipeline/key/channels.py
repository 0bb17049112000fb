"""Changes to the set of a key's channels. Its layout, counters and detector change together."""

import contextlib
import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from connectors.errors import log
from connectors.records import Layout, Shape, key_text, width
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.state import Abandoned
from dataflows.pipeline.rows import counters
from dataflows.pipeline.rows.roster import Roster
from gsr_core.compiled import Floats

_RENAMING_ROWS = 100  # For so long after a change of settings, a new name may be an old series'.


def roster_of(key: LiveKey) -> Roster:
    notes = key.notes
    notes.roster = notes.roster or Roster.full(len(key.names), key.detector.count)
    return notes.roster


def begin(key: LiveKey, layout: Layout, rising: Collection[str]) -> None:
    """Give the key its first channels. `rising` are those that their format calls counters."""
    key.notes.layout = layout
    key.notes.naming = key.shared.naming
    key.counter_table = _new_counter_table(key, key.names, rising)
    _announce_counters(key, key.counter_columns)
    _mark_categories(key)


def start_afresh(key: LiveKey) -> None:
    """Forget the channels and the detector. The rows' indexes go on."""
    notes = key.notes
    notes.first_index += key.detector.count
    notes.generation = key.shared.generation
    notes.layout = notes.roster = notes.counters = None
    notes.misfits = notes.renamed_at = 0
    notes.recent_positions, notes.quotes = b"", []
    with _noting_abandoned_events(key):
        key.detector = key.shared.new_detector(notes.key)


def add_and_drop(key: LiveKey, joining: Sequence[str], shape: Shape | None = None) -> None:
    """Drop the channels that have gone, and add as many of `joining` as there is room for.

    `shape` is that of the reading which brought those.
    """
    shared, names = key.shared, key.names
    gone = roster_of(key).gone(key.detector.count, is_crowded=bool(joining))
    kept = [name for c, name in enumerate(names) if c not in gone]
    room = max(shared.decoder.format.max_channels - len(kept), 0)
    if len(joining) > room:
        message = "new fields of the key %r are left out: see --max-channels"
        log.warning(message, key_text(key.notes.key))
    if joining := joining[:room]:
        shared.announce("has gained", key.notes.key, tuple(joining))
    if joining or (gone and kept):
        if gone:
            shared.announce("has lost", key.notes.key, tuple(names[c] for c in sorted(gone)))
        _rearrange(key, [*kept, *joining], shape.rising if shape else ())
    if joining and shape and knows_its_series(key):
        start_at_zero(key, range(len(kept), len(key.names)), shape.increments)


def knows_its_series(key: LiveKey) -> bool:
    """Whether it has been watched for so long that a new channel must be a new series."""
    return key.detector.count >= max(key.detector.settings.warmup, key.notes.renamed_at)


def counts_among(key: LiveKey, names: Sequence[str], shape: Shape) -> set[str]:
    """Those of these new channels that count something, and so were 0 while they were absent."""
    if not knows_its_series(key):
        return set()
    may_count = counters.may_be_counters(_new_counter_table(key, names, shape.rising))
    return {*itertools.compress(names, may_count)} | ({*names} & {*shape.increments})


def start_at_zero(key: LiveKey, born: Sequence[int], increments: Collection[str] = ()) -> None:
    """Tell the detector that the counts among these new channels have been 0 until now."""
    names, counter_columns = key.names, set(key.counter_columns)
    counters.note_births(key.counter_table, born, key.detector.count)
    counts = [c for c in born if c in counter_columns or names[c] in increments]
    key.detector.assume_constant(counts, 0.0)


def relearn_changed_counters(key: LiveKey, counters_before: list[int], table: Floats) -> None:
    """For channels that have proved to be counters, or to be none. What the detector has learned
    of a total says nothing of its increases, unless the total stood still."""
    counters_now = set(key.counter_columns)
    changed = counters_now ^ set(counters_before)
    if not changed:
        return
    with _noting_abandoned_events(key):
        key.detector.rearrange([-1 if c in changed else c for c in range(len(key.names))])
    _mark_categories(key)
    for c in changed:
        if (constant := counters.constant_before(table, c)) is not None:
            key.detector.assume_constant([c], constant)
    _announce_counters(key, sorted(changed & counters_now))
    for c in sorted(changed - counters_now):
        log.debug("%r of %r is no counter", key.names[c], key_text(key.notes.key))


def follow_settings(key: LiveKey) -> None:
    """Adapt a key that was stored under other choices of fields, sums and counters."""
    shared, notes, names = key.shared, key.notes, key.names
    stored = np.frombuffer(notes.counters or b"").reshape(-1, len(names))
    if len(stored) in counters.OLD_ROWS:
        table = _new_counter_table(key, names, ())
        counters.from_old_rows(stored, table, key.detector.count)
        key.counter_table = table
    if notes.naming != shared.naming:
        notes.naming, notes.renamed_at = shared.naming, key.detector.count + _RENAMING_ROWS
    if notes.intervals and notes.intervals.sums != shared.sums:
        summed_before = set(counters.among(notes.intervals.sums, names))
        _rearrange(key, names, relearned=summed_before ^ set(counters.among(shared.sums, names)))
    kept = shared.kept(names)
    if not kept:
        start_afresh(key)
        return
    if len(kept) < len(names):
        _rearrange(key, [names[c] for c in kept])
    _mark_categories(key)
    _follow_chosen_counters(key)


def _follow_chosen_counters(key: LiveKey) -> None:
    table = key.counter_table
    if key.shared.counters:
        wanted_modes = _new_counter_table(key, key.names, ())[counters.MODE]
        is_outdated = table[counters.MODE] != wanted_modes
    else:
        is_outdated = (table[counters.MODE] == counters.GIVEN) | (key.notes.counters is None)
    if is_outdated.any():
        counters_before = key.counter_columns
        table = np.where(is_outdated, _new_counter_table(key, key.names, ()), table)
        key.counter_table = table
        relearn_changed_counters(key, counters_before, table)


def _rearrange(
    key: LiveKey,
    names: Sequence[str],
    rising: Collection[str] = (),
    relearned: Collection[int] = (),
) -> None:
    """Give the key these channels. What is known of those that stay is kept, unless `relearned`."""
    columns = {name: c for c, name in enumerate(key.names) if c not in relearned}
    sources = [columns.get(name, -1) for name in names]
    new_table = _new_counter_table(key, names, rising)
    table = np.where(np.less(sources, 0), new_table, key.counter_table[:, sources])
    roster_of(key).rearrange(names, sources, key.detector.count)
    key.notes.layout = tuple(names)
    key.counter_table = table
    with _noting_abandoned_events(key):
        key.detector.rearrange(sources)
    _mark_categories(key)
    key.shared.tally.rearranged_keys += 1


def _mark_categories(key: LiveKey) -> None:
    layout = key.notes.layout or 0
    with _noting_abandoned_events(key):
        key.detector.set_categories(key.shared.category_columns(layout), width(layout))


@contextlib.contextmanager
def _noting_abandoned_events(key: LiveKey) -> Iterator[None]:
    """Goes around a change by which the detector may stop following channels that are off. Their
    events are noted, to be closed at the key's next row."""
    notes = key.notes
    was_open = key.detector.open_changes if notes.recent_events else {}
    yield
    still_open = key.detector.open_changes if was_open else {}
    for index, change in was_open.items():
        if index in notes.recent_events and index not in still_open:
            event_id, is_written = notes.recent_events[index]
            notes.abandoned.append(Abandoned(event_id, *change, is_written))
    key.forget_closed_events()


def _new_counter_table(key: LiveKey, names: Sequence[str], rising: Collection[str]) -> Floats:
    return counters.new_table(names, rising, key.shared.counters, key.shared.sums)


def _announce_counters(key: LiveKey, columns: list[int]) -> None:
    if columns:
        news = "has counters, read as increases (see --counters)"
        key.shared.announce(news, key.notes.key, tuple(key.names[c] for c in columns))
