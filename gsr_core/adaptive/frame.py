"""The newest values, their units and their gaps: what all scorers read.

All is in the user's units. Most of it is about each channel's median of its last three readings,
so that one wild record counts for nothing, and two in a row count in full.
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
"""Records that are summed up together."""

RECENT = 2 * tuning.HOLD_OFF
"""Records that are kept as they came."""

DAY, SLOT = 86_400, 900
"""Seconds in a day, and in the part of it that the calendar sums up."""

STATE = Schema(
    "frame",
    [
        ("count", "<i8"),  # records taken
        ("calm", "<i8"),  # records since the last hold-off began
        ("time", "<f8"),  # of the newest record, or NaN
        ("spacing", "<f8"),  # the usual seconds from one record to the next
        ("has_jumped", "<i8"),  # whether the time has just gone back, or leapt far ahead
        ("lived", "<f8"),  # seconds between records, without those jumps, up to a day
        ("elapsed", "<f8"),  # the same without that limit
        ("is_day_old", "<i8"),  # whether that has just come to a day
        ("seed", "<i8"),
        ("warmup", "<i8"),  # records from which a model of the noise is trusted
        ("muted_until", "<i8"),  # the count of the last record of the warm-up or the reference
        ("settle_after", "<f8"),
        ("false_alarm_every", "<f8"),
        ("quantile", "<f8"),  # the normal score that one record passes at that rate
        ("rarity", "<f8"),  # what that rate asks of a margin, beside the default's 1
        ("takes_records", "<i8"),  # see `whole_records`
        ("has_categories", "<i8"),  # whether any channel is one
        ("is_novel", "<f8"),  # 1 if the newest record is of the last new kind; NaN if it is empty
    ],
    time=np.nan,
)
RING = STATE.doubles("ring", RECENT, np.nan)  # the newest records, each at its count modulo RECENT
LAST = STATE.doubles("last", default=np.nan)  # the last two readings
BEFORE_LAST = STATE.doubles("before_last", default=np.nan)
SMOOTH = STATE.doubles("smooth")  # the median of the last three
BLOCK_SUM = STATE.doubles("block_sum")  # of SMOOTH
LEVEL = STATE.doubles("level")  # its moving average over about a window
CENTRE = STATE.doubles("centre")  # its moving average over the long run
SEASON = STATE.doubles("season", default=np.nan)  # where the calendar has it now, if it knows

IS_OFF = STATE.singles("is_off")  # 1 while nothing may learn from it what is usual
IS_OUTSIDE = STATE.singles("is_outside")  # 1 if it is off, and not merely within its band
BLOCK_READINGS = STATE.singles("block_readings")
BLOCK_TRAVEL = STATE.singles("block_travel")  # how far SMOOTH has moved, up or down
BLOCK_MOVES = STATE.singles("block_moves")  # readings that differ from the one before
BLOCK_DISTANCE = STATE.singles("block_distance")  # and by how much, in all
READINGS = STATE.singles("readings")  # these two fade together
MOVES = STATE.singles("moves")
GAP = STATE.singles("gap")  # records since the last block that had a reading
ABSENCE = STATE.singles("absence")  # the share of recent records that had none
MOVE = STATE.singles("move")  # the usual size of a move, when there is one
UNREST = STATE.singles("unrest")  # the size of its moves since an event that left it noisier
BUSTLE = STATE.singles("bustle")  # root mean square of a block's travel per reading
SWING = STATE.singles("swing")  # root mean square of a block's distance from LEVEL
SPREAD = STATE.singles("spread")  # and from CENTRE
LEVEL_GAIN = STATE.singles("level_gain")  # 1 ÷ the unit of levels; 0 while it has none
TRAVEL_GAIN = STATE.singles("travel_gain")  # the same for travel
IS_CATEGORY = STATE.singles("is_category")  # 1 if its values are codes. To all above it is missing.
CATEGORY_READINGS = STATE.singles("category_readings")  # its BLOCK_READINGS

LARGEST = 1e36
"""Sizes are cut here, so that a few of them fit single precision."""

TINY = single(1 / LARGEST)
"""What stands for a size of 0 in a division."""

_ROUNDING = 1e-13
"""A reading that differs from the last by no more than this share of it is the same reading."""

MOVE_AS_SPREAD = 0.75
"""This share of the usual move stands for the noise that a block's mean has averaged away."""


