"""Stage 4: fits readings to the key's channels, which its first readings decide."""

import itertools

import numpy as np

from connectors.errors import log
from connectors.names import abridge
from connectors.records import Layout, UnusableError, key_text, names_of
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.key import channels
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output
from dataflows.pipeline.rows import layouts
from dataflows.pipeline.rows.layouts import Fitted
from dataflows.pipeline.rows.roster import REVIEW_ROWS
from dataflows.pipeline.stages import differencing

_MOST_VALUES_AT_ONCE = 2**20


def receive(key: LiveKey, batch: Batch, out: list[Output], may_reshape: bool = True) -> None:
    """Runs of readings that fit are passed on together, and the others are handled one by one."""
    notes, start = key.notes, 0
    count = run_limit = batch.length
    while start < count:
        if notes.layout is None:
            _hold_until_layout_is_known(key, batch.part(start, start + 1), out)
            start += 1
            continue
        detector = key.detector
        until_review = REVIEW_ROWS - detector.count % REVIEW_ROWS
        within_memory = 1 + _MOST_VALUES_AT_ONCE // (detector.dimension or 100)
        end = min(start + min(until_review, run_limit, within_memory), count)
        part = batch.part(start, end)
        fitted = layouts.fit(part, notes.layout)
        if key.shared.settings.missing == "reject":
            fitted = _until_first_gap(key, fitted)
        if fitted.ordinary:
            notes.misfits = 0
            _pass_on(key, fitted, part.positions, out)
        start += fitted.ordinary
        # If many readings do not fit, fitting all the rest again after each would take very long.
        run_limit = 2 * fitted.ordinary + 1
        if start < end:
            _receive_odd_one(key, batch.part(start, start + 1), out, may_reshape)
            start += 1


def _until_first_gap(key: LiveKey, fitted: Fitted) -> Fitted:
    has_gap = np.isnan(fitted.rows[: fitted.ordinary]).any(axis=1)
    if has_gap.any():
        fitted = fitted._replace(ordinary=int(has_gap.argmax()))
    if fitted.ordinary and key.notes.roster:
        key.notes.roster.newcomers = {}  # A field that is not in every record may not join.
    return fitted


def _pass_on(key: LiveKey, fitted: Fitted, positions: bytes, out: list[Output]) -> None:
    """The ordinary rows, which must not go past the next review of the channels."""
    notes = key.notes
    if not isinstance(notes.layout, int):
        rows = fitted.rows[: fitted.ordinary]
        if notes.roster or np.isnan(rows.sum()):
            channels.roster_of(key).note(rows, key.detector.count)
    differencing.receive(key, fitted, positions, out)
    if notes.roster and key.detector.count % REVIEW_ROWS == 0 and key.shared.reshape_after:
        channels.add_and_drop(key, ())


def _hold_until_layout_is_known(key: LiveKey, reading: Batch, out: list[Output]) -> None:
    """Keep a key's first readings until they agree, so that one odd reading decides nothing."""
    notes, no_numbers = key.notes, UnusableError("undecodable", "it holds no numbers")
    if reading.shapes[0].is_text and not notes.held:
        key.reject(reading, 0, no_numbers, out)
        return
    notes.held.append(reading.bare())
    layout = layouts.agreed_layout(notes.held)
    if layout == ():
        key.reject(notes.held.pop(0), 0, no_numbers, out)
    elif layout is not None:
        held, notes.held = notes.held, []
        if not isinstance(layout, int):
            layout = layout[: key.shared.decoder.format.max_channels]
        key.shared.announce_layout(notes.key, layout, [each.shapes[0] for each in held])
        rising = {name for each in held for name in each.shapes[0].rising}
        channels.begin(key, *_start_from_reference(key, layout, rising, held))
        for each in held:
            receive(key, each, out, may_reshape=False)


