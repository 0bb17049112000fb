"""Turns a record into a cleaned row: gaps are filled, and outliers clipped around the prediction.

A single outlier is clipped once. After a real step every record is clipped in the same direction,
so the cleaned row catches up with it. This is the filter-cleaner of Masreliez and Martin.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.compiled import ONE, ZERO, Floats, Record, Singles, kernel, single, where

_LARGEST = single(1e18)  # Squares of this still fit single precision.


@kernel
def clean(own: Part, frame: Frame, row: Floats, previous: Singles, cleaned: Singles) -> None:
    """Fill `cleaned`, the row that follows `previous`."""
    head, fitted, error, d = own.head, own.singles, frame.scratch[0], len(row)
    clip, gaps, cuts = single(tuning.ERROR_CLIP), ZERO, ZERO
    for c in range(d):
        value = single((row[c] - own.doubles[my.ORIGIN, c]) * own.doubles[my.INVERSE_UNIT, c])
        gaps += where(value != value, ONE, ZERO)
        error[c] = min(max(value, -_LARGEST), _LARGEST)
    for c in range(d):
        level = fitted[my.LEVEL, c]
        cleaned[c] = level + fitted[my.PHI, c] * (previous[c] - level)
        score = (error[c] - cleaned[c]) * fitted[my.ERROR_GAIN, c]
        error[c] = min(max(score, -clip), clip)
        cuts += where(abs(score) > clip, ONE, ZERO)
    head.new_cuts += cuts
    if gaps or head.had_gap:
        _impute(own, row, frame.head.seed + (head.count << 32), error)
        head.had_gap = gaps

    error_energy = ZERO
    for c in range(d):
        error_energy += error[c] * error[c]
    # A record with outliers in all channels would keep 16 times the usual squared norm after
    # clipping.
    cap = max(head.error_energy * head.error_energy_cap, head.error_energy + clip * clip)
    shrink = single(min(np.sqrt(cap / max(error_energy, 1.0)), 1.0))
    head.error_energy += (min(error_energy, cap) - head.error_energy) / tuning.LEVEL_ROWS
    for c in range(d):
        cleaned[c] += shrink * error[c] * fitted[my.ERROR_SCALE, c]


@kernel
def close_block(head: Record, length: int, energy_noise: float) -> None:
    # A new model clips at random, so its clips are not counted.
    counted = head.held_cuts if head.history > tuning.WELL_KNOWN else 0.0
    head.cuts = head.cuts * (1 - length / tuning.MEMORY) + counted
    head.held_cuts, head.new_cuts = head.new_cuts, 0.0
    # Wilson and Hilferty's quantile of a scaled χ².
    head.error_energy_cap = (
        1 - energy_noise / 9 + tuning.ERROR_CLIP * np.sqrt(energy_noise / 9)
    ) ** 3


@kernel
def has_light_tails(head: Record) -> bool:
    return bool(head.cuts <= 2 + tuning.MOST_CLIPPED * head.history * head.alive)


@kernel
def _impute(own: Part, row: Floats, seed: int, error: Singles) -> None:
    """Fill each missing value with the prediction plus noise.

    The prediction alone would lower the stream's variance, which is itself a change. The first
    value of a gap gets less noise, to offset the larger prediction error after the gap.
    """
    fitted = own.singles
    for c in range(len(row)):
        missing = row[c] != row[c]
        if missing:
            phi_squared = 0.0 if fitted[my.GAP, c] else fitted[my.PHI, c] ** 2
            size = np.sqrt((1 - phi_squared) / (1 + phi_squared))
            error[c] = size * noise(seed, c) * (fitted[my.ERROR_SCALE, c] > 0)
        fitted[my.GAP, c] = missing


@kernel
def noise(seed: int, c: int) -> float:
    """A nearly normal number that depends on nothing but its arguments (SplitMix64's mixing)."""
    bits = np.uint64(seed) + np.uint64(c + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for shift in range(0, 64, 16):
        total += float((bits >> np.uint64(shift)) & np.uint64(0xFFFF))
    return float((total / 0xFFFF - 2.0) * np.sqrt(3.0))
