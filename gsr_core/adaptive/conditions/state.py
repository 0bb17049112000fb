"""The state machines' stored state: a band for each channel, and a record for each condition."""

import numpy as np

from gsr_core.adaptive.schema import Schema
from gsr_core.compiled import Mask, Records

WHOLE_KEY = -1
"""Stands for the channel in a condition on a faint move of many channels."""

PROJECTIONS = 3
"""How many weighted sums of the channels can be tracked at a time."""

STATE = Schema(
    "conditions",
    [
        ("is_due", "<i8"),  # whether the newest record may bring a transition
        ("is_far", "<i8"),  # whether a channel has stayed far outside its band
        ("is_crowded", "<i8"),  # whether slight conditions that are over wait for others
        ("learning_until", "<i8"),  # up to this record, all bands are being learned anew
    ],
)
LOW = STATE.doubles("low", default=np.inf)  # the band: the range of the channel while normal
HIGH = STATE.doubles("high", default=-np.inf)
# The band at the last two checkpoints. A fault begins before it is detected, and these undo what
# the band learned from it meanwhile.
NEWER_BAND = STATE.doubles("newer_band", 2, np.nan)
OLDER_BAND = STATE.doubles("older_band", 2, np.nan)
# The widest of its conditions' `reported_low` and `reported_high`.
REPORTED_LOW = STATE.doubles("reported_low", default=np.inf)
REPORTED_HIGH = STATE.doubles("reported_high", default=-np.inf)

FAR_FOR = STATE.singles("far_for")  # readings in a row that were far outside the band
FAR_ROWS = STATE.singles("far_rows")  # records since the first of them
IS_KNOWN = STATE.singles("is_known")  # 1 once the band rests on enough readings
IS_FROZEN = STATE.singles("is_frozen")  # 1 while the band must not learn
WEIGHTS = STATE.singles("weights", PROJECTIONS)

# A condition's status.
OFF = 0
EXCUSED = 1  # It is off, but a filter has suppressed the event until its deadline.
RECOVERED = 2  # It is normal again. Until its deadline, the rest of its return raises no alarm.
SETTLED = 3  # It is normal at a new baseline, and the record holds the one before.

# The signal that tracks a condition. It is of one channel, or of a weighted sum of all.
LEVEL = 0
NOISE = 1  # the absolute difference from one reading to the next
MAGNITUDE = 2  # the absolute distance from `centre`
# These signals are 1 or 0 for each record, so their mean is a share of the records. With them,
# `average` holds the CUSUM of the evidence for recovery, and `reported` an EWMA of the share.
IS_MISSING = 3
HAS_VALUE = 4  # whether a category has the code in `centre`
IS_NOVEL = 5  # whether the record is of the new kind

CONDITION = np.dtype(
    [
        ("channel", "<i4"),
        ("status", "<i4"),
        ("signal", "<i4"),
        ("projection", "<i4"),  # its row in WEIGHTS, or -1 if the signal is its channel's own
        ("centre", "<f8"),
        ("baseline", "<f8"),  # of the signal
        ("season", "<f8"),  # what the calendar expected when the baseline was measured, or NaN
        ("shift", "<f8"),  # the signal's distance from its baseline, as last reported
        ("reported", "<f8"),  # the signal itself then
        ("average", "<f8"),  # an EWMA of that distance ...
        ("rate", "<f8"),  # ... with this weight for the newest reading
        ("limit", "<f8"),  # It is near its baseline while the average is below this ...
        ("low", "<f8"),  # ... and its channel is near this band, which it had before.
        ("high", "<f8"),
        ("before", "<f8"),  # its channel's level or standard deviation, for the closing sentence
        ("after", "<f8"),
        ("near_for", "<i8"),  # readings in a row that were near the baseline
        ("relapses", "<i8"),  # times in a row that it soon went off again, or changed sides
        # The range of levels that count as reported, so that the band raises no alarm for them. Its
        # ends may be infinite.
        ("reported_low", "<f8"),
        ("reported_high", "<f8"),
        ("began", "<i8"),  # the number of its first record
        ("began_at", "<f8"),  # and that one's time, or NaN
        ("age", "<i8"),  # readings since its last move or transition
        ("moved_at", "<f8"),  # the frame's `elapsed` then
        ("deadline", "<i8"),  # the `age` at which an EXCUSED or RECOVERED status ends
    ]
)
"""This is a stored format."""


def is_standing(records: Records) -> Mask:
    """Whether each condition is off, reported or not."""
    return np.asarray(records["status"] <= EXCUSED)


def is_of_a_share(records: Records) -> Mask:
    return np.asarray(records["signal"] >= IS_MISSING)


def is_of_values(records: Records) -> Mask:
    """Whether each condition is about one channel's values.

    Only such conditions affect its band.
    """
    return np.asarray((records["channel"] != WHOLE_KEY) & ~is_of_a_share(records))


def is_of_one_channel(records: Records) -> Mask:
    """Whether each condition's signal comes from its own channel alone."""
    return np.asarray((records["projection"] < 0) & is_of_values(records))


def is_of_a_level(records: Records) -> Mask:
    return np.asarray(is_of_one_channel(records) & (records["signal"] == LEVEL))


def is_inside_band(records: Records) -> Mask:
    """Whether each condition is on a level that was within the channel's band when reported."""
    level = records["reported"]
    return is_of_a_level(records) & (records["low"] <= level) & (level <= records["high"])
