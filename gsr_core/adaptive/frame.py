"""What all scorers read: the newest values, each channel's usual scales, and its gaps.

Everything is in the user's units. Most statistics use the median of a channel's last three
readings, so one outlier has no effect, and two in a row have their full effect.

A *move* is the absolute difference between two readings in a row. *Volatility* is the mean of those
differences over a block of records, taken on the medians.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.compiled import (
    ONE,
    TWO,
    ZERO,
    Floats,
    Mask,
    Record,
    Records,
    Singles,
    kernel,
    single,
    where,
)
from gsr_core.medians import median
from gsr_core.small_arrays import zero_for_nan

BLOCK = 4
"""Statistics are updated once in so many records."""

RECENT = 2 * tuning.HOLD_OFF
"""So many of the newest records are kept unchanged."""

DAY, SLOT = 86_400, 900
"""The seconds in a day, and in one slot of the calendar."""

STATE = Schema(
    "frame",
    [
        ("count", "<i8"),  # records taken
        ("calm", "<i8"),  # records since the last hold-off began
        ("time", "<f8"),  # of the newest record, or NaN
        ("spacing", "<f8"),  # the usual seconds from one record to the next
        ("has_jumped", "<i8"),  # whether the time has just gone back, or far ahead
        ("lived", "<f8"),  # the sum of the seconds between records, without such jumps, up to a day
        ("elapsed", "<f8"),  # the same without that limit
        ("is_day_old", "<i8"),  # whether `lived` has just reached a day
        ("seed", "<i8"),
        ("warmup", "<i8"),  # the records after which the noise model is trusted
        ("muted_until", "<i8"),  # the number of the last record of the warm-up or the reference
        ("settle_after", "<f8"),
        ("false_alarm_every", "<f8"),
        ("quantile", "<f8"),  # the normal quantile that one record exceeds at that rate
        ("rarity", "<f8"),  # the factor on empirical margins at that rate; 1 at the default
        ("takes_records", "<i8"),  # see `whole_records`
        ("has_categories", "<i8"),  # whether any channel is a category
        ("is_novel", "<f8"),  # 1 if the newest record is of the last new kind; NaN if it is empty
    ],
    time=np.nan,
)
RING = STATE.doubles("ring", RECENT, np.nan)  # the newest records, each at its count modulo RECENT
LAST = STATE.doubles("last", default=np.nan)  # the last two readings
BEFORE_LAST = STATE.doubles("before_last", default=np.nan)
SMOOTH = STATE.doubles("smooth")  # the median of the last three
BLOCK_SUM = STATE.doubles("block_sum")  # of SMOOTH
LEVEL = STATE.doubles("level")  # its EWMA over about one window
CENTRE = STATE.doubles("centre")  # its long-run EWMA
SEASON = STATE.doubles("season", default=np.nan)  # the level that the calendar expects now, or NaN

IS_OFF = STATE.singles("is_off")  # 1 while it is off, and nothing may learn from it
IS_OUTSIDE = STATE.singles("is_outside")  # 1 if it is off and also outside its band
BLOCK_READINGS = STATE.singles("block_readings")
BLOCK_VOLATILITY = STATE.singles("block_travel")  # the sum of SMOOTH's absolute differences
BLOCK_MOVES = STATE.singles("block_moves")  # readings that differ from the one before
BLOCK_DISTANCE = STATE.singles("block_distance")  # the sum of those absolute differences
READINGS = STATE.singles("readings")  # decaying counts of its readings, and of its moves
MOVES = STATE.singles("moves")
GAP = STATE.singles("gap")  # records since the last block that had a reading
ABSENCE = STATE.singles("absence")  # the share of recent records without a reading
MOVE = STATE.singles("move")  # the usual size of a move that is not 0
RAISED_MOVE = STATE.singles("unrest")  # the size of its moves since an event that made it noisier
USUAL_VOLATILITY = STATE.singles("bustle")  # root mean square of the blocks' volatilities
SWING = STATE.singles("swing")  # root mean square of a block's distance from LEVEL
SPREAD = STATE.singles("spread")  # root mean square of a block's distance from CENTRE
LEVEL_GAIN = STATE.singles("level_gain")  # 1 ÷ the scale of its level; 0 while that is unknown
VOLATILITY_GAIN = STATE.singles("travel_gain")  # 1 ÷ the scale of its volatility
# 1 if its values are codes. The rows above then treat it as missing.
IS_CATEGORY = STATE.singles("is_category")
CATEGORY_READINGS = STATE.singles("category_readings")  # BLOCK_READINGS, for a category

LARGEST = 1e36
"""Scales are clipped here, so that a sum of a few still fits single precision."""

TINY = single(1 / LARGEST)
"""Replaces a scale of 0 in a division."""

_ROUNDING = 1e-13
"""Two readings count as equal if their relative difference is at most this."""

MOVE_AS_SPREAD = 0.75
"""A block's mean averages noise away. This share of the usual move is added to make up for that."""


