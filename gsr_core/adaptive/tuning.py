"""Each number that was chosen, with its reason. Lengths are in records.

A channel's *move* is its usual change from one reading to the next, its *size* how far it strays
within about a window, and its *spread* how far it strays in the long run. `make ablation` shows
what is lost without each rule.
"""

# A key's life.
HOLD_OFF = 20  # After an event, these show the new level and noise.
LASTING = 80  # A change that still stands after so long was no burst.
SHORTEST_WARMUP = 100  # Fewer cannot show a key's noise, whatever `warmup` says.
RARITY_POWER = 0.065  # Margins grow by a third with each hundredfold `false_alarm_every`.

# The frame: a channel's units.
LEVEL_ROWS = 64  # Its level follows at about the pace of the windows.
LEVEL_CLIP = 4.0  # No block pulls that by more sizes than this.
UNIT_MEMORY = 7000  # Its move and spread are those of five days, at a record a minute.
FORMER_ROWS = 1500  # After a lasting change, all that went before counts as so many.
SPREAD_CLIP = 100.0  # Bursts belong to the spread, but a nonsense value must not ruin it.
MOVE_CLIP = 8.0  # Likewise for the move.
FEWEST_MOVES = 5  # A channel with fewer is a constant, and has no unit.
SETTLED_MOVES = 32  # Until it has had so many, its first guess at a move may be far off.
DOUBTED_MOVES = 8.0  # A unit that rests on this few moves is doubled.
LEAST_SPREAD, LEAST_TRAVEL = 0.5, 0.4  # In moves: the floors under the two units.
LONG_GAP = 100  # A channel that is missing for so long starts afresh.
UNREST_FROM = 2.5  # A channel whose moves grow by this factor in an event has a new noise.
UNREST_MARGIN = 2.0  # That is known from a few records only, and so is doubled.
UNREST_PACE = 0.1  # Each block then moves it by this share, ...
UNREST_UNTIL = 1.2  # ... until the channel's moves are within this factor of its usual ones.
TOLD_LIFE = 7000  # Slow views ignore a move no larger than the channel's last event for so long.
LONG_SPACING = 4.0  # Time has leapt when a record is this many usual spacings late.

# Calibration by a statistic's own peaks.
PEAK_ROWS = 48  # One excursion gives about one peak.
FIRST_RANK, PERIODS_PER_RANK = 3, 24  # The usual large peak is as rare in a young key as later, ...
PEAK_RANK = 24  # ... and ends at this rank, so that two dozen incidents do not move it.
PEAK_LIFE = 60_000  # Peaks fade over six weeks, at a record a minute.
YOUNG_PERIODS = 16  # So many first peaks count at once.

# Precedents.
PRECEDENTS = 14  # Twice as many find little more, and a key's state would grow by a sixth.
PRECEDENT_LIFE = 1000  # A point's claim to its place fades within a day, at a record a minute.
DELAY_BLOCKS = 2  # The present is no precedent of itself for so many blocks, or a hold-off.
NEWCOMER = 48  # A channel is left out until it has had so many readings.
MEMBERS_FACTOR = 1.5  # Peaks are learned anew when the live channels grow by this factor.
ON_THE_WAY = 8  # These first records of a lasting change are forgotten.
TRAVEL_WEIGHT = 1.5  # Travel is what shows a step within a wide range, so it counts for more.
POOLED_MARGIN, CHANNEL_MARGIN = 1.45, 2.8  # How far a span must exceed the usual large one ...
WIDTH_POWER = 0.09  # ... times d to this power, since among many channels one is often astray.
NOISE_SPAN, NOISE_POWER = 1.2, 0.15  # Noise makes spans of this many quantiles ÷ length^power.
BARE_MARGIN = 1.25  # While peaks are learned anew, an alarm needs that times this.
POOL_FLOOR = 0.3  # Where the laws fail, a pooled alarm needs one channel at this share of that.
SUPPORT_ALONE = 0.67  # One channel's span counts for this share in bearing out the ratios.
YOUNG_SUPPORT = 0.88  # A span of this many usual ones bears out their alarm in a new key, ...
OLD_SUPPORT = 1.2  # ... and of this many once its precedents can be relied on, ...
SUPPORT_FEW, SUPPORT_POWER = 8.0, 0.2  # ... times (d ÷ the one) to the other in a wider key, ...
SUPPORT_YOUTH = 6.0  # ... and more by this ÷ periods², while few peaks are known.

