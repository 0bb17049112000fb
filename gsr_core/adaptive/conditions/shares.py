"""The transition to off for a changed share of records: with a value, a gap, or of a new kind.

The signal of such a condition is 1 or 0 for each record. It recovers when a Bernoulli CUSUM, of the
baseline share against the changed one, reaches a limit. It does not touch the channel's band or
level, since the values themselves may be unchanged.
"""

import numpy as np

from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.measuring.share import ShareMove
from gsr_core.compiled import Mask
from gsr_core.small_arrays import is_in, joined

SIGNALS = {"missing": my.IS_MISSING, "share": my.HAS_VALUE, "novel": my.IS_NOVEL}
"""By the pattern of the event."""

# A shift that has just raised an alarm is overestimated by about so many standard errors.
_SELECTION_BIAS = 2.0
_RATE = 0.005  # The weight of the newest record in the EWMA that gives the share at settling.


def of_pattern(conditions: Conditions, pattern: str, channel: int) -> Mask:
    records = conditions.records
    return np.asarray((records["signal"] == SIGNALS[pattern]) & (records["channel"] == channel))


def go_off(conditions: Conditions, move: ShareMove) -> list[int]:
    """Open a condition for each of the move's channels, and return those channels."""
    head, signal = conditions.frame.head, SIGNALS[move.pattern]
    made = np.zeros(len(move.channels), my.CONDITION)
    made["channel"], made["signal"], made["centre"] = move.channels, signal, move.value
    made["projection"], made["season"] = -1, np.nan
    made["began"], made["began_at"] = head.count - move.age, head.time - move.age * head.spacing
    made["moved_at"] = head.elapsed
    made["before"] = made["baseline"] = move.before
    made["after"] = made["reported"] = move.after

    # A further move of a value that is off is still measured from its first baseline.
    records = conditions.records
    is_alike = (records["signal"] == signal) & is_in(records["channel"], move.channels)
    is_same_value = is_alike & (records["centre"] == move.value) & my.is_standing(records)
    if is_same_value.any():
        made["before"] = made["baseline"] = records["baseline"][is_same_value][0]
    is_other_value = (signal == my.HAS_VALUE) & my.is_standing(records) & ~is_same_value

    shift = made["reported"] - made["baseline"]
    error = np.sqrt(move.dispersion * move.after * (1 - move.after) / (move.age + 1))
    sure_size = np.maximum(np.abs(shift) - _SELECTION_BIAS * error, np.abs(shift) / 2)
    made["shift"], made["rate"] = np.copysign(sure_size, shift), _RATE
    made["limit"] = move.dispersion * np.log(head.false_alarm_every)

    conditions.ledger.conditions = joined(records[~is_alike | is_other_value], made)
    return sorted(move.channels.tolist())