class Frame(NamedTuple):
    """What a scorer is given to read, and room to work in."""

    head: Record
    row: Floats
    """The newest record, with NaN for its categories."""
    given: Floats
    """The same with their codes."""
    doubles: Floats
    singles: Singles
    conditions: Records
    scratch: Singles
    """Rows whose content means nothing from one call to the next."""
    line: Floats
    """A few hundred numbers of the same kind."""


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
        # A channel's first reading stands for those before it.
        is_first, first = last != last, where(is_present, value, 0.0)
        last, before = where(is_first, first, last), where(is_first, first, before)
        old = where(is_first, first, old)
        smooth = where(is_present, max(min(last, before), min(max(last, before), value)), old)
        move = where(is_present, single(min(abs(value - last), LARGEST)), ZERO)
        levels[BEFORE_LAST, c] = where(is_present, last, before)
        levels[LAST, c] = where(is_present | is_first, value, last)
        levels[SMOOTH, c] = smooth
        levels[BLOCK_SUM, c] = kept * levels[BLOCK_SUM, c] + where(is_present, smooth, 0.0)
        travel = single(min(abs(smooth - old), LARGEST))
        sizes[BLOCK_READINGS, c] = kept * sizes[BLOCK_READINGS, c] + where(is_present, ONE, ZERO)
        sizes[BLOCK_TRAVEL, c] = kept * sizes[BLOCK_TRAVEL, c] + travel
        sizes[BLOCK_MOVES, c] = kept * sizes[BLOCK_MOVES, c] + where(move > ZERO, ONE, ZERO)
        sizes[BLOCK_DISTANCE, c] = kept * sizes[BLOCK_DISTANCE, c] + move
    if head.count % BLOCK == 0:
        _note_gaps(own)
        _learn_moves(own)
        # The gains come first, or a burst would widen the very unit that it is measured in. But
        # it should do that in a channel that has moved too seldom to have shown its range.
        set_gains(own.singles)
        _learn_levels(own)
        _set_gains_of_seldom_movers(own.singles)


@kernel
def hide_categories(given: Floats, sizes: Singles, count: int, row: Floats) -> None:
    """Fill `row` from the record with this count, and count its categories' readings."""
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
    """Whether the newest record is one of the first of the key, or of those after an event."""
    return bool(head.calm <= tuning.HOLD_OFF)


@kernel
def _note_gaps(own: Frame) -> None:
    """A channel that has long been missing may come back anywhere, so it starts afresh."""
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
            sizes[SWING, c] = sizes[SPREAD, c] = sizes[BUSTLE, c] = ZERO


@kernel
def _learn_moves(own: Frame) -> None:
    """The usual move is a mean of which no block can take a large share.

    A first guess that is far too small grows by that limit in each block, until it fits. One that
    is far too large, from a wild first value, gives way to the next block.
    """
    sizes, is_paused = own.singles, is_holding_off(own.head)
    for c in range(sizes.shape[1]):
        is_normal, known, usual = ONE - sizes[IS_OFF, c], sizes[MOVES, c], sizes[MOVE, c]
        moves = sizes[BLOCK_MOVES, c] * is_normal
        size = sizes[BLOCK_DISTANCE, c] / max(sizes[BLOCK_MOVES, c], ONE)
        is_young = known < single(tuning.SETTLED_MOVES)
        # A wild value leaves the medians where they were, and counts for less.
        borne_out = single(tuning.MOVE_CLIP) * min(usual, sizes[BLOCK_TRAVEL, c] / single(BLOCK))
        most = max(usual + usual, borne_out)
        is_first = (moves > ZERO) & (usual == ZERO)
        is_first |= is_young & (moves >= single(BLOCK - 1)) & (size < single(0.01) * usual)
        share = where(is_young | (not is_paused), moves / max(known + moves, ONE), ZERO)
        sizes[MOVE, c] = where(is_first, size, usual + share * (min(size, most) - usual))
        known = where(
            is_first,
            moves,
            known + where(is_young & (min(size, borne_out) > single(4) * usual), ZERO, moves),
        )
        readings = sizes[READINGS, c] + sizes[BLOCK_READINGS, c] * is_normal
        fade = single(tuning.MEMORY) / max(readings, single(tuning.MEMORY))
        sizes[READINGS, c], sizes[MOVES, c] = readings * fade, known * fade
        # A new noise is followed until it is over, or the usual move has caught up with it.
        unrest, margin = sizes[UNREST, c], single(tuning.UNREST_MARGIN)
        unrest += single(tuning.UNREST_PACE) * (margin * min(size, unrest) - unrest)
        sizes[UNREST, c] = where(
            unrest > single(tuning.UNREST_UNTIL) * margin * usual, unrest, ZERO
        )


