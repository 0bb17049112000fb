"""Converts the state of versions 1 and 2 to today's fields.

The noise model is kept whole, so the key goes on scanning. The frame's scales come from that model
and from version 2's `habits`, whose extremes become schedules. Precedents start empty.
"""

import numpy as np

from gsr_core.adaptive import alarms, schedules, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.migration import conditions
from gsr_core.adaptive.migration.layouts import Stored
from gsr_core.adaptive.schema import DOUBLES, SINGLES, Part
from gsr_core.adaptive.scorers import activity, precedents
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.scorers.ratios.scorer import cleaned_rows
from gsr_core.adaptive.scorers.ratios.thresholds import LATELY
from gsr_core.adaptive.scorers.shared import scorer as shared
from gsr_core.compiled import Floats
from gsr_core.moves import MOST_SEVERE

_MEAN_OF_RMS = np.sqrt(2 / np.pi)  # mean ÷ root mean square of a Gaussian move
_HEADROOM = 1.3  # Version 2 stored each extreme times this.


def carry(old: Stored, memory: Memory, ledger: Ledger) -> None:
    """`memory` is that of a new key."""
    if not old.head["clock"]:
        return  # Its first rows were only being collected.
    _carry_model(old, memory)
    frame = memory.part(at.STATE)
    _carry_frame(old, frame, memory.part(ratios.STATE))
    if "extremes" in old.rows:
        _carry_habits(old, memory)
    _carry_activity(old, memory.part(activity.STATE))
    if not old.head["running"]:
        # It was in a hold-off, so the scorers must restart at its end, as after a step.
        own = memory.part(alarms.STATE)
        own.head.has_held_off, own.singles[alarms.IS_NAMED] = True, 1
        own.doubles[alarms.BEFORE] = frame.doubles[at.LEVEL]

    # A channel without readings was stored as 0. Its first reading must not count as a change.
    has_been_seen = (old.rows["gap"] == 0) | (old.rows["error_scale"] > 0) | (old.rows["last"] != 0)
    blank = Memory.new(memory.layout, memory.dimension).part(at.STATE)
    frame.doubles[:, ~has_been_seen] = blank.doubles[:, ~has_been_seen]
    frame.singles[:, ~has_been_seen] = 0
    for scorer in (precedents.SHORT, precedents.LONG):
        precedents.start_from(memory.part(scorer.state), frame)
    conditions.start(memory, ledger, _open_events(old, frame))


def _open_events(old: Stored, frame: Part) -> list[conditions.EarlierEvent]:
    """Version 2 remembered the channel that led its last event, and its level before that."""
    if "episode" not in old.rows:
        return []
    channels = old.head["episode"].view("<i8")[1:2] - 1
    if channels[0] < 0:
        return []
    unit = _units(old.rows["raw_inverse_unit"])
    before = (old.rows["raw_origin"] + old.rows["episode"][0] * unit)[channels]
    after = frame.doubles[at.LEVEL, channels]
    size = np.abs(after - before) / np.maximum(at.usual_sizes(frame)[channels], 1e-300)
    if size[0] < tuning.STEP_FROM:
        return []
    raised_at = old.head["clock"] - old.head["calm"]
    severity = min(float(size[0]), MOST_SEVERE)
    return [conditions.EarlierEvent(int(raised_at), "mean", channels, before, after, severity)]


def _carry_model(old: Stored, memory: Memory) -> None:
    own = memory.part(ratios.STATE)
    for name in old.head.keys() & set(ratios.STATE.head.names or ()):
        own.head[name] = old.head[name]
    own.head.count = old.head["clock"]
    for records in old.windows:
        for name in set(records.dtype.names or ()) & set(ratios.WINDOW.names or ()):
            is_paired = memory.windows[name].ndim > records[name].ndim
            (memory.windows[name][:, LATELY] if is_paired else memory.windows[name])[:] = records[
                name
            ]
    for table in (DOUBLES, SINGLES):
        for name in old.rows:
            if place := memory.layout.rows[table].get(f"ratios.{name}"):
                memory.tables[table][place] = old.rows[name]
    own.singles[ratios.WINDOWS :] = np.vstack([*old.per_window, old.ring])
    own.line[:] = old.energy


def _units(inverse: Floats) -> Floats:
    return 1 / np.where(inverse > 0, inverse, 1.0)


