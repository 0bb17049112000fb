"""The detector's tuned constants, each with its reason. Lengths are in records.

A channel has three scales. Its *move* is its usual absolute difference from one reading to the
next. Its *size* is how far it strays within about a window. Its *spread* is how far it strays in
the long run. `make ablation` shows what is lost without the main rules.
"""

# A key's life.
HOLD_OFF = 20  # After an event, these show the new level and noise.
LASTING = 80  # A change that still stands after so long is not a burst.
SHORTEST_WARMUP = 100  # Fewer cannot show a key's noise, whatever `warmup` says.
WELL_KNOWN = 200  # A channel or a noise model with fewer readings counts as young.
YOUTH = 750.0  # The limits for a step and a drift are raised by this ÷ the channel's age.
RARITY_POWER = 0.065  # Margins grow by a third with each hundredfold `false_alarm_every`.

# The frame: a channel's scales.
LEVEL_ROWS = 64  # The memory of the level's EWMA, which is about a window.
MEMORY = 6000  # Of the move, the spread and the noise model: four days, at a record a minute.
SPREAD_CLIP = 100.0  # Bursts belong to the spread, but a nonsense value must not ruin it.
MOVE_CLIP = 8.0  # Likewise for the move.
FEWEST_MOVES = 5  # A channel with fewer moves is a constant, and has no scale.
SETTLED_MOVES = 32  # With fewer moves, the estimate of the usual move may be far off.
DOUBTED_MOVES = 8.0  # A scale that rests on this few moves is doubled.
LEAST_UNIT = 0.45  # In moves: the lower limit of the scales of level and volatility.
LONG_GAP = 100  # A channel that is missing for so long is reset.
RAISED_MOVE_MARGIN = 2.0  # A raised noise is estimated from few records, and so is doubled.
RAISED_MOVE_PACE = 0.1  # Each block then moves that estimate by this share, ...
RAISED_MOVE_UNTIL = 1.2  # ... until the channel's moves are within this factor of its usual ones.
LONG_SPACING = 4.0  # Time has jumped when a record is this many usual spacings late.

# Calibration by a statistic's own peaks.
PEAK_ROWS = 48  # One excursion gives about one peak.
FIRST_RANK, PERIODS_PER_RANK = 1, 24  # The rank of the peak that is used grows with age, ...
PEAK_RANK = 24  # ... and ends at this rank, so that two dozen incidents do not move it.
PEAK_LIFE = 60_000  # Peaks decay over six weeks, at a record a minute.

# Precedents.
PRECEDENTS = 14  # Twice as many find little more, and a key's state would grow by a sixth.
PRECEDENT_LIFE = 1000  # A point's claim to its place decays within a day, at a record a minute.
NEWCOMER = 48  # A channel is left out until it has had so many readings.
MEMBERS_FACTOR = 1.5  # Peaks are learned anew when the live channels grow by this factor.
VOLATILITY_WEIGHT = 1.5  # Volatility shows a step within a wide range, so it gets more weight.
POOLED_MARGIN, CHANNEL_MARGIN = 1.5, 2.8  # A span must exceed the usual peak by this factor ...
WIDTH_POWER = 0.09  # ... times d to this power, since one of many channels is often far out.
NOISE_SPAN, NOISE_POWER = 1.2, 0.15  # Noise makes spans of this many quantiles ÷ length^power.
SUPPORT = 0.8  # From this score on, the precedents support an alarm of the ratios.

# Steps in one channel.
STEP_STRIDES = 3.5  # A gap must be this many of the channel's usual shifts between samples, ...
STEP_MARGIN = 2.4  # ... and this many times its widest recent gap.
NOISE_STEP = 3.0  # Or its moves must be this many usual ones, for 40 records.
STEP_TAUGHT = 0.5  # A step within its usual range counts as a gap of this share of its size.

