"""The transitions to normal: by returning to the baseline, or by settling at a new one."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.conditions.following import readings_to_recover, settling
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.compiled import Mask, Records
from gsr_core.medians import median
from gsr_core.small_arrays import is_in

# A channel with this share of its settling time behind it settles with the first.
_NEARLY_DUE = 0.9


class Endings(NamedTuple):
    """Copies of the conditions whose status has just changed, as they were."""

    back: Records
    """Those that have stayed near their baseline."""
    settled: Records
    overdue: Records
    """Those that a filter suppressed as brief, but which have lasted. They are off from now on."""


def end_what_is_due(conditions: Conditions) -> Endings:
    records = conditions.records
    is_back = _are_back(conditions)
    is_back |= _return_to_earlier_baselines(conditions, is_back)
    is_late = (records["age"] >= records["deadline"]) & ~is_back
    is_overdue = (records["status"] == my.EXCUSED) & is_late & (records["near_for"] == 0)
    # A small remainder of a scheduled run is not worth an event.
    sizes = at.usual_sizes(conditions.frame)[records["channel"]]
    is_slight = my.is_of_a_level(records) & (np.abs(records["average"]) < tuning.STEP_FROM * sizes)
    is_back |= is_overdue & is_slight
    is_overdue &= ~is_slight
    is_settled = _are_settled(conditions) & ~is_back
    # A channel settles at its present level, which may be further away than was last reported.
    has_gone_on = (
        is_settled
        & my.is_of_a_level(records)
        & (np.abs(records["average"]) > np.abs(records["shift"]))
    )
    records["shift"][has_gone_on] = records["average"][has_gone_on]

    endings = Endings(records[is_back], records[is_settled], records[is_overdue])
    if len(endings.settled):
        _take_new_baselines(conditions, endings.settled)

    # A channel remembers only the baseline from which it last settled.
    is_outdated = is_in(records["channel"], endings.settled["channel"]) & ~is_back
    is_dropped = (records["status"] == my.SETTLED) & is_outdated
    is_dropped |= (records["status"] == my.RECOVERED) & is_late
    # A slow return goes on after it is near the baseline. Allow it as much time again.
    records["deadline"][is_back] = np.maximum(records["age"][is_back], tuning.LASTING)
    records["age"][is_back] = 0
    records["near_for"][is_back | is_settled] = 0
    records["status"][is_back] = my.RECOVERED
    records["status"][is_settled] = my.SETTLED
    records["status"][is_overdue] = my.OFF
    conditions.ledger.conditions = records[~is_dropped]
    conditions.refresh()
    return endings


def _take_new_baselines(conditions: Conditions, settled: Records) -> None:
    _move_bands(conditions, settled)
    head = conditions.frame.head
    if head.takes_records and my.WHOLE_KEY in settled["channel"]:
        conditions.own.head.learning_until = head.count + head.warmup
    settled["before"] += conditions.baselines(settled) - settled["baseline"]


def _are_back(conditions: Conditions) -> Mask:
    """The conditions that have recovered. Once one has, those that are half way there join it."""
    records, is_crowded = conditions.records, bool(conditions.own.head.is_crowded)
    near_for, is_standing = records["near_for"], my.is_standing(records)
    cases = records[["relapses", "limit"]].tolist()
    needed = np.array(
        [readings_to_recover(relapses, limit, is_crowded) for relapses, limit in cases]
    )
    is_back: Mask = (records["status"] == my.SETTLED) & (near_for >= tuning.PERSISTENCE)
    if is_back.any() or np.any(is_standing & (near_for >= needed)):
        is_back |= is_standing & (near_for >= needed / 2)
    return is_back


def _are_settled(conditions: Conditions) -> Mask:
    records, head = conditions.records, conditions.frame.head
    shares = np.zeros(len(records))
    for i in np.flatnonzero((records["status"] == my.OFF) & (records["near_for"] == 0)).tolist():
        shares[i] = settling(records["age"][i], records["moved_at"][i], head)
    return np.asarray((shares >= _NEARLY_DUE) & (shares.max(initial=0) >= 1))


def _return_to_earlier_baselines(conditions: Conditions, is_back: Mask) -> Mask:
    """Restore the old bands of settled channels that have returned to their earlier baselines.

    Returns the conditions that were measured from the later baselines, which no longer apply.
    """
    records, own = conditions.records, conditions.own
    has_returned = is_back & (records["status"] == my.SETTLED) & my.is_of_values(records)
    if not has_returned.any():
        return np.zeros(len(records), bool)
    returned = records[has_returned]
    channels = returned["channel"]
    low, high = own.doubles[my.LOW : my.HIGH + 1, channels]
    level = conditions.frame.doubles[at.SMOOTH, channels]
    has_left = my.is_of_a_level(returned) & ((level < low) | (level > high))
    conditions.set_bands(channels, returned["low"], returned["high"])
    own.singles[my.FAR_FOR, channels[has_left]] = 0
    is_left_behind = my.is_standing(records) & is_in(records["channel"], channels[has_left])
    return np.asarray(is_left_behind & my.is_of_values(records))


def _move_bands(conditions: Conditions, settled: Records) -> None:
    """Shift each band with its baseline, and widen it to the channel's present range."""
    settled, frame = settled[my.is_of_values(settled)], conditions.frame
    channels, low, high = settled["channel"], settled["low"], settled["high"]
    if not len(channels):
        return
    rows = at.newest(frame)[:, channels]
    level = median(rows, frame.doubles[at.SMOOTH, channels])
    old_level = np.where(my.is_of_a_level(settled), conditions.baselines(settled), (low + high) / 2)
    shift = np.where((low <= level) & (level <= high), 0, level - old_level)
    # The second lowest and second highest readings, since one may be an outlier.
    ordered = np.sort(np.where(np.isnan(rows), level, rows), axis=0)
    low, high = np.minimum(low + shift, ordered[1]), np.maximum(high + shift, ordered[-2])
    # A channel that was constant has now moved, so its band needs some width.
    tick = np.where(low == high, np.abs(settled["shift"]) * tuning.NEAR_SHARE, 0)
    conditions.set_bands(channels, low - tick, high + tick)
