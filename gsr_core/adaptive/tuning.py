"""The detector's tuned constants, each with its reason. Lengths are in records.

A channel's *move* is its usual change from one reading to the next, its *size* how far it strays
within about a window, and its *spread* how far it strays in the long run. `make ablation` shows
what is lost without the main rules.
"""

# A key's life.
HOLD_OFF = 20  # After an event, these show the new level and noise.
LASTING = 80  # A change that still stands after so long was no burst.
SHORTEST_WARMUP = 100  # Fewer cannot show a key's noise, whatever `warmup` says.
WELL_KNOWN = 200  # With fewer readings a channel is young, and so is a model of its noise.
YOUTH = 750.0  # The limits for a step and a drift are higher by this ÷ the channel's age.
RARITY_POWER = 0.065  # Margins grow by a third with each hundredfold `false_alarm_every`.

# The frame: a channel's units.
LEVEL_ROWS = 64  # Its level follows at about the pace of the windows.
MEMORY = 6000  # Its move, spread and model of noise are those of four days, at a record a minute.
SPREAD_CLIP = 100.0  # Bursts belong to the spread, but a nonsense value must not ruin it.
MOVE_CLIP = 8.0  # Likewise for the move.
FEWEST_MOVES = 5  # A channel with fewer is a constant, and has no unit.
SETTLED_MOVES = 32  # Until it has had so many, its first guess at a move may be far off.
DOUBTED_MOVES = 8.0  # A unit that rests on this few moves is doubled.
LEAST_UNIT = 0.45  # In moves: the floor under the units of its level and its travel.
LONG_GAP = 100  # A channel that is missing for so long starts afresh.
UNREST_MARGIN = 2.0  # A new noise is known from a few records only, and so is doubled.
UNREST_PACE = 0.1  # Each block then moves it by this share, ...
UNREST_UNTIL = 1.2  # ... until the channel's moves are within this factor of its usual ones.
LONG_SPACING = 4.0  # Time has leapt when a record is this many usual spacings late.

# Calibration by a statistic's own peaks.
PEAK_ROWS = 48  # One excursion gives about one peak.
FIRST_RANK, PERIODS_PER_RANK = 1, 24  # The usual large peak is as rare in a young key as later, ...
PEAK_RANK = 24  # ... and ends at this rank, so that two dozen incidents do not move it.
PEAK_LIFE = 60_000  # Peaks fade over six weeks, at a record a minute.

# Precedents.
PRECEDENTS = 14  # Twice as many find little more, and a key's state would grow by a sixth.
PRECEDENT_LIFE = 1000  # A point's claim to its place fades within a day, at a record a minute.
NEWCOMER = 48  # A channel is left out until it has had so many readings.
MEMBERS_FACTOR = 1.5  # Peaks are learned anew when the live channels grow by this factor.
TRAVEL_WEIGHT = 1.5  # Travel is what shows a step within a wide range, so it counts for more.
POOLED_MARGIN, CHANNEL_MARGIN = 1.5, 2.8  # How far a span must exceed the usual large one ...
WIDTH_POWER = 0.09  # ... times d to this power, since among many channels one is often astray.
NOISE_SPAN, NOISE_POWER = 1.2, 0.15  # Noise makes spans of this many quantiles ÷ length^power.
SUPPORT = 0.8  # From this score, they bear out an alarm of the ratios.

# Steps in one channel.
STEP_STRIDES = 3.5  # A gap must be this many of the channel's usual shifts between samples, ...
STEP_MARGIN = 2.4  # ... and this many times its widest gap of late.
NOISE_STEP = 3.0  # Or its moves must be this many usual ones, for 40 records.
STEP_TAUGHT = 0.5  # A step within its usual range counts as a gap of this share of its size.

