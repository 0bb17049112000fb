"""Measures the moves that the bands and conditions report without a scorer."""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.locating import BEFORE, NEWEST, significant
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Singles
from gsr_core.medians import median
from gsr_core.moves import MOST_SEVERE


def far_move(
    recent: Recent, frame: Part, far_for: Singles, far_rows: Singles, baselines: Floats
) -> Move:
    """The move of channels that have been far outside their bands for `far_for` readings.

    It began `far_rows` records ago by the median of three, which lags by one record.
    """
    is_sure = far_for >= tuning.PERSISTENCE
    age = int(far_rows[is_sure].min()) + 1
    count = min(age + 1, len(recent.rows) - 1)
    old, new = recent.rows[:-count][-BEFORE:], recent.rows[-count:]
    before = median(old, np.where(recent.size > 0, frame.doubles[at.LEVEL], baselines))
    after = median(new, frame.doubles[at.SMOOTH])
    # Channels that began a few rows later share the event.
    has_joined = far_for >= NEWEST
    after = np.where(has_joined & ~is_sure, frame.doubles[at.SMOOTH], after)
    away = np.nan_to_num(new - baselines)
    is_swinging = np.abs(after - baselines) < np.abs(away).mean(axis=0) / 2
    if np.all(is_swinging[is_sure]):  # It is far outside on both sides.
        deviation = away.std(axis=0)
        sizes = np.maximum(recent.in_sizes(deviation), 1 / MOST_SEVERE)
        return Move("spread", "variance", age, recent.noise, deviation, sizes * has_joined)
    is_known = ~np.isnan(old).all(axis=0) & ~np.isnan(new).all(axis=0)
    sizes = np.maximum(np.abs(recent.in_sizes(after - before)), 1 / MOST_SEVERE)
    unusual = significant(recent, after - before, old, new, int(is_sure.argmax())) * is_known
    move = Move("step", "mean", age, before, after, np.where(has_joined, sizes, unusual))
    if np.any(is_sure & (np.abs(after - before) > np.abs(after - baselines) / 4)):
        return move
    # It has drifted there slowly.
    sizes = np.maximum(np.abs(recent.in_sizes(after - baselines)), 1 / MOST_SEVERE)
    return Move("drift", "mean", len(recent.rows) - 1, baselines, after, sizes * has_joined)


def standing_move(recent: Recent, baselines: Floats, shifts: Floats, age: int) -> Move:
    """A move that began `age` records ago, and still stands.

    Where a channel's baseline is NaN, only its shift is known.
    """
    after = median(recent.rows[-tuning.HOLD_OFF :], recent.filled[-1])
    before = np.where(np.isnan(baselines), after - shifts, baselines)
    unusual = np.abs(recent.in_sizes(after - before)) * (shifts != 0)
    return Move("step", "mean", age, before, after, unusual)