# Steps in one channel.
STEP_STRIDES = 3.5  # A gap must be this many of the channel's usual shifts between samples, ...
STEP_MARGIN = 2.4  # ... and this many times its widest earlier gap, ...
STEP_LIFE = 10_000  # ... which fades over a week, at a record a minute.
STEP_YOUTH = 300.0  # The limit for a step, also in a hold-off, is higher by this ÷ the age.
STEP_TAUGHT = 0.6  # A step that an event has told counts as a gap of this share of its size.
STEP_CAP = 5.0  # No gap is remembered as wider than this many spreads.
NOISE_ROWS, NOISE_STEP = 40, 3.0  # Or for so long its moves must be this many usual ones, ...
NOISE_TOLD = 0.7  # ... and beyond this share of its last event.

# Drift.
CENTRE_ROWS = 1500  # A drift is measured from the level of a day, at a record a minute, ...
LIFE_MEMORY = 200_000  # ... and that from the level of some months.
LAG_ROWS = 3000  # A trend that has held for so long is no part of the wander.
DRIFT_LIMIT = 5.0  # In standard deviations of the wander, ...
DRIFT_FLOOR = 0.7  # ... which is at least this share of a size.
DRIFT_YOUTH = 750.0  # The limit is higher by this ÷ the channel's age.
DRIFT_CLIP, DRIFT_SLOWEST = 2.0, 5000.0  # The wander learns so warily that a ramp outruns it.
DRIFT_TOLD = 1.3  # A drift must also exceed the channel's last step by this factor.
DRIFT_REPEAT = 2.0  # A drift that goes on is told again when it has gone twice as far.

# Channels that stick or wake.
ACTIVITY_SHARE = 0.01  # Of the false alarms, for each of the two tests.
STILL_RATE = 0.125  # A channel that moves more seldom than this can wake.
WAKE_MARGIN = 2.5  # It must outdo its busiest earlier burst by this factor.
CONSTANT_SHARE = 0.05  # A constant has left its value when it is off by this share of it.
ALWAYS_MOVING = 0.9  # One that moves this often keeps its rate across an event.
RUN_MARGIN, RUN_MEMORY = 0.125, 100_000  # Rounded signals rest far longer than chance would have.

# The ratios: the model of the noise.
MODEL_MEMORY = 5000
MODEL_LEVEL_ROWS = 32  # Slower movement counts as wander, and faster as autocorrelation.
MOST_PHI, LEAST_PHI = 0.95, -0.5  # Whitening a random walk fully would leave nothing of a step.
HOLD_FROM = 200  # A younger model needs each block at once, even if that may hold a change.
ERROR_CLIP, RECORD_CLIP = 4.0, 3.5  # Standard deviations at which a value, and a record, are cut.
MOST_LEEWAY = 4.0  # What lasts is not wild, so those limits widen up to this factor.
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
HIGHEST_PEAK = 20.0  # Likewise for a near miss.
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
MISS_LIMIT = 15.0  # A miss must be this many usual ones, ...
LEAST_MISS, LEAST_MISS_MOVES = 1.0, 4.0  # ... and this many spreads, and moves.
MISS_CLIP = 3.0  # A bad day counts as no more than this many usual misses.
NEAREST_DAY = 2.0  # The nearest of several days is about this much nearer than a given one.
EARNED = 0.3  # A channel is tested if its usual miss is under this share of its spread, ...
MOST_SURPRISES, SURPRISE_WEEKS = 3.0, 2  # ... and it has had fewer surprises than this of late.
TIMELY_SLOTS = 2  # It is timely again after so many slots.
PREDICTED_SHARE = 0.25  # A step is predicted if it ends within this share of itself of the norm.
ORIGIN_SPREADS = 8.0  # Levels further than this from their origin would be rounded too coarsely.

