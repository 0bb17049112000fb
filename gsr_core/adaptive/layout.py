"""The adaptive monitor's state. This is a stored format: see `gsr_core.state`.

Inside the monitor a channel is (value - ORIGIN) · INVERSE_UNIT. The origin follows the channel's
level, which is why single precision is enough for all but the `frame` and `recent`.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.compiled import Floats, Records, Singles
from gsr_core.settings import Settings
from gsr_core.state import Block

# Rows of `frame`.
ORIGIN = 0
INVERSE_UNIT = 1
LAST_SEEN = 2  # the last value that was not missing
FRAME_ROWS = 3

# Rows of `channel`: the model.
LEVEL = 0  # a moving average
PHI = 1  # the AR(1) coefficient
LEVEL_GAIN = 2  # a whitened value is LEVEL_GAIN · value + STEP_GAIN · (value - previous)
STEP_GAIN = 3
ERROR_SCALE = 4  # standard deviation of the one-step prediction error; 0 for a constant channel
ERROR_GAIN = 5  # its inverse, or 0
# What the model is fitted to.
STEP = 6  # mean of (value - previous)²
SWING = 7  # mean of (value - LEVEL)²
HISTORY = 8  # records behind both, up to the memory
NEW_STEP = 9  # their sums over the present block ...
NEW_SWING = 10
HELD_STEP = 11  # ... and over the last, held back in case an alarm shows that they hold a change
HELD_SWING = 12
AGE = 13  # records since the channel was last learned afresh
# Activity.
RUN = 14  # records since the value last moved
LONGEST_RUN = 15
STUCK_RUN = 16  # the run at which the channel counts as stuck
MOVES = 17  # moves within `head.watched` records
NEW_MOVES = 18
WAKE = 19  # evidence that a still channel has begun to move
WAKE_GAIN = 20
GAP = 21  # 1 if the last value was missing
LEEWAY = 22  # grows while the channel is clipped record after record
SCRATCH = 23  # means nothing between kernels
CHANNEL_ROWS = 24

# Rows of `halves[w]`.
OLDER = 0  # sums of the cleaned rows in each half
NEWER = 1
WEIGHT = 2  # the channel's weight in the span between the halves
DRIFT = 3  # mean of (NEWER - OLDER)² / n in the past
BEND = 4  # mean of its squared change from one record to the next
SAMPLES = 5  # records behind both
HALVES_ROWS = 6

HEAD = np.dtype(
    [
        ("running", "<i8"),  # 0 while the first rows of a regime are collected
        ("seed", "<i8"),
        ("warmup", "<i8"),
        ("false_alarm_every", "<f8"),
        ("clock", "<i8"),  # records scanned
        ("muted_for", "<i8"),  # records of warm-up left
        ("leftover", "<i8"),  # records for which an excursion from the warm-up may still last
        ("slot", "<i8"),  # of the newest row in `ring` and `energy`
        ("filled", "<i8"),  # rows since the windows were last emptied
        ("age", "<i8"),  # records since the whole model was last learned afresh
        ("history", "<i8"),  # records behind it, up to the memory
        ("block", "<i8"),  # records since the last refit
        ("block_length", "<i8"),
        ("held", "<i8"),  # records in HELD_STEP and HELD_SWING
        ("had_gap", "<i8"),
        ("alive", "<f8"),  # channels that are not constant
        ("watched", "<f8"),  # records since the last alarm, up to the memory
        ("wake_limit", "<f8"),
        ("leeway", "<f8"),  # as LEEWAY, for whole records
        ("ridge", "<f8"),  # added to both halves in the variance ratio
        ("error_energy", "<f8"),  # moving average of a record's squared standardised error
        ("error_energy_cap", "<f8"),  # the multiple of it at which a record is scaled down
        ("energy_mean", "<f8"),  # moments of a whitened row's squared norm, per living channel
        ("energy_variance", "<f8"),
        ("spectrum_blocks", "<f8"),
        ("trace", "<f8"),  # tr C, with C the covariance of the whitened rows, per living channel
        ("square_trace", "<f8"),  # tr C²
        ("cube_trace", "<f8"),  # tr C³
        ("youth", "<f8"),  # how much wider than learned all variances are taken to be
        ("peak", "<f8"),  # the highest peak in this block ...
        ("held_peak", "<f8"),  # ... and in the last
        ("peaks", "<f8"),  # the count and the sum of those that led to no alarm
        ("peak_sum", "<f8"),
        ("alarmed", "<i8"),  # 1 from the first alarm on
    ]
)

WINDOW = np.dtype(
    [
        ("length", "<i8"),
        ("older_energy", "<f8"),  # sums of squared whitened norms in each half
        ("newer_energy", "<f8"),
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
        ("between_mean", "<f8"),  # ... and the moments of its standard score in the past
        ("between_square", "<f8"),
        ("log_ratio_square", "<f8"),  # mean of log²(dG2 / dG1) in the past
        ("log_ratio_cap", "<f8"),
        ("between_cap", "<f8"),
        ("samples", "<f8"),  # records behind these moments
    ]
)

RECENT_ROWS = 16
SETTLING_ROWS = 20
"""Rows collected at the start of a regime, before the windows move again."""

MEMORY = 5000
"""Records over which what is learned fades."""

FREEDOM_PER_WINDOW = 3
"""Degrees of freedom that a sliding window's statistic gains as the window moves its own length."""


class State(NamedTuple):
    head: Records  # (1,)
    windows: Records  # (windows,)
    frame: Floats  # (FRAME_ROWS, d)
    channel: Singles  # (CHANNEL_ROWS, d)
    halves: Singles  # (windows, HALVES_ROWS, d)
    ring: Singles  # (longest window + 1, d): the newest cleaned rows
    energy: Floats  # (longest window + 1,): their squared norms after whitening
    recent: Floats  # (RECENT_ROWS, d): the newest rows as they came, at `clock` modulo


def allocate(settings: Settings, d: int) -> Block:
    count = len(settings.windows)
    size = max(settings.windows[-1], 2 * SETTLING_ROWS) + 1
    return Block(
        [
            (HEAD, (1,)),
            (WINDOW, (count,)),
            ("<f8", (FRAME_ROWS, d)),
            ("<f4", (CHANNEL_ROWS, d)),
            ("<f4", (count, HALVES_ROWS, d)),
            ("<f4", (size, d)),
            ("<f8", (size,)),
            ("<f8", (RECENT_ROWS, d)),
        ]
    )