@kernel
def _learn_levels(own: Frame) -> None:
    sizes = own.singles
    # The step that has just raised an alarm is no part of the usual swing.
    if not is_holding_off(own.head) or own.head.count <= tuning.HOLD_OFF:
        _follow(own, LEVEL, SWING, tuning.LEVEL_ROWS, tuning.ERROR_CLIP)
    _follow(own, CENTRE, SPREAD, tuning.MEMORY, tuning.SPREAD_CLIP)
    for c in range(sizes.shape[1]):
        readings, unit = sizes[BLOCK_READINGS, c], max(sizes[BUSTLE, c], sizes[MOVE, c] / TWO, TINY)
        travel = min(sizes[BLOCK_TRAVEL, c] / max(readings, ONE) / unit, single(tuning.SPREAD_CLIP))
        share = readings * (ONE - sizes[IS_OFF, c]) / max(sizes[READINGS, c], ONE)
        size = _blended(sizes[BUSTLE, c] / unit, travel, share, unit)
        sizes[BUSTLE, c] = where(_has_unit(sizes, c), size, ZERO)


@kernel
def _follow(own: Frame, average: int, scatter: int, rows: int, clip: float) -> None:
    """Update a moving average over so many rows, and the scatter around it.

    Of a channel that is off outside its band, only LEVEL follows.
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
        # In double precision, since the largest unit times the clip would overflow single.
        level = levels[average, c] + away * (followed / min(age, single(rows))) * np.float64(unit)
        has_unit = _has_unit(sizes, c)
        levels[average, c] = where(has_unit, level, levels[SMOOTH, c])
        sizes[scatter, c] = where(has_unit, _blended(usual, away, learned / age, unit), ZERO)


@kernel
def _blended(old: float, new: float, share: float, unit: float) -> float:
    """The root mean square of two sizes, of which the new one has this share. They come as
    multiples of `unit`, since the squares of the sizes themselves may not fit single precision."""
    return min(unit * single(np.sqrt(old * old + share * (new * new - old * old))), single(LARGEST))


@kernel
def _has_unit(sizes: Singles, c: int) -> bool:
    enough = sizes[MOVES, c] >= single(tuning.FEWEST_MOVES)
    return bool(enough & (sizes[READINGS, c] > single(tuning.HOLD_OFF)))


@kernel
def set_gains(sizes: Singles) -> None:
    for c in range(sizes.shape[1]):
        sizes[LEVEL_GAIN, c], sizes[TRAVEL_GAIN, c] = _gains(sizes, c)


@kernel
def _set_gains_of_seldom_movers(sizes: Singles) -> None:
    count = ZERO
    for c in range(sizes.shape[1]):
        count += where(sizes[MOVES, c] < single(tuning.WELL_KNOWN), ONE, ZERO)
    for c in range(sizes.shape[1] if count else 0):
        is_seldom = sizes[MOVES, c] < single(tuning.WELL_KNOWN)
        of_level, of_travel = _gains(sizes, c)
        sizes[LEVEL_GAIN, c] = where(is_seldom, of_level, sizes[LEVEL_GAIN, c])
        sizes[TRAVEL_GAIN, c] = where(is_seldom, of_travel, sizes[TRAVEL_GAIN, c])


@kernel
def _gains(sizes: Singles, c: int) -> tuple[float, float]:
    """Those of a channel's level and of its travel."""
    per_move = ONE / max(sizes[MOVE, c], sizes[UNREST, c], TINY)
    trust = sizes[MOVES, c] / (sizes[MOVES, c] + single(tuning.DOUBTED_MOVES))
    gain = where(_has_unit(sizes, c), trust * per_move, ZERO)
    spread = min(sizes[SPREAD, c] * per_move, single(1e15))
    bustle = min(sizes[BUSTLE, c] * per_move, single(1e15))
    return (
        gain / np.sqrt(spread * spread + single(tuning.LEAST_UNIT**2)),
        gain / np.sqrt(bustle * bustle + single(tuning.LEAST_UNIT**2)),
    )