def _start_from_reference(
    key: LiveKey, layout: Layout, rising: set[str], held: list[Batch]
) -> tuple[Layout, set[str]]:
    """Let the detector learn the key's reference, if any. Returns its channels and counters."""
    shared, name = key.shared, key.notes.key
    policy = shared.policy(name)
    if (reference := policy.reference) is None:
        return layout, rising
    if not isinstance(layout, int):  # A field that is null from the start is missing.
        fields = (field for each in held for field in names_of(each.shapes[0].layout))
        layout = tuple(dict.fromkeys([*layout, *filter(reference.has, fields)]))
    own, others = abridge(names_of(layout)), abridge(reference.channels)
    if not (match := reference.match(layout)):
        problem = "has the channels %s, and %s has %s: it learns from its own records"
        shared.warn_of_mismatch(problem, name, own, reference.name, others)
        return layout, rising
    if sorted(match.columns) != list(range(len(reference.channels))):
        problem = "has the channels %s, and %s has %s: only those in both are compared"
        shared.warn_of_mismatch(problem, name, own, reference.name, others)
    key.detector = reference.detector(match, policy.settings, shared.category_columns(layout))
    return layout, rising | match.counters


def _receive_odd_one(key: LiveKey, reading: Batch, out: list[Output], may_reshape: bool) -> None:
    """A reading of another shape, with a new field, or with a gap where gaps are refused."""
    notes, shape = key.notes, reading.shapes[0]
    assert notes.layout is not None
    if not layouts.is_comparable(shape.layout, notes.layout):
        if may_reshape and _count_misfit(key, shape.layout):
            key.shared.tally.reshaped_keys += 1
            log.warning("the key %r has other channels, and learns afresh", key_text(notes.key))
            channels.start_afresh(key)
            _hold_until_layout_is_known(key, reading, out)
        else:
            given, own = map(layouts.describe, (shape.layout, notes.layout))
            error = UnusableError("wrong_shape", f"it has {given}, and its key has {own}")
            key.reject(reading, 0, error, out)
        return

    notes.misfits = 0
    _count_new_fields(key, reading)
    fitted = layouts.fit(reading, notes.layout)._replace(ordinary=1)
    if not reading.latest and not layouts.has_any_of(shape, notes.layout):
        key.reject(reading, 0, UnusableError("wrong_shape", "it has none of its key's fields"), out)
    elif key.shared.settings.missing == "reject" and np.isnan(fitted.rows).any():
        key.reject(reading, 0, UnusableError("missing_value", "a value is missing"), out)
    else:
        _pass_on(key, fitted, reading.positions, out)


def _count_new_fields(key: LiveKey, reading: Batch) -> None:
    """Those that have come often enough become channels."""
    shared, names_before, shape = key.shared, key.names, reading.shapes[0]
    known = set(names_before)
    with_values = itertools.compress(names_of(shape.layout), ~np.isnan(reading.floats))
    new = [name for name in with_values if name not in known]
    if not new:
        return
    if shared.reshape_after:
        needed = min(shared.reshape_after + 1, layouts.CONFIRMING_RECORDS)
        at_once = channels.counts_among(key, new, shape)  # Their first reading is already a change.
        roster = channels.roster_of(key)
        if joining := roster.count_newcomers(new, key.detector.count, needed, at_once):
            channels.add_and_drop(key, joining, shape)
    else:
        log.warning("new fields of the key %r are left out", key_text(key.notes.key))
    if key.names is names_before or not set(new) <= set(key.names):
        shared.tally.unknown_fields += 1


def _count_misfit(key: LiveKey, layout: Layout) -> bool:
    """True once so many in a row have had this other layout that the key must change to it. A young
    key changes as soon as they outnumber its own records."""
    notes, limit = key.notes, key.shared.reshape_after
    length = layout if isinstance(layout, int) else 0  # Named records differ in their gaps.
    notes.misfits = notes.misfits + 1 if length == notes.misfit_length else 1
    notes.misfit_length = length
    return limit > 0 and notes.misfits > min(limit, key.detector.count)