class Frame(NamedTuple):
    """What a scorer is given: the frame's state, the newest record, and scratch space."""

    head: Record
    row: Floats
    """The newest record, with NaN for its categories."""
    given: Floats
    """The newest record, with the codes of its categories."""
    doubles: Floats
    singles: Singles
    conditions: Records
    scratch: Singles
    """Scratch rows, which are not preserved between calls."""
    line: Floats
    """A few hundred scratch numbers."""


@kernel
def take(_: Part, own: Frame) -> None:
    """Take the record that `advance` has counted."""
    head, row, levels, sizes = own.head, own.row, own.doubles, own.singles
    kept = ZERO if head.count % BLOCK == 1 else ONE
    ring = levels[RING + head.count % RECENT]
    for c in range(len(row)):
        last, before, old = levels[LAST, c], levels[BEFORE_LAST, c], levels[SMOOTH, c]
        value = ring[c] = where(abs(row[c] - last) <= _ROUNDING * abs(last), last, row[c])
        is_present = value == value
        # A channel's first reading also fills in the two before it.
        is_first, first = last != last, where(is_present, value, 0.0)
        last, before = where(is_first, first, last), where(is_first, first, before)
        old = where(is_first, first, old)
        smooth = where(is_present, max(min(last, before), min(max(last, before), value)), old)
        move = where(is_present, single(min(abs(value - last), LARGEST)), ZERO)
        levels[BEFORE_LAST, c] = where(is_present, last, before)
        levels[LAST, c] = where(is_present | is_first, value, last)
        levels[SMOOTH, c] = smooth
        levels[BLOCK_SUM, c] = kept * levels[BLOCK_SUM, c] + where(is_present, smooth, 0.0)
        volatility = single(min(abs(smooth - old), LARGEST))
        sizes[BLOCK_READINGS, c] = kept * sizes[BLOCK_READINGS, c] + where(is_present, ONE, ZERO)
        sizes[BLOCK_VOLATILITY, c] = kept * sizes[BLOCK_VOLATILITY, c] + volatility
        sizes[BLOCK_MOVES, c] = kept * sizes[BLOCK_MOVES, c] + where(move > ZERO, ONE, ZERO)
        sizes[BLOCK_DISTANCE, c] = kept * sizes[BLOCK_DISTANCE, c] + move
    if head.count % BLOCK == 0:
        _note_gaps(own)
        _learn_moves(own)
        # The gains are set first, or a burst would widen the scale that it is measured by. The
        # exception is a channel that has moved too seldom to have shown its range.
        set_gains(own.singles)
        _learn_levels(own)
        _set_gains_of_seldom_movers(own.singles)


@kernel
def hide_categories(given: Floats, sizes: Singles, count: int, row: Floats) -> None:
    """Copy record number `count` into `row` without its categories, and count their readings."""
    kept = ZERO if count % BLOCK == 1 else ONE
    for c in range(len(row)):
        is_category = sizes[IS_CATEGORY, c] > ZERO
        reading = where(is_category & (given[c] == given[c]), ONE, ZERO)
        sizes[CATEGORY_READINGS, c] = kept * sizes[CATEGORY_READINGS, c] + reading
        row[c] = where(is_category, np.nan, given[c])