# Drift.
CENTRE_ROWS = 1500  # A drift is measured from the level of a day, at a record a minute, ...
LIFE_MEMORY = 200_000  # ... and that from the level of some months.
LAG_ROWS = 3000  # A trend that has held for so long is no part of the wander.
DRIFT_LIMIT = 6.0  # In standard deviations of the wander, ...
DRIFT_FLOOR = 0.7  # ... which is at least this share of a size.
DRIFT_CLIP = 2.0  # The wander learns so warily that a ramp outruns it.

# Channels that stick or wake.
ACTIVITY_SHARE = 0.01  # Of the false alarms, for each of the two tests.
STILL_RATE = 0.125  # A channel that moves more seldom than this can wake.
WAKE_MARGIN = 2.5  # It must outdo its busiest earlier burst by this factor.
CONSTANT_SHARE = 0.05  # A constant has left its value when it is off by this share of it.
RUN_MARGIN = 0.125  # Rounded signals rest far longer than chance would have.

# The ratios: the model of the noise.
MODEL_LEVEL_ROWS = 32  # Slower movement counts as wander, and faster as autocorrelation.
MOST_PHI, LEAST_PHI = 0.95, -0.5  # Whitening a random walk fully would leave nothing of a step.
ERROR_CLIP = 4.0  # Standard deviations at which a value, a record or a miss is clipped.
ABSENT, PRESENT = 0.6, 0.4  # A channel missing more often than one is out until under the other.
TAME_SHARE = 5e-4  # The laws hold while no more values are cut: 8 times the Gaussian share, ...
LIVELY = 0.75  # ... and while the channels move in this share of their readings.
MISFIT = 4.0  # A channel whose squared moves changed by this factor is learned afresh, ...
SELDOM = 0.25  # ... as is one that moves too seldom for a hold-off to vouch for it, ...
MOST_MISFITS = 0.25  # ... and the whole model if this share of the channels is.
COMEBACK_FIT = 1.7  # A channel takes its old model back when it is within this factor again.

# The ratios: their thresholds.
MEAN_SHARE = 0.7  # Of each window's false alarms. The variance gets the rest.
OVERLAP = 1.15  # One excursion often crosses in several windows. Found by simulation.
DOUBTED, BELIEVED = 3.0, 5.0  # Between these standard scores the past comes to overrule theory.
WIDENING = 5.0  # A variance known on k degrees of freedom is multiplied by 1 + this ÷ k.
NEWBORN = 300.0  # The first rows of a random walk understate its variance by about this factor.
LEARNING_CAP = 12.0  # Squared scores are cut here, so that a missed change deafens nothing.
SHORT_MEMORY, LONG_MEMORY = 3, 200  # Of the ratios' own past, in longest windows.
TRACE_MEMORY = 100  # Of the channels' covariance, in refits.
WANDER_SWING = 3.4  # Faint wander may be one factor's, which swells all channels at once.

# What the channels share.
DIRECTIONS, CHANNELS_PER_DIRECTION = 6, 3  # With fewer channels, none is left to be predicted.
SHARED_MEMORY = 1000
SHARED, NO_LONGER_SHARED = 1.7, 1.4  # A direction is used while it carries this many channels.
PROBATION = 60  # Records for which a new direction is only tried.
EAGER_ROWS = 600  # A younger key looks for directions at every record.
STILL_ERROR = 0.3  # The least share of a still channel's variance that is taken to be its own.
PREDICTED = 0.3  # A channel is tested alone if the others explain this share of its variance.
SHARED_LIMIT = 1.6  # In quantiles, since what is left is seldom independent from row to row.
SHARED_MARGIN = 2.3  # Over the largest past peak, for the same reason.
SHARED_PERIODS, SHARED_YOUTH = 4, 30.0  # It waits for so many peaks, and is wary at first.
STAYED = 0.25  # A channel that moved less than this share of what the others did is not blamed.

