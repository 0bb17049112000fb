"""Stage 6: gives rows to the key's detector."""

import time
from collections.abc import Sequence

import numpy as np

from connectors.formats.texts import Texts, value_names
from connectors.records import POSITION_BYTES
from dataflows.pipeline.key.live_key import LiveKey
from dataflows.pipeline.key.shared import Output, Taken
from dataflows.pipeline.rows import counters
from dataflows.pipeline.rows.local_time import local_seconds
from dataflows.pipeline.stages import reporting
from gsr_core.compiled import Floats
from gsr_core.monitor import NO_SCORES, SuppressedAlarm


def receive(
    key: LiveKey,
    rows: Floats,
    positions: bytes,
    texts: Sequence[Texts],
    counter_modes: Floats,
    out: list[Output],
) -> None:
    """`counter_modes` are those by which these rows were read. The key may have newer ones."""
    shared, notes, detector = key.shared, key.notes, key.detector
    first, imputed_before = detector.count, detector.imputed
    began = time.perf_counter() if detector.phase != "scanning" else None
    raised = reporting.close_abandoned(key, positions, out) if notes.abandoned and len(rows) else []

    # Only a replay wants the scores and the suppressed alarms.
    scores = np.full(len(rows), np.nan) if shared.on_taken else NO_SCORES
    suppressed: list[SuppressedAlarm] | None = [] if shared.on_taken else None
    seconds = local_seconds(positions, shared.decoder.format.zone)
    names = value_names(texts) if texts else None
    changes = detector.take(rows, seconds, scores, suppressed, names)
    if began is not None:
        shared.tally.calibration_seconds += time.perf_counter() - began
    shared.tally.records += len(rows)
    shared.tally.imputed += detector.imputed - imputed_before

    # An event says where its change began, and quotes records from there on.
    has_quotes, reach = bool(shared.decoder.format.example_field), shared.settings.reach
    notes.recent_positions += positions
    if has_quotes:
        notes.quotes += [each[0] for each in texts] or [""] * len(rows)
    if changes:
        counter_columns = counters.columns_in(counter_modes)
        raised += reporting.receive(key, changes, rows, first, counter_columns, out)
    notes.recent_positions = notes.recent_positions[-reach * POSITION_BYTES :]
    if notes.quotes:
        notes.quotes = notes.quotes[-reach:] if has_quotes else []

    if shared.on_taken and notes.layout:
        offset = notes.first_index
        suppressed = [each._replace(row=offset + each.row) for each in suppressed or ()]
        taken = Taken(notes.key, offset + first, notes.layout, rows, positions, scores, raised)
        categories = shared.category_columns(notes.layout)
        shared.on_taken(taken._replace(suppressed=suppressed, categories=categories))