def _carry_frame(old: Stored, frame: Part, model: Part) -> None:
    head, rows, count = frame.head, old.rows, old.head["clock"]
    head.count, head.warmup, head.muted_until = count, old.head["warmup"], old.head["warmup"]
    calm = old.head["filled"] if old.head["alarmed"] else count
    head.calm = max(calm, tuning.LASTING + 1 if not old.head["alarmed"] else tuning.HOLD_OFF + 1)
    head.calm *= old.head["running"]  # Otherwise it was collecting the rows of a hold-off.

    newest = cleaned_rows(model, at.RECENT)
    newest = np.where(np.isnan(newest), rows["last"], newest)
    frame.doubles[at.RING + (np.arange(1 - at.RECENT, 1) + count) % at.RECENT] = newest
    frame.doubles[[at.LAST, at.BEFORE_LAST, at.SMOOTH]] = rows["last"]
    frame.doubles[[at.LEVEL, at.CENTRE]] = np.median(newest[-tuning.HOLD_OFF :], axis=0)
    frame.doubles[at.BLOCK_SUM] = rows["last"] * (count % at.BLOCK)
    frame.singles[at.BLOCK_READINGS] = count % at.BLOCK

    unit, lively = _units(rows["inverse_unit"]), np.clip(rows["moves"] / old.head["watched"], 0, 1)
    lively = np.maximum(lively, (rows["error_scale"] > 0) / tuning.HOLD_OFF)
    # The old model says little about long-run spreads, so the frame keeps learning quickly.
    frame.singles[at.READINGS] = readings = min(count, 2 * tuning.WELL_KNOWN)
    frame.singles[at.MOVES] = lively * readings
    move = _MEAN_OF_RMS * np.sqrt(rows["step"] / np.maximum(lively, 1e-9)) * unit
    frame.singles[at.MOVE] = np.minimum(move, at.LARGEST)
    frame.singles[[at.SWING, at.SPREAD]] = np.minimum(np.sqrt(rows["swing"]) * unit, at.LARGEST)
    frame.singles[at.USUAL_VOLATILITY] = frame.singles[at.MOVE] * lively / 2
    at.set_gains(frame.singles)


def _carry_habits(old: Stored, memory: Memory) -> None:
    frame, rows, unit = memory.part(at.STATE), old.rows, _units(old.rows["raw_inverse_unit"])
    known = rows["raw_age"] >= tuning.WELL_KNOWN
    readings = np.minimum(rows["raw_age"], tuning.MEMORY)
    sizes = {
        at.READINGS: readings,
        at.MOVES: rows["raw_moves"] * readings / np.maximum(rows["raw_age"], 1),
        at.MOVE: _MEAN_OF_RMS * np.sqrt(rows["move_square"]) * unit,
        at.SPREAD: np.sqrt(rows["spread_square"]) * unit,
    }
    for row, values in sizes.items():
        frame.singles[row, known] = np.minimum(values, at.LARGEST)[known]
    frame.doubles[at.CENTRE, known] = (rows["raw_origin"] + rows["centre"] * unit)[known]
    at.set_gains(frame.singles)

    # The first two extremes were of sudden rises and falls. Those within plain noise are no
    # schedule.
    extremes = np.minimum(rows["extremes"][:2] * unit / _HEADROOM, at.LARGEST)
    is_routine = known & (extremes > tuning.STANDS_OUT * frame.singles[at.MOVE])
    # Their periods are not known, and are taken from their next two runs.
    unknown = np.zeros_like(extremes)
    schedules.inherit(
        memory.part(schedules.STATE), extremes * is_routine, unknown - old.head["clock"], unknown
    )

    own = memory.part(shared.STATE)
    tracked, own.singles[shared.VECTORS :] = own.head["directions"], rows["vectors"]
    tracked["used"], tracked["variance"] = old.head["used"], old.head["direction_variance"]
    tracked["samples"] = np.minimum(old.head["direction_samples"], tuning.PROBATION)


def _carry_activity(old: Stored, own: Part) -> None:
    rows = old.rows
    own.doubles[activity.REST], own.singles[activity.READINGS] = rows["last"], old.head["watched"]
    own.singles[[activity.RUN, activity.LONGEST_RUN]] = rows["run"], rows["longest_run"]
    own.singles[[activity.MOVES, activity.IS_STUCK]] = rows["moves"], rows["stuck_run"] < 0