@kernel
def advance(head: Record, time: float) -> None:
    """Count a new record, whose time may be NaN."""
    head.count += 1
    head.calm += 1
    head.is_novel = 0.0
    gap, longest = time - head.time, max(2.0 * SLOT, tuning.LONG_SPACING * head.spacing)
    head.time, head.has_jumped, head.is_day_old = time, not -SLOT / 2 <= gap <= longest, False
    if gap > 0:
        head.spacing += (min(gap, longest) - head.spacing) / tuning.HOLD_OFF
    if not head.has_jumped:
        head.is_day_old = head.lived < DAY <= head.lived + gap
        head.lived += gap if head.lived < DAY else 0.0
        head.elapsed += gap


@kernel
def is_holding_off(head: Record) -> bool:
    """Whether the newest record is in a hold-off: at the key's start, or just after an event."""
    return bool(head.calm <= tuning.HOLD_OFF)


@kernel
def _note_gaps(own: Frame) -> None:
    """Reset a channel that has long been missing, since it may come back at any level."""
    sizes, gone = own.singles, ZERO
    for c in range(sizes.shape[1]):
        readings, gap = sizes[BLOCK_READINGS, c], sizes[GAP, c] + single(BLOCK)
        sizes[GAP, c] = where(readings > ZERO, ZERO, gap)
        gone += where(sizes[GAP, c] == single(tuning.LONG_GAP), ONE, ZERO)
        absence = ONE - readings / single(BLOCK)
        absence += single(1 - BLOCK / tuning.LEVEL_ROWS) * (sizes[ABSENCE, c] - absence)
        sizes[ABSENCE, c] = where(absence > single(1e-6), absence, ZERO)
    for c in range(sizes.shape[1] if gone else 0):
        if sizes[GAP, c] == tuning.LONG_GAP and not sizes[IS_OFF, c]:
            own.doubles[LAST, c] = np.nan
            sizes[READINGS, c] = sizes[MOVES, c] = sizes[MOVE, c] = ZERO
            sizes[SWING, c] = sizes[SPREAD, c] = sizes[USUAL_VOLATILITY, c] = ZERO


@kernel
def _learn_moves(own: Frame) -> None:
    """Update each channel's usual move: a mean in which each block's contribution is clipped.

    A first estimate that is far too small grows by the clipping limit in each block, until it fits.
    One that is far too large, from an outlier in the first values, is replaced by the next block.
    """
    sizes, is_paused = own.singles, is_holding_off(own.head)
    for c in range(sizes.shape[1]):
        is_normal, known, usual = ONE - sizes[IS_OFF, c], sizes[MOVES, c], sizes[MOVE, c]
        moves = sizes[BLOCK_MOVES, c] * is_normal
        size = sizes[BLOCK_DISTANCE, c] / max(sizes[BLOCK_MOVES, c], ONE)
        is_young = known < single(tuning.SETTLED_MOVES)
        # An outlier does not move the medians, so it gets less weight.
        confirmed = single(tuning.MOVE_CLIP) * min(
            usual, sizes[BLOCK_VOLATILITY, c] / single(BLOCK)
        )
        most = max(usual + usual, confirmed)
        is_first = (moves > ZERO) & (usual == ZERO)
        is_first |= is_young & (moves >= single(BLOCK - 1)) & (size < single(0.01) * usual)
        share = where(is_young | (not is_paused), moves / max(known + moves, ONE), ZERO)
        sizes[MOVE, c] = where(is_first, size, usual + share * (min(size, most) - usual))
        known = where(
            is_first,
            moves,
            known + where(is_young & (min(size, confirmed) > single(4) * usual), ZERO, moves),
        )
        readings = sizes[READINGS, c] + sizes[BLOCK_READINGS, c] * is_normal
        fade = single(tuning.MEMORY) / max(readings, single(tuning.MEMORY))
        sizes[READINGS, c], sizes[MOVES, c] = readings * fade, known * fade
        # Track a raised noise until it is over, or until the usual move has caught up with it.
        raised, margin = sizes[RAISED_MOVE, c], single(tuning.RAISED_MOVE_MARGIN)
        raised += single(tuning.RAISED_MOVE_PACE) * (margin * min(size, raised) - raised)
        sizes[RAISED_MOVE, c] = where(
            raised > single(tuning.RAISED_MOVE_UNTIL) * margin * usual, raised, ZERO
        )


