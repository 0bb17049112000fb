"""What the ratios' scorer remembers.

Here a channel is (value - ORIGIN) · INVERSE_UNIT. The origin follows the channel's level, which is
why single precision is enough for all else.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Schema
from gsr_core.adaptive.scorer import EVIDENCE
from gsr_core.settings import Settings

STATE = Schema(
    "ratios",
    [
        ("evidence", EVIDENCE),
        # the number of the last record taken, which lags the frame's in a hold-off
        ("count", "<i8"),
        ("block", "<i8"),  # records since the last refit
        ("block_length", "<i8"),
        ("muted_for", "<i8"),  # records of warm-up left to the model
        # The model.
        ("age", "<i8"),  # records since it was last learned afresh as a whole
        ("history", "<i8"),  # the records that it rests on, up to the memory
        ("held", "<i8"),  # records in HELD_STEP and HELD_SWING
        ("alive", "<f8"),  # channels that are not constant
        ("youth", "<f8"),  # the factor that inflates all variances while the model is young
        ("kept_age", "<i8"),  # the age of the model that was discarded as a whole, or 0
        ("kept_alive", "<f8"),
        # The cleaning.
        ("had_gap", "<i8"),
        ("error_energy", "<f8"),  # EWMA of a record's squared standardised error
        ("error_energy_cap", "<f8"),  # the multiple of it at which a record is scaled down
        ("new_cuts", "<f8"),  # values clipped in this block, ...
        ("held_cuts", "<f8"),  # ... in the last, ...
        ("cuts", "<f8"),  # ... and in those before, within the model's history
        # The windows.
        ("slot", "<i8"),  # of the newest row in the ring
        ("filled", "<i8"),  # rows since the windows were last emptied
        ("spike", "<f8"),  # added to both halves in the variance ratio
        # How the whitened channels vary together, per channel that is not constant.
        ("energy_mean", "<f8"),  # moments of a row's squared norm
        ("energy_variance", "<f8"),
        ("first_trace", "<f8"),  # tr C, tr C² and tr C³ of their covariance C
        ("square_trace", "<f8"),
        ("cube_trace", "<f8"),
        ("blocks", "<f8"),  # the blocks that the traces rest on
        # Near misses.
        ("peak", "<f8"),  # the highest in this block, and in the last
        ("held_peak", "<f8"),
        ("peak_count", "<f8"),  # of those that led to no alarm
        ("peak_total", "<f8"),
    ],
)

WINDOW = np.dtype(
    [
        ("length", "<i8"),
        ("older_energy", "<f8"),  # sums of squared whitened norms in each half
        ("newer_energy", "<f8"),
        ("scatter", "<f8"),  # within both halves
        ("ratio", "<f8"),  # of the newer half's scatter to the older's
        ("t_mean", "<f8"),
        ("t_variance", "<f8"),
        ("mean_threshold", "<f8"),
        ("variance_threshold", "<f8"),
        ("mean_scores", "<f8", (2,)),  # normal scores of the wanted rate and the base rate
        ("variance_scores", "<f8", (2,)),
        ("mean_base", "<f8"),  # the size of a peak is (ratio - base) · slope
        ("mean_slope", "<f8"),
        ("variance_base", "<f8"),
        ("variance_slope", "<f8"),
        ("between_centre", "<f8"),  # what theory expects of the span between the halves ...
        ("between_scale", "<f8"),
        ("between_mean", "<f8", (2,)),  # ... and the moments of its standard score in the past
        ("between_square", "<f8", (2,)),
        ("log_ratio_square", "<f8"),  # recent mean of log²(dG2 / dG1)
        ("samples", "<f8", (2,)),  # the records that these moments rest on
        ("log_ratio_cap", "<f8"),
        ("between_cap", "<f8"),
    ]
)

ORIGIN = STATE.doubles("origin")
INVERSE_UNIT = STATE.doubles("inverse_unit", default=1.0)

LEVEL = STATE.singles("level")  # an EWMA
PHI = STATE.singles("phi")  # the AR(1) coefficient
LEVEL_GAIN = STATE.singles("level_gain")  # A whitened value is LEVEL_GAIN · value ...
STEP_GAIN = STATE.singles("step_gain")  # ... + STEP_GAIN · (value - previous).
ERROR_SCALE = STATE.singles("error_scale")  # of the one-step prediction; 0 for a constant channel
ERROR_GAIN = STATE.singles("error_gain")  # its inverse, or 0
STEP = STATE.singles("step")  # mean of (value - previous)²
SWING = STATE.singles("swing")  # mean of (value - LEVEL)²
# the records that both rest on, up to the memory
HISTORY = STATE.singles("history", default=tuning.HOLD_OFF)
AGE = STATE.singles("age")  # records since the channel was last learned afresh
NEW_STEP = STATE.singles("new_step")  # sums for STEP and SWING over the present block ...
NEW_SWING = STATE.singles("new_swing")
HELD_STEP = STATE.singles("held_step")  # ... and over the last, which may yet prove a change
HELD_SWING = STATE.singles("held_swing")
KEPT_STEP = STATE.singles("kept_step")  # STEP and SWING from before a fault; 0 if none are kept
KEPT_SWING = STATE.singles("kept_swing")
GAP = STATE.singles("gap")  # 1 if the last value was missing

# The rows that each window has.
OLDER = 0  # sums of the cleaned rows in each half
NEWER = 1
WEIGHT = 2  # of the channel in the span between the halves
DRIFT = 3  # mean of (newer - older)² / n in the past
BEND = 4  # mean of its squared change from one record to the next
SAMPLES = 5  # the records that both rest on
PER_WINDOW = 6


def ring_length(settings: Settings) -> int:
    return max(settings.windows[-1], 2 * tuning.HOLD_OFF) + 1


# Each window's rows, and then the ring of the newest cleaned rows.
WINDOWS = STATE.singles("windows", lambda s: PER_WINDOW * len(s.windows) + ring_length(s))
