"""The transitions to off: from normal, and by a further move of a channel that is off."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import signals
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.compiled import Records
from gsr_core.explain import TOP_CHANNELS
from gsr_core.small_arrays import is_in, joined


class GracePeriod(NamedTuple):
    """A filter's grace period: a condition is reported only if it lasts longer than this."""

    readings: int
    covers_band: bool
    """Whether it also applies if the channel is far outside its band."""


def go_off(
    conditions: Conditions, move: Move, recent: Recent, grace: GracePeriod | None = None
) -> list[int]:
    """Open or extend a condition for each channel that moved, and return those channels."""
    own, head = conditions.own, conditions.frame.head
    made = _conditions_for(conditions, move, recent)
    if grace:
        made = made[made["signal"] == my.LEVEL]  # Only a level can be reported later.
        made["status"], made["deadline"] = my.EXCUSED, grace.readings
    made["began"], made["began_at"] = head.count - move.age, head.time - move.age * head.spacing

    channels = made["channel"][made["channel"] != my.WHOLE_KEY]
    _forget_recent_extremes(conditions, channels)
    made["low"], made["high"] = own.doubles[my.LOW : my.HIGH + 1, made["channel"]]
    # A channel that is far outside its band has recovered once it is anywhere near that band.
    outside = np.maximum(made["low"] - made["reported"], made["reported"] - made["high"])
    is_far = outside >= tuning.FAR_OUTSIDE * (made["high"] - made["low"])
    made["limit"][my.is_of_a_level(made) & is_far] = np.inf
    if not grace or grace.covers_band:
        _cover(conditions, made, 1 + tuning.FURTHER if grace else 2)
        own.singles[my.FAR_FOR, channels] = 0

    _add(conditions, made)
    _restart_settling(conditions, made["channel"])
    conditions.refresh()
    return sorted({*made["channel"].tolist()})


def absorb_far_channels(conditions: Conditions) -> None:
    """Mark the present levels of channels that are off as reported, so that the band is quiet."""
    records, is_far = conditions.records, conditions.far_channels()
    if not is_far.any():
        conditions.refresh()
        return
    channels = records["channel"]
    is_far_off = (records["status"] == my.OFF) & is_far[channels] & (channels != my.WHOLE_KEY)
    centre = (records["low"] + records["high"]) / 2
    twice = centre + 2 * (conditions.frame.doubles[at.SMOOTH, channels] - centre)
    for edge, widest in (("reported_low", np.minimum), ("reported_high", np.maximum)):
        records[edge][is_far_off] = widest(records[edge], twice)[is_far_off]
    conditions.own.singles[my.FAR_FOR, is_far] = 0
    conditions.refresh()


def _conditions_for(conditions: Conditions, move: Move, recent: Recent) -> Records:
    """A condition for each channel. A faint move of many channels gets one for the whole key."""
    if move.residual_weights is not None:
        made = _with_projection(conditions, signals.of_residual(move, recent))
        made["channel"] = move.leader
        return made
    frame, has_moved = conditions.frame, move.unusual > 0
    if frame.head.takes_records and move.is_of_many:
        every_channel = np.ones(len(has_moved), bool)
        return _with_projection(
            conditions, signals.of_whole_key(move, every_channel, recent, frame)
        )
    is_faint = has_moved & (move.unusual < tuning.STANDS_OUT) & ~conditions.far_channels()
    if np.count_nonzero(is_faint) <= (0 if move.is_diffuse else TOP_CHANNELS):
        return signals.of_channels(move, has_moved, recent, frame)
    stands_out = has_moved & ~is_faint
    together = _with_projection(conditions, signals.of_whole_key(move, ~stands_out, recent, frame))
    return joined(signals.of_channels(move, stands_out, recent, frame), together)


def _with_projection(conditions: Conditions, projection: signals.Projection) -> Records:
    """Give the condition a free row of weights, if there is one."""
    records, made = conditions.records, projection.condition
    needed = records["projection"][my.is_standing(records)].tolist()
    free = [row for row in range(my.PROJECTIONS) if row not in needed]
    if not free:
        made["signal"], made["rate"] = my.NOISE, 0  # It can only settle.
        return made
    row = min(free, key=records["projection"].tolist().count)
    conditions.ledger.conditions = records[records["projection"] != row]
    conditions.own.singles[my.WEIGHTS + row], made["projection"] = projection.weights, row
    return made