@kernel
def _learn_levels(own: Frame) -> None:
    sizes = own.singles
    # The step that has just raised an alarm must not count towards the usual swing.
    if not is_holding_off(own.head) or own.head.count <= tuning.HOLD_OFF:
        _follow(own, LEVEL, SWING, tuning.LEVEL_ROWS, tuning.ERROR_CLIP)
    _follow(own, CENTRE, SPREAD, tuning.MEMORY, tuning.SPREAD_CLIP)
    for c in range(sizes.shape[1]):
        readings, unit = (
            sizes[BLOCK_READINGS, c],
            max(sizes[USUAL_VOLATILITY, c], sizes[MOVE, c] / TWO, TINY),
        )
        volatility = min(
            sizes[BLOCK_VOLATILITY, c] / max(readings, ONE) / unit, single(tuning.SPREAD_CLIP)
        )
        share = readings * (ONE - sizes[IS_OFF, c]) / max(sizes[READINGS, c], ONE)
        size = _blended(sizes[USUAL_VOLATILITY, c] / unit, volatility, share, unit)
        sizes[USUAL_VOLATILITY, c] = where(_has_unit(sizes, c), size, ZERO)


@kernel
def _follow(own: Frame, average: int, scatter: int, rows: int, clip: float) -> None:
    """Update an EWMA with a memory of `rows` records, and the scatter around it.

    For a channel that is off and outside its band, only LEVEL is updated.
    """
    levels, sizes = own.doubles, own.singles
    for c in range(sizes.shape[1]):
        readings, age = sizes[BLOCK_READINGS, c], max(sizes[READINGS, c], ONE)
        floor = single(MOVE_AS_SPREAD) * sizes[MOVE, c]
        unit = max(sizes[scatter, c], floor, TINY)
        usual, floor = sizes[scatter, c] / unit, floor / unit
        limit = single(clip) * np.sqrt(usual * usual + floor * floor)
        away = single(levels[BLOCK_SUM, c] - readings * levels[average, c])
        away = min(max(away / (max(readings, ONE) * unit), -limit), limit)
        learned = readings * (ONE - sizes[IS_OUTSIDE, c])
        followed = readings if average == LEVEL else learned
        # In double precision, since the largest scale times the clip would overflow single
        # precision.
        level = levels[average, c] + away * (followed / min(age, single(rows))) * np.float64(unit)
        has_unit = _has_unit(sizes, c)
        levels[average, c] = where(has_unit, level, levels[SMOOTH, c])
        sizes[scatter, c] = where(has_unit, _blended(usual, away, learned / age, unit), ZERO)


@kernel
def _blended(old: float, new: float, share: float, unit: float) -> float:
    """The weighted root mean square of two scales, in which the new one has the weight `share`.

    Both are given as multiples of `unit`, since their own squares may overflow single precision.
    """
    return min(unit * single(np.sqrt(old * old + share * (new * new - old * old))), single(LARGEST))


@kernel
def _has_unit(sizes: Singles, c: int) -> bool:
    enough = sizes[MOVES, c] >= single(tuning.FEWEST_MOVES)
    return bool(enough & (sizes[READINGS, c] > single(tuning.HOLD_OFF)))


@kernel
def set_gains(sizes: Singles) -> None:
    for c in range(sizes.shape[1]):
        sizes[LEVEL_GAIN, c], sizes[VOLATILITY_GAIN, c] = _gains(sizes, c)


@kernel
def _set_gains_of_seldom_movers(sizes: Singles) -> None:
    count = ZERO
    for c in range(sizes.shape[1]):
        count += where(sizes[MOVES, c] < single(tuning.WELL_KNOWN), ONE, ZERO)
    for c in range(sizes.shape[1] if count else 0):
        is_seldom = sizes[MOVES, c] < single(tuning.WELL_KNOWN)
        of_level, of_volatility = _gains(sizes, c)
        sizes[LEVEL_GAIN, c] = where(is_seldom, of_level, sizes[LEVEL_GAIN, c])
        sizes[VOLATILITY_GAIN, c] = where(is_seldom, of_volatility, sizes[VOLATILITY_GAIN, c])


