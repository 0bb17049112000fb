"""The two spanning ratios of the whitened rows, on running sums.

Whitening is linear, so the ring and the sums hold cleaned rows, and a new model applies to whole
windows at once: both halves are always measured in the same way.
"""

from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.compiled import ZERO, Singles, kernel

# Added to each half's scatter, per channel, so that two constant halves compare as equal.
_RIDGE = 1e-3


@kernel
def whitened_norm(own: Part, ring: Singles, slot: int) -> float:
    """The squared norm of the row in this slot, which is also noted in `own.line`."""
    row, previous, gains, norm = ring[slot], ring[slot - 1], own.singles, ZERO
    for c in range(len(row)):
        step = row[c] - previous[c]
        whitened = gains[my.LEVEL_GAIN, c] * row[c] + gains[my.STEP_GAIN, c] * step
        norm += whitened * whitened
    own.line[slot] = norm
    return float(norm)


@kernel
def slide(own: Part, w: int, energy: float) -> None:
    """Move window `w` on to the newest row, whose squared norm is `energy`, and set its ratios."""
    head, window, gains, ring = own.head, own.windows[w], own.singles, own.singles[-len(own.line) :]
    n, half, slot, sums = (
        window.length,
        window.length // 2,
        head.slot,
        own.singles[my.WINDOWS + my.PER_WINDOW * w :],
    )
    newest, middle, oldest = ring[slot], ring[slot - half], ring[slot - n]
    window.newer_energy += energy - own.line[slot - half]
    window.older_energy += own.line[slot - half] - own.line[slot - n]

    older_norm = newer_norm = between = ZERO
    for c in range(len(newest)):
        older_step, newer_step = middle[c] - oldest[c], newest[c] - middle[c]
        older_sum, newer_sum = sums[my.OLDER, c] + older_step, sums[my.NEWER, c] + newer_step
        sums[my.OLDER, c], sums[my.NEWER, c] = older_sum, newer_sum
        older = gains[my.LEVEL_GAIN, c] * older_sum + gains[my.STEP_GAIN, c] * older_step
        newer = gains[my.LEVEL_GAIN, c] * newer_sum + gains[my.STEP_GAIN, c] * newer_step
        older_norm += older * older
        newer_norm += newer * newer
        between += sums[my.WEIGHT, c] * (newer - older) * (newer - older)
    if head.filled < n:
        window.t_mean = window.t_variance = 2.0
        return

    ridge = _RIDGE * max(head.alive, 1.0)
    per_row = 1 / half
    older_scatter = max(window.older_energy - older_norm * per_row, 0.0) + ridge
    newer_scatter = max(window.newer_energy - newer_norm * per_row, 0.0) + ridge
    window.scatter = older_scatter + newer_scatter
    window.ratio = (newer_scatter + head.spike) / (older_scatter + head.spike)
    window.t_mean = 2.0 + between * per_row / window.scatter
    window.t_variance = window.ratio + 1.0 / window.ratio


@kernel
def rebuild(own: Part, total: Singles) -> None:
    """Recompute the sums and energies under the present model, in one pass."""
    ring, slot, d, total_energy = own.singles[-len(own.line) :], own.head.slot, len(total), 0.0
    for c in range(d):
        total[c] = ZERO
    for lag in range(len(ring) - 1):
        row = ring[slot - lag]
        total_energy += whitened_norm(own, ring, slot - lag)
        for c in range(d):
            total[c] += row[c]
        for w in range(len(own.windows)):
            window, sums = own.windows[w], own.singles[my.WINDOWS + my.PER_WINDOW * w :]
            if lag + 1 == window.length // 2:
                window.newer_energy = total_energy
                for c in range(d):
                    sums[my.NEWER, c] = total[c]
            elif lag + 1 == window.length:
                window.older_energy = total_energy - window.newer_energy
                for c in range(d):
                    sums[my.OLDER, c] = total[c] - sums[my.NEWER, c]