# Drift.
CENTRE_ROWS = 1500  # A drift is measured from the level of a day, at a record a minute, ...
LIFE_MEMORY = 200_000  # ... and that from the level of some months.
LAG_ROWS = 3000  # A trend that has held for so long does not count as wander.
DRIFT_LIMIT = 6.0  # In standard deviations of the wander, ...
DRIFT_FLOOR = 0.7  # ... which is at least this share of a size.
DRIFT_CLIP = 2.0  # Clips what the wander learns, so that it cannot keep up with a ramp.

# Channels that stick or wake.
ACTIVITY_SHARE = 0.01  # Of the false alarms, for each of the two tests.
STILL_RATE = 0.125  # A channel that moves more seldom than this can wake.
WAKE_MARGIN = 2.5  # It must exceed its busiest earlier burst by this factor.
CONSTANT_SHARE = 0.05  # A constant has left its value when it is off by this share of it.
RUN_MARGIN = 0.125  # Rounded signals stay constant far longer than independent readings would.

# The ratios: the model of the noise.
MODEL_LEVEL_ROWS = 32  # Slower movement counts as wander, and faster as autocorrelation.
MOST_PHI, LEAST_PHI = 0.95, -0.5  # Whitening a random walk fully would leave nothing of a step.
ERROR_CLIP = 4.0  # Standard deviations at which a value, a record or a residual is clipped.
# A channel is dropped above the first share of gaps, until below the second.
ABSENT, PRESENT = 0.6, 0.4
# The model fits while no more values are clipped (8 times the Gaussian share), ...
MOST_CLIPPED = 5e-4
LIVELY = 0.75  # ... and while the channels move in this share of their readings.
MISFIT = 4.0  # A channel whose squared moves changed by this factor is learned afresh, ...
SELDOM = 0.25  # ... as is one that moves too seldom to be checked in a hold-off, ...
MOST_MISFITS = 0.25  # ... and the whole model if this share of the channels is.
COMEBACK_FIT = 1.7  # A channel takes its old model back when it is within this factor again.

# The ratios: their thresholds.
MEAN_SHARE = 0.7  # Of each window's false alarms. The variance gets the rest.
OVERLAP = 1.15  # One excursion often crosses in several windows. Found by simulation.
DOUBTED, BELIEVED = 3.0, 5.0  # Between these standard scores, estimates take over from theory.
WIDENING = 5.0  # A variance known on k degrees of freedom is multiplied by 1 + this ÷ k.
NEWBORN = 300.0  # The first rows of a random walk understate its variance by about this factor.
# Squared scores are clipped here, so a missed change does not raise thresholds.
LEARNING_CAP = 12.0
SHORT_MEMORY, LONG_MEMORY = 3, 200  # Of the ratios' own past, in longest windows.
TRACE_MEMORY = 100  # Of the channels' covariance, in refits.
WANDER_SWING = 3.4  # Slight wander may come from one factor, which inflates all channels at once.

# PCA residuals.
DIRECTIONS, CHANNELS_PER_DIRECTION = 6, 3  # With fewer channels, none is left to be predicted.
SHARED_MEMORY = 1000
# A direction is used while it has the variance of so many channels.
SHARED, NO_LONGER_SHARED = 1.7, 1.4
PROBATION = 60  # Records for which a new direction is tracked before it can be used.
EAGER_ROWS = 600  # A younger key looks for directions at every record.
# The lower limit of the residual's share of a mostly constant channel's variance.
STILL_ERROR = 0.3
PREDICTED = 0.3  # A channel is tested alone if the others explain this share of its variance.
SHARED_LIMIT = 1.6  # In quantiles. It is above 1, since residuals are usually autocorrelated.
SHARED_MARGIN = 2.3  # Over the largest past peak, for the same reason.
# It waits for so many peaks, and has a higher limit at first.
SHARED_PERIODS, SHARED_YOUTH = 4, 30.0
STAYED = 0.25  # A channel that moved less than this share of what the others did is not blamed.