# Modes.
MODES, MODE_LIFE = 6, 20_000  # The least visited of late gives way.
MODE_LIMIT = 4.0  # A channel is at a mode's level within this many of its noises there.
WELL_VISITED, OFF_LIMIT = 10, 5.5  # With two modes of so many visits, this many noises is an alarm.
MODE_MEMORY = 10  # Visits over which a mode's levels are averaged.

# Waveforms.
WAVE_LIMIT = 1.1  # In quantiles.
WAVE_FLOOR = 0.02  # No size is taken to be known better than to this share.
WAVE_DOUBT = 4.0  # A scatter seen in k stretches is widened by this ÷ k.
WAVE_MEMORY = 4  # The long-run scatter is that of this many rings of blocks.
WAVE_WAIT = 5  # Blocks for which an alarm waits, so that a period can be measured.
WAVE_CLIP = 16.0  # A value further than this many moves from its neighbours is cut.

# The arbiter.
SUPPORT_ROWS, MOST_SUPPORT = 32, 1.5  # Support lingers, since the ratios lag behind a span.
DOUBT_ROWS = 30_000  # One alarm in vain puts the laws in doubt for a long while.
SLIGHT = 1.8  # An event of fewer sizes counts as in vain even if it lasts.
FAINT = 1.0  # Where the laws fail, an event of less severity is held back.
ROUTINE_CREDIT, ROUTINE_LIFE = 4.0, 5000  # It takes more than a visit a day at odd times, ...
ROUTINE_PUNCTUAL = 3.0  # ... or three at equal intervals: a job is routine on its fourth night.
ROUTINE_SLACK = 0.1  # It may be early or late by this share of its interval, ...
ROUTINE_TURNS = 7  # ... come after as many as a week of nights, ...
ROUTINE_SCATTER = 1.5  # ... and be this much larger than usual.
SMOOTH = 0.6  # The φ from which a channel can have shocks, ...
SHOCK_FIT = 0.8  # ... after which less than this share of a step's pull remains.
LARGEST_SHOCK = 100.0  # A jolt of more sizes is news whatever its shape.

# After an event.
SETTLED_ROWS = 5  # The last of the hold-off, which give the level of a channel that is moving.
STEP_FROM = 2.0  # A level that has moved by more sizes takes its averages along.
AFTERMATH_LIMIT = 4.4  # A step in the hold-off needs this many standard errors, ...
AFTERMATH_FAINT, AFTERMATH_GROSS = 2.5, 5.5  # ... sizes, or where the laws fail spreads, ...
AFTERMATH_SHARE = 0.33  # ... and this share of what the event has told of that channel.
UPHEAVAL = 0.1  # With a larger share of the channels newly noisy, nothing can be compared.
FOLLOWED, FOLLOWED_NOISE = 7.0, 4.0  # Sizes, and a factor in noise, that no wander can undo.
BACK_ROWS = 10  # For so long its channels must be back ...
BACK_SHARE, BACK_NOISE = 0.33, 1.5  # ... within this share of the move, or factor of their noise.
LONGEST_RETURN = 120  # A slower return may only be the time of day.

# Explanations. Moves are in sizes.
STANDS_OUT, GROSS = 4.0, 8.0  # A burst is read off its path from the one, a step from the other.
BOTH_WAYS = 0.05  # A move with more of its energy on the other side is a spread.
PLATEAU = 4  # Records at one level show that a step has ended.
LONGEST_WAIT, FAINT_WAIT = 10, 5  # An alarm waits so long for its shape, if gross and if faint.
WELL_KNOWN = 200  # A channel with fewer readings does not outrank an older one.
