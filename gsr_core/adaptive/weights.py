"""How much each channel counts in the span between a window's halves.

Its weight is the inverse variance of its difference between halves: 1 where the AR(1) model holds,
less for a channel that wanders, more for one that oscillates.
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.adaptive.evidence import WIDENING, belief, youth
from gsr_core.compiled import (
    ONE,
    TWO,
    ZERO,
    Floats,
    Records,
    Singles,
    allocating_kernel,
    kernel,
    single,
)

# Wander comes in fits and starts, and no central limit theorem tames it. Its part of the variance
# is therefore counted this many times more.
_WANDER_MARGIN = TWO
_LEAST_VARIANCE = single(0.05)


@kernel
def _observed_variance(channel: Singles, sums: Singles, c: int) -> float:
    """The past variance of a channel's whitened difference between halves; theory says 1."""
    level, step = channel[at.LEVEL_GAIN, c], channel[at.STEP_GAIN, c]
    return single(level * level * sums[at.DRIFT, c] + step * (level + step) * sums[at.BEND, c])


@allocating_kernel
def observed_variances(channel: Singles, halves: Singles) -> Floats:
    """The same for all windows and channels."""
    observed = np.empty((len(halves), channel.shape[1]))
    for w in range(len(halves)):
        for c in range(channel.shape[1]):
            observed[w, c] = _observed_variance(channel, halves[w], c)
    return observed


@kernel
def find_wanderers(windows: Records, channel: Singles, halves: Singles) -> None:
    """Leave in SCRATCH the belief that each channel wanders. Any window's evidence counts."""
    wanders = channel[at.SCRATCH]
    wanders[:] = 0
    for w in range(len(windows)):
        sums, per_sample = halves[w], single(at.FREEDOM_PER_WINDOW / windows[w].length)
        for c in range(len(wanders)):
            deviation = np.sqrt(max(_observed_variance(channel, sums, c), ZERO)) - ONE
            score = deviation * np.sqrt(TWO * per_sample * sums[at.SAMPLES, c])
            wanders[c] = max(wanders[c], belief(score))


@kernel
def set_weights(n: int, head: Records, channel: Singles, sums: Singles) -> tuple[float, float]:
    """Set one window's weights, after `find_wanderers`.

    Returns the expected weighted sum of squared differences, and the sum over channels of the
    relative variance that an error in φ adds to its term.
    """
    per_sample, reach = single(at.FREEDOM_PER_WINDOW / n), single(n / 6)
    warmup, common_youth = single(head[0].warmup), single(head[0].youth)
    often = single(head[0].watched / 2)
    expected = model_noise = ZERO
    for c in range(channel.shape[1]):
        phi, alive = channel[at.PHI, c], ONE if channel[at.ERROR_SCALE, c] > 0 else ZERO
        # The variance goes with (1 - φ)², and Var φ is (1 - φ²) / history. Its relative bias is
        # about as large as its relative variance.
        noise = single(4) * min((ONE + phi) / (ONE - phi), reach) / channel[at.HISTORY, c]
        theory = ONE + noise
        freedom = per_sample * sums[at.SAMPLES, c] + single(1e-3)
        observed = max(_observed_variance(channel, sums, c), _LEAST_VARIANCE)
        # Believing too small a variance raises false alarms, so that takes more evidence.
        calm = belief((ONE - np.sqrt(observed)) * np.sqrt(TWO * freedom) - ONE)
        calm = calm if channel[at.MOVES, c] > often else ZERO  # spikes are rare, not small
        trust = max(channel[at.SCRATCH, c], calm) if freedom > ONE else ZERO
        believed = theory + (trust if observed > theory else calm) * (observed - theory)
        widened = believed * (ONE + trust * WIDENING / freedom)
        widened += _WANDER_MARGIN * max(believed - theory, ZERO)
        weight = alive * common_youth / (widened * youth(channel[at.AGE, c], warmup))
        sums[at.WEIGHT, c] = weight
        expected += weight * believed
        model_noise += alive * (ONE - trust) * noise
    return float(expected), float(model_noise)