# The calendar. Its slots are quarters of an hour.
CLOCK_REST = 2  # Slots that are left out after the clock has jumped.
SLACK, SLACK_ROWS = 0.33, 2.0  # A day may run early or late by this share of a slot, or these rows.
# It is an alarm when the residuals' excess over the limit adds up to so many limits.
MISS_EXCESS = 8.0
MISS_LIMIT = 4.0  # The limit is this many usual residuals, ...
LEAST_MISS, LEAST_MISS_MOVES = 0.4, 2.0  # ... and at least this many spreads, and moves.
EARNED = 0.3  # A channel is tested if its usual residual is under this share of its spread.
ORIGIN_SPREADS = 8.0  # Levels further than this from their origin would be rounded too coarsely.

# Modes.
MODES = 6  # A new mode replaces the one with the fewest recent visits.
# Once two modes have so many visits, so many standard deviations are an alarm.
WELL_VISITED, OFF_LIMIT = 10, 5.5

# Waveforms.
WAVE_LIMIT = 1.1  # In quantiles.
WAVE_FLOOR = 0.02  # The lower limit of a feature's relative scatter.
WAVE_MEMORY = 4  # The long-run scatter is that of this many rings of blocks.
WAVE_WAIT = 5  # Blocks for which an alarm waits, so that a period can be measured.
WAVE_CLIP = 16.0  # A value further than this many moves from its neighbours is clipped.

# Shares of the records. Each of the three scorers is allowed this part of the false alarms.
MISSING_SHARE, CATEGORY_SHARE, NEIGHBOURS_SHARE = 0.05, 0.25, 0.5
SHORTEST_GAP = 60  # A channel is not reported missing before it has been away for so long, ...
GAP_MARGIN = 2.5  # ... nor before its gaps exceed its earlier ones by this factor.
LONG_LIFE = 1440  # A series that may be one of many short-lived ones must first live so long.

# Conditions.
WIDE = 20  # Under `neighbours`, a record with more channels is treated as an embedding.
MANY = 10  # A move of more channels is described as a change of whole records.
FAR_OUTSIDE = 1.5  # Widths of its band by which a channel must be outside it, ...
PERSISTENCE = 10  # ... for this many readings. A recovery takes as many.
NEAR_SHARE = 1 / 3  # It has recovered within this share of the shift that put it off.
FURTHER = 0.5  # A move is a further one if it adds this share to a condition or a scheduled run.
FLAPPING = 2  # After so many quick relapses in a row, it must be back for `LASTING` readings.
BAND_GROWTH = 0.05  # One reading widens a band by no more than this share.
BAND_LIFE = 20_000  # An extreme decays out of a band over two weeks, at a record a minute.
SETTLING_READINGS = 720  # Settling needs a reading for each minute of its time, up to so many.
UNTIMED_SECONDS = 30  # Without times, a reading counts as so long.
MOST_OPEN_EVENTS = 16  # Beyond so many, a further move no longer puts off the oldest's settling.

# Filters.
PROVISIONAL_PAUSE = 4  # A provisionally suppressed alarm is tested again after so long.
SUPPORT_ROWS, MOST_SUPPORT = 32, 1.5  # Support decays slowly, since the ratios lag the precedents.
FALSE_ALARM_ROWS = 200  # A slight event that is over sooner counts as a false alarm, ...
DOUBT_ROWS = 30_000  # ... and counts against the noise model for so long.
FAINT = 2.0  # If the key does not fit that model, a less severe event is suppressed.
GAP_SHARE = 0.05  # A faint move is attributed to gaps if their share has just changed by so much.
SCHEDULE_RUNS = 3  # After so many runs on time, a job keeps a schedule.
SCHEDULE_SLACK = 0.03  # It may be early or late by this share of its period, ...
SCHEDULE_TURNS = 7  # ... and come after as many as a week of nights.
SMOOTH = 0.6  # The φ from which a channel can have shocks, ...
SHOCK_FIT = 0.8  # ... after which the errors must be below this share of those after a step.

# Measuring a move, in sizes.
STEP_FROM = 2.0  # A level that has moved further takes its EWMA along.
STANDS_OUT, GROSS = 4.0, 8.0  # From these on, a burst and a step are read directly, and not fitted.
WIDESPREAD = 6.0  # Most of d channels have shifted if their median score is up by this ÷ √d.
BOTH_WAYS = 0.05  # A move with more of its energy on the other side is a spread.
