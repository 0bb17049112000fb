"""Which channels of a move do something that their conditions do not already stand for."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import signals
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.conditions.following import is_near_band
from gsr_core.adaptive.conditions.transitions import Conditions
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.medians import despiked


class Known(NamedTuple):
    """Both have an item for each channel."""

    is_returning: Mask
    """It is on its way back to a baseline."""
    is_ongoing: Mask
    """It is off, and not clearly further away than it has been reported to be."""


def known_part(move: Move, recent: Recent, conditions: Conditions, own: Part, frame: Part) -> Known:
    known = Known(*np.zeros((2, len(move.unusual)), bool))
    records = conditions.records
    if move.pattern == "step":
        # The end of a burst that raised no alarm leads from an unusual level to the usual one.
        was, now = (
            np.abs(levels - frame.doubles[at.CENTRE]) for levels in (move.before, move.after)
        )
        was_unusual = was > tuning.STANDS_OUT * np.maximum(frame.singles[at.SPREAD], recent.size)
        is_normal = frame.singles[at.IS_OFF] == 0
        known.is_returning[:] = is_normal & was_unusual & (now < tuning.NEAR_SHARE * was)
    elif move.pattern == "spread":
        # So does the end of a noise that raised none.
        usual = at.usual_sizes(frame)
        is_usual_now = (usual / tuning.STANDS_OUT < move.after) & (move.after < move.before / 2)
        known.is_returning[:] = (move.before > tuning.STEP_FROM * usual) & is_usual_now
    for record in records[records["projection"] >= 0]:
        weights = own.singles[my.WEIGHTS + record["projection"]].astype(np.float64)
        _compare_projection(move, recent, record, weights, known)
    records = records[(records["projection"] < 0) & (records["channel"] != my.WHOLE_KEY)]
    records = records[move.unusual[records["channel"]] > 0]
    if len(levels := records[records["signal"] == my.LEVEL]):
        _compare_levels(move, recent, levels, conditions.baselines(levels), known)
    if len(noises := records[records["signal"] == my.NOISE]):
        _compare_noises(move, recent, noises, known)
    return known


def _compare_levels(
    move: Move, recent: Recent, records: Records, baselines: Floats, known: Known
) -> None:
    channels, status = records["channel"], records["status"]
    side, reported = np.sign(records["shift"]), np.abs(records["shift"])
    is_standing = status <= my.EXCUSED
    if move.kind == "variance":
        # A level that is on its way back looks like noise, and its fault's noise goes with it.
        is_steadier = move.after[channels] < move.before[channels]
        now = side * (recent.filled[-1, channels] - baselines)
        was = side * (recent.filled[0, channels] - baselines)
        has_come_nearer = was - now > move.after[channels]
        known.is_returning[channels] |= (status != my.SETTLED) & has_come_nearer
        known.is_ongoing[channels] |= (status != my.SETTLED) & is_steadier
        return

    # Distances from the baseline, positive on the side of the condition.
    was, now = (side * (levels[channels] - baselines) for levels in (move.before, move.after))
    if move.pattern == "untimely":
        was = np.where(is_standing, reported, 0)
    near_band = [*map(is_near_band, records["low"], records["high"], move.after[channels])]
    slack = np.maximum(tuning.NEAR_SHARE * reported, 2 * recent.size[channels])
    is_at_baseline = np.array(near_band) & (np.abs(now) <= np.maximum(slack, records["limit"]))
    # From far outside, anywhere near the band is back. Otherwise it must not overshoot by much.
    is_on_the_way = (now < was) & (was > 0) & ((now >= -slack) | is_at_baseline)
    is_on_the_way &= (status != my.SETTLED) | is_at_baseline
    known.is_returning[channels] |= is_on_the_way

    # A step must add much to the distance, or be gross in itself.
    is_large = now - was > tuning.FURTHER * np.minimum(was, reported)
    is_large |= move.unusual[channels] >= 2 * tuning.GROSS
    is_further = _is_abrupt(move, recent)[channels] & is_large
    is_further &= (records["relapses"] < tuning.FLAPPING) | (now >= 2 * reported)
    is_further &= move.age < records["age"] + 2  # Otherwise it is the move that was reported.
    # A slow move must, too, and the fault must have had time to grow to its full size.
    is_beyond = now >= (1 + tuning.FURTHER) * reported
    has_grown = is_beyond & (records["age"] >= tuning.LASTING)
    is_further |= has_grown
    is_further &= (status == my.OFF) | is_beyond
    known.is_ongoing[channels] |= is_standing & (now >= was) & (now > 0) & ~is_further
    # Nor is it news for a fault to swing as it has been swinging.
    is_swing = np.abs(now - was) < _range_before(move, recent)[channels]
    is_swing |= (records["relapses"] >= tuning.FLAPPING) & (np.abs(now) < 2 * reported)
    is_swing &= ~has_grown
    has_begun = records["age"] > 2 * tuning.HOLD_OFF
    known.is_ongoing[channels] |= (status == my.OFF) & is_swing & (has_begun | (now < 0))


def _range_before(move: Move, recent: Recent) -> Floats:
    rows = recent.filled[: -move.age - 1]
    if len(rows) < 3 or move.pattern in ("drift", "untimely"):
        return np.zeros(len(move.unusual))
    return np.asarray(np.ptp(despiked(rows), axis=0))


def _is_abrupt(move: Move, recent: Recent) -> Mask:
    """Whether half of each channel's move took no longer than a block."""
    if move.pattern in ("drift", "untimely"):
        return np.zeros(len(move.unusual), bool)
    rows = despiked(recent.filled[-move.age - 2 * at.BLOCK :])
    steepest = np.abs(rows[at.BLOCK - 1 :] - rows[: 1 - at.BLOCK]).max(axis=0)
    return np.asarray(steepest >= np.abs(move.after - move.before) / 2)