def _forget_recent_extremes(conditions: Conditions, channels: Records) -> None:
    """Undo what the bands learned from the fault before it was detected."""
    own = conditions.own
    low, high = own.doubles[my.OLDER_BAND : my.OLDER_BAND + 2, channels]
    is_undone = (low <= high) & (own.singles[my.IS_FROZEN, channels] == 0)
    conditions.set_bands(channels[is_undone], low[is_undone], high[is_undone])


def _cover(conditions: Conditions, made: Records, factor: float) -> None:
    """For conditions outside their band, mark up to `factor` times their distance as reported."""
    centre, channels = (made["low"] + made["high"]) / 2, made["channel"]
    is_level = my.is_of_a_level(made)
    is_covering = (is_level & ~my.is_inside_band(made)) | conditions.far_channels()[channels]
    is_covering |= (made["signal"] == my.NOISE) & (made["shift"] > 0)
    is_covering &= channels != my.WHOLE_KEY
    furthest = centre + factor * np.where(is_level, made["reported"] - centre, 0)
    made["reported_low"][is_covering] = made["reported_high"][is_covering] = furthest[is_covering]


def _add(conditions: Conditions, made: Records) -> None:
    """A channel has at most one condition for its level and one for its noise.

    New ones replace those.
    """
    records = conditions.records
    is_replaceable = my.is_of_one_channel(records) & (records["status"] != my.SETTLED)
    places = {
        (int(records["channel"][i]), int(records["signal"][i])): i
        for i in np.flatnonzero(is_replaceable).tolist()
    }
    is_replaced, baselines = np.zeros(len(records), bool), conditions.baselines(records)
    for j in np.flatnonzero(my.is_of_one_channel(made)).tolist() if places else ():
        new = made[j]
        if (i := places.get((int(new["channel"]), int(new["signal"])))) is None:
            continue
        old, is_replaced[i] = records[i], True
        if old["status"] != my.RECOVERED:
            _extend(old, baselines[i], new)
        elif old["age"] < tuning.LASTING:
            new["relapses"] = old["relapses"] + 1
    conditions.ledger.conditions = joined(records[~is_replaced], made)


def _extend(old: Records, baseline: float, new: Records) -> None:
    """Make `new` a further move of the condition `old`, whose baseline is now `baseline`."""
    shift = new["reported"] - baseline
    is_same_side = (shift > 0) == (old["shift"] > 0)
    if np.isfinite(new["limit"]):
        new["limit"] = tuning.NEAR_SHARE * abs(shift)
    if is_same_side:
        # It recovers only when its first move is undone too.
        new["limit"], new["rate"] = min(new["limit"], old["limit"]), min(new["rate"], old["rate"])
    new["baseline"], new["shift"], new["average"] = baseline, shift, shift
    new["reported_low"] = min(new["reported_low"], old["reported_low"])
    new["reported_high"] = max(new["reported_high"], old["reported_high"])
    for name in ("before", "began", "began_at", "age", "moved_at", "relapses"):
        new[name] = old[name]
    new["relapses"] += not is_same_side and old["age"] < tuning.LASTING
    if old["status"] == my.OFF:  # A grace period does not make a channel normal again.
        new["status"] = my.OFF


def _restart_settling(conditions: Conditions, channels: Records) -> None:
    """Restart these channels' settling time.

    If too many events are open, those of the oldest event are exempt, so that it gets closed.
    """
    records, events = conditions.records, conditions.ledger.events
    if len(events) >= tuning.MOST_OPEN_EVENTS:
        is_oldest = is_in(records["channel"], events[0].channels) & (records["age"] > 0)
    else:
        is_oldest = np.zeros(len(records), bool)
    has_moved = is_in(records["channel"], channels) & my.is_standing(records) & ~is_oldest
    records["age"][has_moved] = 0
    records["moved_at"][has_moved] = conditions.frame.head.elapsed
