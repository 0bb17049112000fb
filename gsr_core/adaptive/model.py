"""Each channel's noise: an AR(1) process around a level that may wander.

It is fitted to two moments that do not depend on the level, the mean squared step and the mean
squared swing around the moving average, so the model outlives a shift of level.
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.cleaning import LEVEL_RATE
from gsr_core.compiled import ONE, TWO, ZERO, Floats, Records, Singles, kernel, single

# Whitening a random walk fully would leave a single spike of a step, and nothing that lasts.
_MOST_PHI = single(0.95)
_LEAST_PHI = single(-0.5)
_NEGLIGIBLE = single(1e-30)
# A young model needs each block at once, more than it needs protection from a change.
_HOLD_FROM = 200


@kernel
def absorb_block(head: Records, channel: Singles) -> None:
    """Fold the held block into the moments, and hold the one that just ended."""
    state = head[0]
    hold = ONE if state.history >= _HOLD_FROM else ZERO
    count = single(state.held + (0 if hold else state.block))
    for c in range(channel.shape[1]):
        step = channel[at.HELD_STEP, c] + (ONE - hold) * channel[at.NEW_STEP, c]
        swing = channel[at.HELD_SWING, c] + (ONE - hold) * channel[at.NEW_SWING, c]
        total = channel[at.HISTORY, c] + count
        channel[at.STEP, c] += (step - count * channel[at.STEP, c]) / total
        channel[at.SWING, c] += (swing - count * channel[at.SWING, c]) / total
        channel[at.HISTORY, c] = min(total, single(at.MEMORY))
    for c in range(channel.shape[1]):
        channel[at.AGE, c] += single(state.block)
    for c in range(channel.shape[1]):
        channel[at.HELD_STEP, c] = hold * channel[at.NEW_STEP, c]
        channel[at.HELD_SWING, c] = hold * channel[at.NEW_SWING, c]
    channel[at.NEW_STEP] = channel[at.NEW_SWING] = 0
    state.age += state.block
    state.history = min(state.history + state.block, at.MEMORY)
    state.held, state.block = state.block if hold else 0, 0


@kernel
def revive(head: Records, frame: Floats, channel: Singles, halves: Singles, recent: Floats) -> None:
    """Give a scale to channels that seemed constant but do move now and then."""
    for c in range(channel.shape[1]):
        if channel[at.STEP, c] > _NEGLIGIBLE or channel[at.MOVES, c] < 3:
            continue
        size = 0.0
        for i in range(len(recent)):
            distance = abs(recent[i, c] - frame[at.ORIGIN, c])
            if distance > 1e-300 and (size == 0 or distance < size):
                size = distance
        if size > 0:
            rate = max(channel[at.MOVES, c] / head[0].watched, 1 / 16)
            frame[at.INVERSE_UNIT, c] = 1 / size
            channel[at.STEP, c], channel[at.SWING, c] = 2 * rate, rate
            channel[at.HISTORY, c] = at.SETTLING_ROWS
            halves[:, at.SAMPLES, c] = 0


@kernel
def fit(head: Records, channel: Singles) -> None:
    """Set each channel's coefficient and gains from its moments."""
    keep, alive = ONE - LEVEL_RATE, ZERO
    for c in range(channel.shape[1]):
        moves = channel[at.STEP, c] > _NEGLIGIBLE
        step, swing = max(channel[at.STEP, c], _NEGLIGIBLE), max(channel[at.SWING, c], _NEGLIGIBLE)
        # For AR(1) noise, swing = step / ((1 + keep)(1 - keep·φ)).
        phi = (ONE - step / ((ONE + keep) * swing)) / keep
        phi = min(max(phi, _LEAST_PHI), _MOST_PHI) if moves else ZERO
        innovation = step * (ONE + phi) / TWO
        error = swing * (ONE - phi) * (ONE - phi * keep * keep) + phi * step
        error_scale = np.sqrt(max(error, innovation))
        gain = ONE / np.sqrt(innovation) if moves else ZERO
        channel[at.PHI, c] = phi
        channel[at.LEVEL_GAIN, c] = gain * (ONE - phi)
        channel[at.STEP_GAIN, c] = gain * phi
        channel[at.ERROR_SCALE, c] = error_scale if moves else ZERO
        channel[at.ERROR_GAIN, c] = ONE / error_scale if moves else ZERO
        alive += ONE if moves else ZERO
    head[0].alive = alive


@kernel
def recentre(frame: Floats, channel: Singles, ring: Singles) -> None:
    """Move each origin to its channel's level."""
    shift = channel[at.SCRATCH]
    for c in range(len(shift)):
        # A shift too small to matter is left out: it could round away in the origin.
        far = abs(channel[at.LEVEL, c]) > channel[at.ERROR_SCALE, c] > 0
        shift[c] = channel[at.LEVEL, c] if far else ZERO
        frame[at.ORIGIN, c] += shift[c] / frame[at.INVERSE_UNIT, c]
        level = channel[at.LEVEL, c] - shift[c]
        channel[at.LEVEL, c] = level if abs(level) > 1e-18 else ZERO  # denormals are slow
    moved = False
    for c in range(len(shift)):
        moved |= shift[c] != 0
    if moved:
        for i in range(len(ring)):
            for c in range(len(shift)):
                ring[i, c] -= shift[c]