def _compare_noises(move: Move, recent: Recent, records: Records, known: Known) -> None:
    channels, was_noisier = records["channel"], records["shift"] > 0
    status, reported = records["status"], records["reported"]
    is_standing = status <= my.EXCUSED
    before, after = move.before[channels], move.after[channels]
    if move.kind == "mean":
        # A swing of a noisy channel is no step, and nor is the first move of one that was stuck.
        swing = tuning.STANDS_OUT * np.maximum(reported, records["baseline"])
        known.is_ongoing[channels] |= is_standing & (np.abs(after - before) < swing)
        return
    now = signals.steps_since(move, recent).mean(axis=0)[channels]
    is_nearer = (now < reported) == was_noisier
    is_nearer &= (status != my.SETTLED) | (
        np.abs(now - records["baseline"]) < np.abs(now - reported)
    )
    overshoots = np.where(
        was_noisier,
        now < records["baseline"] / tuning.STANDS_OUT,
        now > tuning.STANDS_OUT * records["baseline"],
    )
    # Once it is back, any move leads away again, unless it is from the fault's own noise.
    is_nearer &= (
        (status != my.RECOVERED) | ((after < before) == was_noisier) | (move.pattern == "rhythm")
    )
    known.is_returning[channels] |= is_nearer & ~overshoots
    is_further = np.where(was_noisier, now > 2 * reported, now < reported / 2)
    known.is_ongoing[channels] |= is_standing & ~is_nearer & ~is_further


def _compare_projection(
    move: Move, recent: Recent, record: Records, weights: Floats, known: Known
) -> None:
    c, is_standing = int(record["channel"]), record["status"] <= my.EXCUSED
    is_slight = move.unusual < tuning.STANDS_OUT
    if c != my.WHOLE_KEY:
        # Whatever it does beside the others, short of a gross move, is part of having left them.
        is_about_it = (np.arange(len(weights)) == c) & (move.unusual < tuning.GROSS)
        if is_standing:
            known.is_ongoing[:] |= is_about_it
            # Its return upsets what the others predict of each other.
            known.is_returning[:] |= is_slight & (record["average"] < record["shift"] / 2)
        elif move.pattern == "apart" and record["status"] == my.RECOVERED:
            known.is_returning[:] |= is_about_it
        return

    is_noise = record["signal"] == my.NOISE
    if is_noise != (move.kind == "variance"):
        is_swing = is_noise and is_standing and record["shift"] > 0
        known.is_ongoing[:] |= is_swing & (move.unusual < tuning.GROSS) & (not move.is_diffuse)
        return
    values = (np.abs(np.diff(recent.filled, axis=0)) if is_noise else recent.filled) @ weights
    split = max(len(values) - 1 - move.age, 1)
    change = (values[split:].mean() - values[:split].mean()) / record["shift"]
    if change < -tuning.NEAR_SHARE:
        now = (values[split:].mean() - record["baseline"]) / record["shift"]
        known.is_returning[:] |= is_slight & (now > -1)
