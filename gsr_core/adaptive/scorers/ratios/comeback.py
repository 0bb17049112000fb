"""Keeps a channel's noise model from before a fault, and restores it when the channel recovers."""

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.compiled import ZERO, kernel, single

_SHORTEST_BLOCK = 16


@kernel
def go_back(own: Part, block: int, warmup: int) -> bool:
    """Restore the channels whose last `block` records fit the kept model.

    True if the whole model was restored.
    """
    head, rows, mature, is_waiting = own.head, own.singles, 0, False
    for c in range(rows.shape[1]):
        is_waiting |= rows[my.KEPT_STEP, c] > ZERO
    if not is_waiting or block < _SHORTEST_BLOCK:
        return False
    for c in range(rows.shape[1]):
        step, kept = rows[my.NEW_STEP, c] / single(block), rows[my.KEPT_STEP, c]
        if kept / tuning.COMEBACK_FIT < step < kept * tuning.COMEBACK_FIT:
            rows[my.STEP, c], rows[my.SWING, c] = kept, rows[my.KEPT_SWING, c]
            rows[my.HISTORY, c] = rows[my.AGE, c] = warmup
            rows[my.HELD_STEP, c] = kept * head.held
            rows[my.HELD_SWING, c] = rows[my.KEPT_SWING, c] * head.held
            for w in range(len(own.windows)):
                sums = own.singles[my.WINDOWS + my.PER_WINDOW * w :]
                sums[my.SAMPLES, c] = sums[my.DRIFT, c] = sums[my.BEND, c] = ZERO
            rows[my.KEPT_STEP, c] = ZERO
        elif rows[my.AGE, c] > tuning.MEMORY:
            rows[my.KEPT_STEP, c] = ZERO
        mature += rows[my.AGE, c] >= warmup
    if head.age < head.kept_age and mature >= (1 - tuning.MOST_MISFITS) * head.kept_alive:
        head.age, head.history, head.kept_age = head.kept_age, warmup, 0
        return True
    return False


@kernel
def change_unit(own: Part, c: int, factor: float) -> None:
    """The channel's unit has grown by `factor`."""
    for row in (my.KEPT_STEP, my.KEPT_SWING):
        own.singles[row, c] *= 1 / factor**2 if 1e-6 < factor < 1e6 else 0.0