@kernel
def liveliness(sizes: Singles, c: int) -> float:
    """The share of a channel's readings that move."""
    return single(sizes[MOVES, c] / max(sizes[READINGS, c], ONE))


def newest(own: Part, count: int = RECENT) -> Floats:
    """The last records as they came, the oldest first, with NaN for what was missing."""
    places = (np.arange(1 - count, 1) + own.head.count) % RECENT
    return np.asarray(own.doubles[RING + places])


def moving_shares(own: Part) -> Floats:
    """`liveliness` of all channels."""
    moves, readings = own.singles[[MOVES, READINGS]].astype(np.float64)
    return np.asarray(np.minimum(moves / np.maximum(readings, 1), 1))


def usual_sizes(own: Part) -> Floats:
    """How far each channel strays within about a window, while it is normal."""
    swing, move = own.singles[[SWING, MOVE]].astype(np.float64)
    return np.asarray(np.hypot(swing, MOVE_AS_SPREAD * move))


def on_restart(own: Part, regime: Regime) -> None:
    """A step is no part of a channel's usual swing, so its level goes along with it."""
    levels, sizes = own.doubles, own.singles
    has_stepped = np.abs(regime.level - levels[LEVEL]) > tuning.STEP_FROM * usual_sizes(own)
    levels[LEVEL, has_stepped] = regime.level[has_stepped]
    # Noise that no alarm has named must still score, unless it was known to have risen.
    is_known = regime.named | (sizes[UNREST] > 0) | (sizes[IS_OFF] > 0)
    is_noisier = (
        is_known & ~regime.is_unexplained & (regime.noise > (1 + tuning.FURTHER) * sizes[MOVE])
    )
    sizes[UNREST] = np.minimum(is_noisier * regime.noise * tuning.UNREST_MARGIN, LARGEST)


def on_recovery(own: Part, channels: Mask) -> None:
    """The moving average would trail behind them, and pass for a swing."""
    level = median(newest(own, tuning.PERSISTENCE), own.doubles[SMOOTH])
    own.doubles[LEVEL, channels] = level[channels]


def on_rebase(own: Part, shifts: Floats) -> None:
    """The channels whose shift is not NaN are normal at another baseline from now on."""
    sizes, channels = own.singles, ~np.isnan(shifts)
    own.doubles[CENTRE] = carried(own.doubles[CENTRE], shifts, own)
    noise = np.maximum(sizes[MOVE], sizes[UNREST] / tuning.UNREST_MARGIN)
    sizes[MOVE, channels] = noise[channels]
    # The units are those of a regime that has gone, so the new one is given more weight.
    readings = np.maximum(sizes[READINGS], tuning.CENTRE_ROWS)
    sizes[[READINGS, MOVES]] *= np.where(channels, tuning.CENTRE_ROWS / readings, 1)


def carried(averages: Floats, shifts: Floats, own: Part) -> Floats:
    """Long averages, moved by `shifts` but never past the present level. Carried further, those of
    a sawtooth would come to lie where the channel has never been."""
    level = median(newest(own, tuning.PERSISTENCE), own.doubles[SMOOTH])
    moved = averages + zero_for_nan(shifts)
    return np.clip(moved, np.minimum(averages, level), np.maximum(averages, level))