# The calendar. Its slots are quarters of an hour.
CLOCK_REST = 2  # Slots that are left out after the clock has jumped.
SLACK, SLACK_ROWS = 0.33, 2.0  # A day may run early or late by this share of a slot, or these rows.
MISS_EXCESS = 8.0  # It is an alarm when the misses beyond that add up to so many times as much.
MISS_LIMIT = 4.0  # A miss counts from this many usual ones, ...
LEAST_MISS, LEAST_MISS_MOVES = 0.4, 2.0  # ... and this many spreads, and moves.
EARNED = 0.3  # A channel is tested if its usual miss is under this share of its spread, ...
ORIGIN_SPREADS = 8.0  # Levels further than this from their origin would be rounded too coarsely.

# Modes.
MODES = 6  # The least visited of late gives way.
WELL_VISITED, OFF_LIMIT = 10, 5.5  # With two modes of so many visits, this many noises is an alarm.

# Waveforms.
WAVE_LIMIT = 1.1  # In quantiles.
WAVE_FLOOR = 0.02  # No size is taken to be known better than to this share.
WAVE_MEMORY = 4  # The long-run scatter is that of this many rings of blocks.
WAVE_WAIT = 5  # Blocks for which an alarm waits, so that a period can be measured.
WAVE_CLIP = 16.0  # A value further than this many moves from its neighbours is cut.

# Shares of the records. Each of the three scorers is allowed this part of the false alarms.
MISSING_SHARE, CATEGORY_SHARE, NEIGHBOURS_SHARE = 0.05, 0.25, 0.5
SHORTEST_GAP = 60  # A channel is not missed before it has been away for so long, ...
GAP_MARGIN = 2.5  # ... nor before its gaps outdo its earlier ones by this factor.
LONG_LIFE = 1440  # A series that may be one of many short-lived ones must first live so long.

# Conditions.
WIDE = 20  # Under `neighbours`, a record with more channels is treated as an embedding.
MANY = 10  # A move of more channels is described as a change of whole records.
FAR_OUTSIDE = 1.5  # Widths of its band by which a channel must be outside it, ...
PERSISTENCE = 10  # ... for this many readings. So many also bring it back.
NEAR_SHARE = 1 / 3  # It is back within this share of what it took to go off.
FURTHER = 0.5  # A move goes further than a condition, or a schedule, if it adds this share to it.
FLAPPING = 2  # After so many quick relapses in a row, it must be back for `LASTING` readings.
BAND_GROWTH = 0.05  # One reading widens a band by no more than this share.
BAND_LIFE = 20_000  # An extreme fades from it over two weeks, at a record a minute.
SETTLING_READINGS = 720  # It takes so many to settle, if they come less often than once a minute.
UNTIMED_SECONDS = 30  # Without times, a reading counts as so long.
MOST_OPEN_EVENTS = 16  # Beyond so many, a further move no longer puts off the oldest's settling.

# Filters.
PROVISIONAL_PAUSE = 4  # An alarm that is suppressed for now is looked at again after so long.
SUPPORT_ROWS, MOST_SUPPORT = 32, 1.5  # Support lingers, since the ratios lag behind a span.
FALSE_ALARM_ROWS = 200  # A slight event that is over sooner counts as a false alarm, ...
DOUBT_ROWS = 30_000  # ... and puts the model of the noise in doubt for a long while.
FAINT = 2.0  # Where that model fails, an event of less severity is suppressed.
GAP_SHARE = 0.05  # A faint move is put down to gaps if their share has just changed by so much.
SCHEDULE_RUNS = 3  # After so many runs on time, a job keeps a schedule.
SCHEDULE_SLACK = 0.03  # It may be early or late by this share of its period, ...
SCHEDULE_TURNS = 7  # ... and come after as many as a week of nights.
SMOOTH = 0.6  # The φ from which a channel can have shocks, ...
SHOCK_FIT = 0.8  # ... after which less than this share of a step's pull remains.

# Measuring a move, in sizes.
STEP_FROM = 2.0  # A level that has moved further takes its moving average along.
STANDS_OUT, GROSS = 4.0, 8.0  # A burst is read off its path from the one, a step from the other.
WIDESPREAD = 6.0  # Most of d channels have shifted if their median score is up by this ÷ √d.
BOTH_WAYS = 0.05  # A move with more of its energy on the other side is a spread.
