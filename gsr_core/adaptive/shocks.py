"""Recognises a shock: one large innovation in a smooth channel, which decays as its AR(1) predicts.

It shows in many records, but it is a single outlier, and so no more a change than one bad record.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.medians import middle


def is_a_shock(recent: Recent, c: int, phi: float) -> bool:
    """`phi` is the channel's AR(1) coefficient."""
    values = recent.filled[-tuning.HOLD_OFF - at.BLOCK :, c]
    away = values - middle(values[: at.BLOCK])
    errors = away[1:] - phi * away[:-1]
    jolt = int(np.abs(errors).argmax())
    size, later = abs(errors[jolt]), errors[jolt + 1 :] / (errors[jolt] or 1.0)
    is_one_jolt = 0.7 * np.abs(away).max() < size
    if phi < tuning.SMOOTH or not is_one_jolt or len(later) < 3:
        return False
    if -later[0] * size > tuning.GROSS * recent.noise[c]:
        return False  # It is a step that overshot, and its fall back only looks like decay.
    # After a step, each later error would be 1 - φ of the first. After a shock they are about 0.
    return bool(abs(later.mean()) < (1 - phi) * tuning.SHOCK_FIT and np.abs(later).max() < 1 / 3)
