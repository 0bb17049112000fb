"""Each channel's noise model: an AR(1) process around a level that may wander.

It is fitted to two moments that do not depend on the level: the mean squared difference (*step*),
and the mean squared distance from an EWMA (*swing*). So the model stays valid after a shift of
level.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.compiled import ONE, TWO, ZERO, Singles, kernel, single, where

NEGLIGIBLE = single(1e-30)


@kernel
def observe(own: Part, row: Singles, previous: Singles) -> None:
    rows = own.singles
    for c in range(len(row)):
        step, swing = row[c] - previous[c], row[c] - rows[my.LEVEL, c]
        rows[my.NEW_STEP, c] += step * step
        rows[my.NEW_SWING, c] += swing * swing
        rows[my.LEVEL, c] += single(1 / tuning.MODEL_LEVEL_ROWS) * swing


@kernel
def absorb_block(own: Part, block: int) -> None:
    """Add the held-back block to the moments, and hold back the block that has just ended."""
    head, rows = own.head, own.singles
    hold = ONE if head.history >= tuning.WELL_KNOWN else ZERO
    count = single(head.held + (0 if hold else block))
    for c in range(rows.shape[1]):
        # A channel without a scale is held constant, and one last move must not count as its noise.
        rows[my.NEW_STEP, c] *= where(rows[my.ERROR_SCALE, c] > ZERO, ONE, ZERO)
    for c in range(rows.shape[1]):
        step = rows[my.HELD_STEP, c] + (ONE - hold) * rows[my.NEW_STEP, c]
        swing = rows[my.HELD_SWING, c] + (ONE - hold) * rows[my.NEW_SWING, c]
        total = rows[my.HISTORY, c] + count
        rows[my.STEP, c] += (step - count * rows[my.STEP, c]) / total
        rows[my.SWING, c] += (swing - count * rows[my.SWING, c]) / total
        rows[my.HISTORY, c] = min(total, single(tuning.MEMORY))
    for c in range(rows.shape[1]):
        rows[my.AGE, c] += single(block)
        rows[my.HELD_STEP, c], rows[my.HELD_SWING, c] = (
            hold * rows[my.NEW_STEP, c],
            hold * rows[my.NEW_SWING, c],
        )
        rows[my.NEW_STEP, c] = rows[my.NEW_SWING, c] = ZERO
    head.age += block
    head.history = min(head.history + block, tuning.MEMORY)
    head.held = block if hold else 0


@kernel
def fit(own: Part) -> None:
    """Set each channel's coefficient and gains."""
    rows, keep, alive = own.singles, ONE - single(1 / tuning.MODEL_LEVEL_ROWS), ZERO
    for c in range(rows.shape[1]):
        moves = rows[my.STEP, c] > NEGLIGIBLE
        step, swing = max(rows[my.STEP, c], NEGLIGIBLE), max(rows[my.SWING, c], NEGLIGIBLE)
        # For AR(1) noise, swing = step / ((1 + keep)(1 - keep·φ)).
        phi = (ONE - step / ((ONE + keep) * swing)) / keep
        phi = where(moves, min(max(phi, single(tuning.LEAST_PHI)), single(tuning.MOST_PHI)), ZERO)
        innovation = step * (ONE + phi) / TWO
        error = swing * (ONE - phi) * (ONE - phi * keep * keep) + phi * step
        error_scale = np.sqrt(max(error, innovation))
        gain = where(moves, ONE / np.sqrt(innovation), ZERO)
        rows[my.PHI, c] = phi
        rows[my.LEVEL_GAIN, c] = gain * (ONE - phi)
        rows[my.STEP_GAIN, c] = gain * phi
        rows[my.ERROR_SCALE, c] = where(moves, error_scale, ZERO)
        rows[my.ERROR_GAIN, c] = where(moves, ONE / error_scale, ZERO)
        alive += where(moves, ONE, ZERO)
    own.head.alive = alive


@kernel
def recentre(own: Part, shift: Singles) -> None:
    """Move each origin to its channel's level, and the cleaned rows with it."""
    rows, ring, moved = own.singles, own.singles[-len(own.line) :], False
    for c in range(len(shift)):
        # A shift too small to matter is left out: it could round away in the origin.
        far = (abs(rows[my.LEVEL, c]) > rows[my.ERROR_SCALE, c]) & (rows[my.ERROR_SCALE, c] > 0)
        shift[c] = where(far, rows[my.LEVEL, c], ZERO)
        own.doubles[my.ORIGIN, c] += shift[c] / own.doubles[my.INVERSE_UNIT, c]
        level = rows[my.LEVEL, c] - shift[c]
        rows[my.LEVEL, c] = where(abs(level) > 1e-18, level, ZERO)  # denormals are slow
        moved |= far
    if moved:
        for i in range(len(ring)):
            for c in range(len(shift)):
                ring[i, c] -= shift[c]
