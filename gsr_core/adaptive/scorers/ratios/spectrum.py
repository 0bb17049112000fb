"""Estimates how the whitened channels vary together, without a d × d matrix.

The distribution of a squared norm depends on the covariance C only through the traces of its
powers. Products of inner products between independent rows estimate those without bias.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.compiled import ZERO, Floats, Record, Singles, kernel

PAIRS = 20


@kernel
def learn_traces(own: Part, pairs: Singles, gram: Floats) -> None:
    """Update the traces from the newest rows. `pairs` and `gram` are scratch space."""
    head, ring, slot, d = own.head, own.singles[-len(own.line) :], own.head.slot, pairs.shape[1]
    m = min((min(head.filled, len(ring)) - 1) // 2, PAIRS)
    if m < 3:
        return
    # Differences of neighbouring rows do not depend on the level.
    for i in range(m):
        a, b, before = ring[slot - 2 * i], ring[slot - 2 * i - 1], ring[slot - 2 * i - 2]
        for c in range(d):
            step, last_step = a[c] - b[c], b[c] - before[c]
            bend = own.singles[my.STEP_GAIN, c] * (step - last_step)
            pairs[i, c] = own.singles[my.LEVEL_GAIN, c] * step + bend
    first = second = third = 0.0
    for i in range(m):
        for j in range(i + 1):
            product = ZERO
            for c in range(d):
                product += pairs[i, c] * pairs[j, c]
            gram[i * PAIRS + j] = product / 2
        first += gram[i * PAIRS + i]
        for j in range(i):
            second += gram[i * PAIRS + j] ** 2
            for k in range(j):
                third += gram[i * PAIRS + j] * gram[i * PAIRS + k] * gram[j * PAIRS + k]
    scale = 1 / max(head.alive, 1.0)
    head.blocks = min(head.blocks + m / PAIRS, tuning.TRACE_MEMORY)
    rate = m / PAIRS / head.blocks
    head.first_trace += rate * (first * scale / m - head.first_trace)
    head.square_trace += rate * (second * scale**2 * 2 / (m * (m - 1)) - head.square_trace)
    head.cube_trace += rate * (third * scale**3 * 6 / (m * (m - 1) * (m - 2)) - head.cube_trace)


@kernel
def shares(head: Record) -> tuple[float, float, float]:
    """Returns tr C² / (tr C)², tr C³ / (tr C)³, and the variance ÷ mean² of a row's squared norm.

    The first two are clipped to what a real spectrum allows. For Gaussian rows, the third is twice
    the first.
    """
    trace = max(head.first_trace, 1e-9)
    square = min(max(head.square_trace / trace**2, 1 / max(head.alive, 1.0)), 1.0)
    cube = min(max(head.cube_trace / trace**3, square**2), square * np.sqrt(square))
    measured = head.energy_variance / max(head.energy_mean, 1e-9) ** 2
    # A trend raises the mean and so lowers this ratio. The Gaussian value is its lower limit.
    return square, cube, min(max(measured, 2 * square), 50.0)


@kernel
def learn_energy(own: Part, count: int) -> None:
    """Update the moments of a row's squared norm, from the newest `count` rows."""
    head, energy, slot, alive = own.head, own.line, own.head.slot, own.head.alive
    count = min(count, head.filled - 2, len(energy) - 2)
    total = differences = 0.0
    for lag in range(count):
        total += energy[slot - lag]
        differences += (energy[slot - lag] - energy[slot - lag - 1]) ** 2
    if count > 0 and alive > 0:
        rate = min(count / head.history, 1.0)
        head.energy_mean += rate * (total / count / alive - head.energy_mean)
        head.energy_variance += rate * (differences / (2 * count) / alive**2 - head.energy_variance)
