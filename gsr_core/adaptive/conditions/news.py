"""Tells which channels of a move are new, and which an existing condition accounts for."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import signals
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.conditions.following import is_near_band
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.medians import despiked


class Known(NamedTuple):
    """What the conditions account for. Both masks have an item for each channel."""

    is_returning: Mask
    """The channel is on its way back to a baseline."""
    is_ongoing: Mask
    """The channel is off, and not clearly further away than was reported."""


def known_part(conditions: Conditions, move: Move, recent: Recent) -> Known:
    is_returning = _ends_an_unreported_burst(move, recent, conditions.frame)
    low, high = conditions.own.doubles[my.LOW : my.HIGH + 1]
    # If a channel was constant, its long-run average has been pulled only by the present move.
    is_returning &= (move.before != low) | (move.before != high)
    known, records = Known(is_returning, np.zeros_like(is_returning)), conditions.records
    for record in records[records["projection"] >= 0]:
        weights = conditions.own.singles[my.WEIGHTS + record["projection"]].astype(np.float64)
        _compare_projection(move, recent, record, weights, known)
    records = records[my.is_of_one_channel(records) & (move.unusual[records["channel"]] > 0)]
    if len(levels := records[records["signal"] == my.LEVEL]):
        _compare_levels(move, recent, levels, conditions.baselines(levels), known)
    if len(noises := records[records["signal"] == my.NOISE]):
        _compare_noises(move, recent, noises, known)
    return known


def _ends_an_unreported_burst(move: Move, recent: Recent, frame: Part) -> Mask:
    """The channels that move from an unusual level or noise back to the usual one."""
    if move.pattern == "step":
        was, now = np.abs(np.array([move.before, move.after]) - frame.doubles[at.CENTRE])
        was_unusual = was > tuning.STANDS_OUT * np.maximum(frame.singles[at.SPREAD], recent.size)
        is_normal = frame.singles[at.IS_OFF] == 0
        return np.asarray(is_normal & was_unusual & (now < tuning.NEAR_SHARE * was))
    usual = at.usual_sizes(frame)
    was_unusual = (move.pattern == "spread") & (move.before > tuning.STEP_FROM * usual)
    is_usual = (usual / tuning.STANDS_OUT < move.after) & (move.after < move.before / 2)
    return np.asarray(was_unusual & is_usual)


def _compare_levels(
    move: Move, recent: Recent, records: Records, baselines: Floats, known: Known
) -> None:
    channels, side = records["channel"], np.sign(records["shift"])

    def distances(levels: Floats) -> Floats:
        """Distances from the baselines. They are positive in the direction of the fault."""
        return np.asarray(side * (levels[channels] - baselines))

    if move.kind == "variance":
        # A returning level looks like a change of noise. The noise of the fault also ends with it.
        is_recent = records["status"] != my.SETTLED
        progress = distances(recent.filled[0]) - distances(recent.filled[-1])
        known.is_returning[channels] |= is_recent & (progress > move.after[channels])
        known.is_ongoing[channels] |= is_recent & (move.after < move.before)[channels]
        return

    was, now = distances(move.before), distances(move.after)
    if move.pattern == "untimely":
        was = np.abs(records["shift"]) * my.is_standing(records)
    known.is_returning[channels] |= _is_on_the_way_back(move, recent, records, was, now)
    known.is_ongoing[channels] |= _is_no_further(move, recent, records, was, now)


def _is_on_the_way_back(
    move: Move, recent: Recent, records: Records, was: Floats, now: Floats
) -> Mask:
    channels = records["channel"]
    slack = np.maximum(tuning.NEAR_SHARE * np.abs(records["shift"]), 2 * recent.size[channels])
    near_band = [*map(is_near_band, records["low"], records["high"], move.after[channels])]
    has_arrived = np.array(near_band) & (np.abs(now) <= np.maximum(slack, records["limit"]))
    # A settled channel is normal, so a move only half way to its old baseline is a new fault.
    is_part_of_the_way = (now >= -slack) & (records["status"] != my.SETTLED)
    return np.asarray((was > 0) & (now < was) & (has_arrived | is_part_of_the_way))


def _is_no_further(move: Move, recent: Recent, records: Records, was: Floats, now: Floats) -> Mask:
    channels, reported, age = records["channel"], np.abs(records["shift"]), records["age"]
    is_off, is_flapping = records["status"] == my.OFF, records["relapses"] >= tuning.FLAPPING
    is_beyond = now >= (1 + tuning.FURTHER) * reported
    # A slow move is new once the fault has had time to reach its full size, or if it is far larger.
    has_grown = (is_beyond & (age >= tuning.LASTING)) | (now >= tuning.STANDS_OUT * reported)
    # A step counts if it adds much to the distance, or is clear against the noise.
    is_large = now - was > tuning.FURTHER * np.minimum(was, reported)
    is_large |= move.unusual[channels] >= tuning.STEP_FROM
    is_later = move.age < age + 2  # Otherwise it is the step that was reported.
    has_stepped = _is_abrupt(move, recent)[channels] & is_large & is_later
    has_stepped &= ~is_flapping | (now >= 2 * reported)
    is_further = (has_grown | has_stepped) & (is_off | is_beyond)
    is_on_its_side = my.is_standing(records) & (now >= was) & (now > 0)

    # A swing that is no wider than the fault's earlier ones is not new either.
    is_swing = np.abs(now - was) < _range_before(move, recent)[channels]
    is_swing |= is_flapping & (np.abs(now) < 2 * reported)
    is_swing &= is_off & ~has_grown & ((age > 2 * tuning.HOLD_OFF) | (now < 0))
    return np.asarray((is_on_its_side & ~is_further) | is_swing)


def _range_before(move: Move, recent: Recent) -> Floats:
    rows = recent.filled[: -move.age - 1]
    if len(rows) < 3 or move.pattern in ("drift", "untimely"):
        return np.zeros(len(move.unusual))
    return np.asarray(np.ptp(despiked(rows), axis=0))


def _is_abrupt(move: Move, recent: Recent) -> Mask:
    """Whether each channel made half of its move within one block."""
    if move.pattern in ("drift", "untimely"):
        return np.zeros(len(move.unusual), bool)
    rows = despiked(recent.filled[-move.age - 2 * at.BLOCK :])
    steepest = np.abs(rows[at.BLOCK - 1 :] - rows[: 1 - at.BLOCK]).max(axis=0)
    return np.asarray(steepest >= np.abs(move.after - move.before) / 2)


def _compare_noises(move: Move, recent: Recent, records: Records, known: Known) -> None:
    channels, status, is_standing = records["channel"], records["status"], my.is_standing(records)
    baseline, reported, was_noisier = records["baseline"], records["reported"], records["shift"] > 0
    if move.kind == "mean":
        # Neither a swing of a noisy channel nor the first move of a stuck one is a step.
        swing = tuning.STANDS_OUT * np.maximum(reported, baseline)
        step = np.abs(move.after - move.before)[channels]
        known.is_ongoing[channels] |= is_standing & (step < swing)
        return

    now = signals.steps_since(move, recent).mean(axis=0)[channels]
    is_nearer = (now < reported) == was_noisier
    is_further = np.where(was_noisier, now > 2 * reported, now < reported / 2)
    known.is_ongoing[channels] |= is_standing & ~is_nearer & ~is_further

    factor = tuning.STANDS_OUT
    has_overshot = np.where(was_noisier, now < baseline / factor, now > baseline * factor)
    has_arrived = np.abs(now - baseline) < np.abs(now - reported)
    is_undoing = ((move.after < move.before)[channels] == was_noisier) | (move.pattern == "rhythm")
    counts = np.select(
        [status == my.SETTLED, status == my.RECOVERED], [has_arrived, is_undoing], True
    )
    known.is_returning[channels] |= is_nearer & ~has_overshot & counts


def _compare_projection(
    move: Move, recent: Recent, record: Records, weights: Floats, known: Known
) -> None:
    c, is_standing = int(record["channel"]), record["status"] <= my.EXCUSED
    is_slight = move.unusual < tuning.STANDS_OUT
    if c != my.WHOLE_KEY:
        # While a channel is off for leaving the others, only a very large move of it is new.
        is_about_it = (np.arange(len(weights)) == c) & (move.unusual < tuning.GROSS)
        if is_standing:
            known.is_ongoing[:] |= is_about_it
            # Its return disturbs the predictions of the other channels.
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
