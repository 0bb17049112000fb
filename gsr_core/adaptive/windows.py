"""The two spanning ratios of the whitened rows, on running sums.

Whitening is linear, so the ring and the sums hold cleaned rows, and a new model applies to whole
windows at once: both halves are always measured in the same way.
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.compiled import ONE, ZERO, Floats, Records, Singles, kernel, single

# The past is learned from at every few records only: neighbouring windows nearly coincide.
SAMPLE_EVERY = 4

# Learning cuts squared standard scores here, so that a change on its way to an alarm, or one that
# raised none, cannot deafen the detector.
LEARNING_CAP = 12.0

# The ratios' own past is remembered for only this many lengths of the longest window. It catches
# what the channels' models miss, which in real streams comes and goes.
_RATIO_MEMORY = 3

# Added to each half's scatter, per channel, so that two still halves compare as equal.
_RIDGE = 1e-3


@kernel
def slide(
    w: int,
    head: Records,
    windows: Records,
    channel: Singles,
    halves: Singles,
    ring: Singles,
    energy: Floats,
) -> None:
    """Move window `w` on to the newest row, and set its ratios."""
    state, window, sums = head[0], windows[w], halves[w]
    n, half, slot = window.length, window.length // 2, state.slot
    newest, middle, oldest = ring[slot], ring[slot - half], ring[slot - n]
    window.newer_energy += energy[slot] - energy[slot - half]
    window.older_energy += energy[slot - half] - energy[slot - n]

    older_norm = newer_norm = between = ZERO
    for c in range(len(newest)):
        older_step, newer_step = middle[c] - oldest[c], newest[c] - middle[c]
        older_sum, newer_sum = sums[at.OLDER, c] + older_step, sums[at.NEWER, c] + newer_step
        sums[at.OLDER, c], sums[at.NEWER, c] = older_sum, newer_sum
        older = channel[at.LEVEL_GAIN, c] * older_sum + channel[at.STEP_GAIN, c] * older_step
        newer = channel[at.LEVEL_GAIN, c] * newer_sum + channel[at.STEP_GAIN, c] * newer_step
        older_norm += older * older
        newer_norm += newer * newer
        between += sums[at.WEIGHT, c] * (newer - older) * (newer - older)
    if state.filled < n:
        window.t_mean = window.t_variance = 2.0
        return

    ridge = _RIDGE * max(state.alive, 1.0)
    older_scatter = max(window.older_energy - older_norm / half, 0.0) + ridge
    newer_scatter = max(window.newer_energy - newer_norm / half, 0.0) + ridge
    ratio = (newer_scatter + state.ridge) / (older_scatter + state.ridge)
    window.t_mean = 2.0 + 2.0 * between / (n * (older_scatter + newer_scatter))
    window.t_variance = ratio + 1.0 / ratio
    if state.clock % SAMPLE_EVERY == 0:
        capped = _learn_channels(n, channel, sums, newest, middle, oldest)
        if window.between_scale > 0:
            per_degree = (older_scatter + newer_scatter) / ((n - 2) * max(state.alive, 1.0))
            _learn_ratios(w, windows, capped / per_degree, ratio)


@kernel
def _learn_channels(
    n: int, channel: Singles, sums: Singles, newest: Singles, middle: Singles, oldest: Singles
) -> float:
    """Learn how far each channel's halves usually lie apart, in a form that outlives the model.

    Returns the span between the halves with each channel's part capped. One unruly channel is
    dealt with by its weight, and must not raise the thresholds of all.
    """
    every, per_row = single(SAMPLE_EVERY), single(1 / n)
    cap = single(LEARNING_CAP)
    memory = single(max(at.MEMORY, 50 * n))
    scale, between = channel[at.SCRATCH], ZERO
    for c in range(len(newest)):
        drift = sums[at.NEWER, c] - sums[at.OLDER, c]
        bend = newest[c] - middle[c] - middle[c] + oldest[c]
        whitened = channel[at.LEVEL_GAIN, c] * drift + channel[at.STEP_GAIN, c] * bend
        square = sums[at.WEIGHT, c] * whitened * whitened * per_row
        scale[c] = per_row / max(ONE, square / cap)
        between += min(square, cap)
    for c in range(len(newest)):
        drift = sums[at.NEWER, c] - sums[at.OLDER, c]
        bend = newest[c] - middle[c] - middle[c] + oldest[c]
        samples = min(sums[at.SAMPLES, c] + every, memory)
        rate = every / samples
        sums[at.SAMPLES, c] = samples
        sums[at.DRIFT, c] += rate * (drift * drift * scale[c] - sums[at.DRIFT, c])
        sums[at.BEND, c] += rate * (bend * bend * scale[c] - sums[at.BEND, c])
    return float(between)


@kernel
def _learn_ratios(w: int, windows: Records, between: float, ratio: float) -> None:
    """Learn how the two ratios usually vary."""
    window = windows[w]
    score = min((between - window.between_centre) / window.between_scale, window.between_cap)
    log_square = min(np.log(ratio) ** 2, window.log_ratio_cap)
    window.samples = min(window.samples + SAMPLE_EVERY, _RATIO_MEMORY * windows[-1].length)
    rate = SAMPLE_EVERY / window.samples
    window.between_mean += rate * (score - window.between_mean)
    window.between_square += rate * (score * score - window.between_square)
    window.log_ratio_square += rate * (log_square - window.log_ratio_square)


@kernel
def rebuild(
    head: Records,
    windows: Records,
    channel: Singles,
    halves: Singles,
    ring: Singles,
    energy: Floats,
) -> None:
    """Compute the sums and energies afresh under the present model, in one pass."""
    slot, d, total = head[0].slot, ring.shape[1], channel[at.SCRATCH]
    total[:] = 0
    total_energy = 0.0
    for lag in range(len(ring) - 1):
        row, previous = ring[slot - lag], ring[slot - lag - 1]
        norm = ZERO
        for c in range(d):
            step = row[c] - previous[c]
            whitened = channel[at.LEVEL_GAIN, c] * row[c] + channel[at.STEP_GAIN, c] * step
            norm += whitened * whitened
            total[c] += row[c]
        energy[slot - lag] = norm
        total_energy += norm
        for w in range(len(windows)):
            if lag + 1 == windows[w].length // 2:
                windows[w].newer_energy = total_energy
                for c in range(d):
                    halves[w, at.NEWER, c] = total[c]
            elif lag + 1 == windows[w].length:
                windows[w].older_energy = total_energy - windows[w].newer_energy
                for c in range(d):
                    halves[w, at.OLDER, c] = total[c] - halves[w, at.NEWER, c]
