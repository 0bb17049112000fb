"""How the whitened channels vary together, without a d × d matrix.

The law of a squared norm depends on the covariance C only through the traces of its powers, and
products of inner products between independent rows estimate those without bias.
"""

import numpy as np

from gsr_core.adaptive import layout as at
from gsr_core.compiled import (
    ZERO,
    Floats,
    Records,
    Singles,
    allocating_kernel,
    kernel,
)

_MOST_PAIRS = 20
_MEMORY_BLOCKS = 100


@allocating_kernel
def learn_traces(head: Records, channel: Singles, ring: Singles) -> None:
    """Update tr C, tr C² and tr C³ from the newest rows."""
    state, d = head[0], ring.shape[1]
    m = min((min(state.filled, len(ring)) - 1) // 2, _MOST_PAIRS)
    if m < 3:
        return
    # Differences of neighbouring rows are free of the level.
    pairs = np.empty((m, d), np.float32)
    for i in range(m):
        a, b, before = (
            ring[state.slot - 2 * i],
            ring[state.slot - 2 * i - 1],
            state.slot - 2 * i - 2,
        )
        for c in range(d):
            step, last_step = a[c] - b[c], b[c] - ring[before, c]
            bend = channel[at.STEP_GAIN, c] * (step - last_step)
            pairs[i, c] = channel[at.LEVEL_GAIN, c] * step + bend
    gram = np.zeros((m, m))
    first = second = third = 0.0
    for i in range(m):
        for j in range(i + 1):
            product = ZERO
            for c in range(d):
                product += pairs[i, c] * pairs[j, c]
            gram[i, j] = product / 2
        first += gram[i, i]
        for j in range(i):
            second += gram[i, j] ** 2
            for k in range(j):
                third += gram[i, j] * gram[i, k] * gram[j, k]
    scale = 1 / max(state.alive, 1.0)
    state.spectrum_blocks = min(state.spectrum_blocks + m / _MOST_PAIRS, _MEMORY_BLOCKS)
    rate = m / _MOST_PAIRS / state.spectrum_blocks
    state.trace += rate * (first * scale / m - state.trace)
    state.square_trace += rate * (second * scale**2 * 2 / (m * (m - 1)) - state.square_trace)
    state.cube_trace += rate * (third * scale**3 * 6 / (m * (m - 1) * (m - 2)) - state.cube_trace)


@kernel
def shares(head: Records) -> tuple[float, float]:
    """tr C² / (tr C)² and tr C³ / (tr C)³, kept to what a real spectrum can give."""
    state, trace = head[0], max(head[0].trace, 1e-9)
    square = min(max(state.square_trace / trace**2, 1 / max(state.alive, 1.0)), 1.0)
    return square, min(max(state.cube_trace / trace**3, square**2), square**1.5)


@kernel
def energy_noise(head: Records) -> float:
    """Variance ÷ mean² of a whitened row's squared norm; if Gaussian, 2·tr C² / (tr C)²."""
    measured = head[0].energy_variance / max(head[0].energy_mean, 1e-9) ** 2
    # A trend adds to the mean and hides the variance, so less than the Gaussian value is not taken.
    return float(min(max(measured, 2 * shares(head)[0]), 50.0))


@kernel
def learn_energy(head: Records, energy: Floats, count: int) -> None:
    """Update the moments of a row's squared norm, from the newest `count` rows."""
    state = head[0]
    count = min(count, state.filled - 2, len(energy) - 2)
    total = differences = 0.0
    for lag in range(count):
        total += energy[state.slot - lag]
        differences += (energy[state.slot - lag] - energy[state.slot - lag - 1]) ** 2
    if count > 0 and state.alive > 0:
        rate = min(count / state.history, 1.0)
        state.energy_mean += rate * (total / count / state.alive - state.energy_mean)
        variance = differences / (2 * count) / state.alive**2
        state.energy_variance += rate * (variance - state.energy_variance)