@kernel
def _gains(sizes: Singles, c: int) -> tuple[float, float]:
    """The gains of a channel's level and of its volatility."""
    per_move = ONE / max(sizes[MOVE, c], sizes[RAISED_MOVE, c], TINY)
    trust = sizes[MOVES, c] / (sizes[MOVES, c] + single(tuning.DOUBTED_MOVES))
    gain = where(_has_unit(sizes, c), trust * per_move, ZERO)
    spread = min(sizes[SPREAD, c] * per_move, single(1e15))
    volatility = min(sizes[USUAL_VOLATILITY, c] * per_move, single(1e15))
    return (
        gain / np.sqrt(spread * spread + single(tuning.LEAST_UNIT**2)),
        gain / np.sqrt(volatility * volatility + single(tuning.LEAST_UNIT**2)),
    )


@kernel
def moving_share(sizes: Singles, c: int) -> float:
    """The share of a channel's readings that differ from the one before."""
    return single(sizes[MOVES, c] / max(sizes[READINGS, c], ONE))


def newest(own: Part, count: int = RECENT) -> Floats:
    """The last records as they came, the oldest first, with NaN for what was missing."""
    places = (np.arange(1 - count, 1) + own.head.count) % RECENT
    return np.asarray(own.doubles[RING + places])


def moving_shares(own: Part) -> Floats:
    """`moving_share` of all channels."""
    moves, readings = own.singles[[MOVES, READINGS]].astype(np.float64)
    return np.asarray(np.minimum(moves / np.maximum(readings, 1), 1))


def usual_sizes(own: Part) -> Floats:
    """How far each channel strays within about a window, while it is normal."""
    swing, move = own.singles[[SWING, MOVE]].astype(np.float64)
    return np.asarray(np.hypot(swing, MOVE_AS_SPREAD * move))


def on_restart(own: Part, regime: Regime) -> None:
    """Move each level along with a step, so that the step does not count as usual swing."""
    levels, sizes = own.doubles, own.singles
    has_stepped = np.abs(regime.level - levels[LEVEL]) > tuning.STEP_FROM * usual_sizes(own)
    levels[LEVEL, has_stepped] = regime.level[has_stepped]
    # A rise in noise that no alarm has named must still be able to raise one.
    is_known = regime.named | (sizes[RAISED_MOVE] > 0) | (sizes[IS_OFF] > 0)
    is_noisier = (
        is_known & ~regime.is_unexplained & (regime.noise > (1 + tuning.FURTHER) * sizes[MOVE])
    )
    sizes[RAISED_MOVE] = np.minimum(is_noisier * regime.noise * tuning.RAISED_MOVE_MARGIN, LARGEST)


def on_recovery(own: Part, channels: Mask) -> None:
    """Reset these channels' EWMAs, whose lag behind the recovery would count as swing."""
    level = median(newest(own, tuning.PERSISTENCE), own.doubles[SMOOTH])
    own.doubles[LEVEL, channels] = level[channels]


def on_rebase(own: Part, shifts: Floats) -> None:
    """Move the baselines by `shifts`. A channel whose shift is NaN stays as it is."""
    sizes, channels = own.singles, ~np.isnan(shifts)
    own.doubles[CENTRE] = carried(own.doubles[CENTRE], shifts, own)
    noise = np.maximum(sizes[MOVE], sizes[RAISED_MOVE] / tuning.RAISED_MOVE_MARGIN)
    sizes[MOVE, channels] = noise[channels]
    # The scales were learned in the old regime, so give the new readings more weight.
    readings = np.maximum(sizes[READINGS], tuning.CENTRE_ROWS)
    sizes[[READINGS, MOVES]] *= np.where(channels, tuning.CENTRE_ROWS / readings, 1)


def carried(averages: Floats, shifts: Floats, own: Part) -> Floats:
    """Long-run averages, moved by `shifts`, but never past the present level.

    Without that limit, the averages of a sawtooth would end up where the channel has never been.
    """
    level = median(newest(own, tuning.PERSISTENCE), own.doubles[SMOOTH])
    moved = averages + zero_for_nan(shifts)
    return np.clip(moved, np.minimum(averages, level), np.maximum(averages, level))
