"""How much each channel counts in the span between a window's halves.

Its weight is the inverse variance of its difference between halves: 1 where the AR(1) model holds,
and less for a channel that wanders.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.adaptive.scorers.ratios.belief import FREEDOM_PER_WINDOW, SAMPLE_EVERY, belief, youth
from gsr_core.compiled import ONE, TWO, ZERO, Singles, kernel, single, where

_LEAST_VARIANCE = single(0.05)
_FAINT = single(0.05)


@kernel
def learn(own: Part, w: int, scale: Singles) -> float:
    """Learn each channel's usual difference between halves, in a form that survives a refit.

    Returns the span between the halves with each channel's part clipped. One erratic channel is
    handled by its weight, and must not raise the thresholds for all.
    """
    n, slot, ring = own.windows[w].length, own.head.slot, own.singles[-len(own.line) :]
    sums = own.singles[my.WINDOWS + my.PER_WINDOW * w :]
    newest, middle, oldest = ring[slot], ring[slot - n // 2], ring[slot - n]
    every, per_row, cap = single(SAMPLE_EVERY), single(1 / n), single(tuning.LEARNING_CAP)
    memory, between = single(max(tuning.MEMORY, 50 * n)), ZERO
    for c in range(len(newest)):
        drift = sums[my.NEWER, c] - sums[my.OLDER, c]
        bend = newest[c] - middle[c] - middle[c] + oldest[c]
        whitened = own.singles[my.LEVEL_GAIN, c] * drift + own.singles[my.STEP_GAIN, c] * bend
        square = sums[my.WEIGHT, c] * whitened * whitened * per_row
        scale[c] = per_row * cap / max(cap, square)
        between += min(square, cap)
    for c in range(len(newest)):
        drift = sums[my.NEWER, c] - sums[my.OLDER, c]
        bend = newest[c] - middle[c] - middle[c] + oldest[c]
        samples = min(sums[my.SAMPLES, c] + every, memory)
        rate = every / samples
        sums[my.SAMPLES, c] = samples
        sums[my.DRIFT, c] += rate * (drift * drift * scale[c] - sums[my.DRIFT, c])
        sums[my.BEND, c] += rate * (bend * bend * scale[c] - sums[my.BEND, c])
    return float(between)


@kernel
def _observed_variance(own: Part, sums: Singles, c: int) -> float:
    """The past variance of a channel's whitened difference between halves; theory says 1."""
    level, step = own.singles[my.LEVEL_GAIN, c], own.singles[my.STEP_GAIN, c]
    return single(level * level * sums[my.DRIFT, c] + step * (level + step) * sums[my.BEND, c])


@kernel
def find_wanderers(own: Part, wanders: Singles) -> None:
    """Set `wanders` to the belief, from 0 to 1, that each channel wanders.

    Any window's evidence counts.
    """
    for c in range(len(wanders)):
        wanders[c] = ZERO
    for w in range(len(own.windows)):
        sums = own.singles[my.WINDOWS + my.PER_WINDOW * w :]
        per_sample = single(FREEDOM_PER_WINDOW / own.windows[w].length)
        for c in range(len(wanders)):
            deviation = np.sqrt(max(_observed_variance(own, sums, c), ZERO)) - ONE
            score = deviation * np.sqrt(TWO * per_sample * sums[my.SAMPLES, c])
            wanders[c] = max(wanders[c], belief(score))


@kernel
def set_weights(
    own: Part, w: int, wanders: Singles, warmup: int
) -> tuple[tuple[float, float], float]:
    """Set the weights of window `w`, and return three figures.

    They are the expected weighted sum of squared differences, the relative variance that errors in
    φ add to its terms (summed over the channels), and the share of a half's scatter that is slight
    wander.
    """
    n, sums = own.windows[w].length, own.singles[my.WINDOWS + my.PER_WINDOW * w :]
    per_sample, reach, fitted = single(FREEDOM_PER_WINDOW / n), single(n / 6), own.singles
    common_youth = single(own.head.youth)
    expected = model_noise = wander = ZERO
    for c in range(len(wanders)):
        phi, alive = fitted[my.PHI, c], where(fitted[my.ERROR_SCALE, c] > 0, ONE, ZERO)
        # The variance goes with (1 - φ)², and Var φ is (1 - φ²) / history. Its relative bias is
        # about as large as its relative variance.
        noise = single(4) * min((ONE + phi) / (ONE - phi), reach) / fitted[my.HISTORY, c]
        theory = ONE + noise
        freedom = per_sample * sums[my.SAMPLES, c] + single(1e-3)
        observed = max(_observed_variance(own, sums, c), _LEAST_VARIANCE)
        trust = where(freedom > ONE, wanders[c], ZERO)
        believed = theory + trust * max(observed - theory, ZERO)
        widened = believed * (ONE + trust * single(tuning.WIDENING) / freedom)
        weight = alive * common_youth / (widened * youth(fitted[my.AGE, c], single(warmup)))
        sums[my.WEIGHT, c] = weight
        wander += alive * min((observed - theory) / single(n), _FAINT)
        expected += weight * believed
        model_noise += alive * (ONE - trust) * noise
    return (float(expected), float(model_noise)), float(max(wander, ZERO) / max(own.head.alive, 1))
