"""Is each channel where it was at this time last week?

The scorer keeps each channel's mean in every *slot*, or quarter of an hour, of the last week. It
skips slots in which the channel was off, and marks those with a large residual. A marked slot is
not used as the expectation: next week, any day's level at that time is accepted.

A channel is tested only if last week has predicted it well. Its score is a CUSUM of the amounts by
which its residuals exceed a limit.
"""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import SLOT, Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer
from gsr_core.compiled import ONE, ZERO, Floats, Mask, Record, Singles, greater, kernel, where
from gsr_core.medians import median

DAY, WEEK = at.DAY // SLOT, 7 * at.DAY // SLOT
"""In slots."""

STATE = Schema(
    "calendar",
    [
        ("evidence", EVIDENCE),
        ("slot", "<i8"),  # the one that is being summed, counted from 1970
        ("rows", "<i8"),  # in it so far
        ("resting", "<i8"),  # slots that are still to be skipped after a jump of the clock
        ("closed", "<i8"),  # the last slot that was judged
    ],
    resting=tuning.CLOCK_REST,
)
ORIGIN = STATE.doubles("origin", default=np.nan)  # what all levels here are measured from
SUM = STATE.doubles("sum")  # over this slot
READINGS = STATE.singles("readings")
MEAN = STATE.singles("mean")  # of the last slot
# the level that the last slot was compared with
EXPECTED = STATE.singles("expected", default=np.nan)
ERROR = STATE.singles("error")  # root mean square of the slots' residuals
SLOTS = STATE.singles("slots")  # the number of slots behind ERROR
RESIDUAL = STATE.singles("residual")  # MEAN - EXPECTED
AWAY_ROWS = STATE.singles("away_rows")  # records for which it has had about that residual
EXCESS = STATE.singles("excess")  # a signed CUSUM of its residuals, as multiples of the limit
WAS_OFF = STATE.singles("was_off")  # 1 if it was off at any record of this slot
OUTDATED_FOR = STATE.singles("outdated_for")  # after it has settled: slots until it is tested again

# A mean is stored as the upper 16 bits of a float32. The last of those bits is the mark.
_EMPTY, _MARK = 0x7FC0, 1
_ROUNDING = 2**-6
PAST = STATE.shorts("past", WEEK, _EMPTY)

_DAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")


@kernel
def _unpack(bits: int) -> float:
    return np.float64(np.uint32(np.int64(bits) >> 1 << 17).view(np.float32))


@kernel
def _pack(value: float, is_marked: bool) -> int:
    rounded = np.float32(value).view(np.uint32) + (1 << 16)
    return int(rounded >> 17 << 1) + is_marked


@kernel
def take(own: Part, frame: Frame) -> None:
    """The median of three lags by one record, so it belongs to the previous record's slot."""
    head, sums = own.head, own.doubles[SUM]
    row = frame.doubles[at.RING + frame.head.count % at.RECENT]
    for c in range(len(row)):
        sums[c] += where(row[c] == row[c], frame.doubles[at.SMOOTH, c], 0.0)
        own.singles[READINGS, c] += where(row[c] == row[c], ONE, ZERO)
        own.singles[WAS_OFF, c] = greater(own.singles[WAS_OFF, c], frame.singles[at.IS_OFF, c])
    head.rows += 1
    slot = int(frame.head.time // SLOT) if frame.head.time == frame.head.time else head.slot
    if frame.head.has_jumped or slot > head.slot:
        _end_slot(own, frame, head.evidence)
        head.slot, head.rows = slot, 0
        for c in range(len(row)):
            frame.doubles[at.SEASON, c] = _season(own, frame, c)


@kernel
def _end_slot(own: Part, frame: Frame, evidence: Record) -> None:
    head = own.head
    evidence.score = 0.0
    head.resting = tuning.CLOCK_REST if frame.head.has_jumped else max(head.resting - 1, -1)
    for c in range(own.singles.shape[1]):
        if head.resting < 0 and own.singles[READINGS, c]:
            _judge(own, frame, c, evidence)
        own.doubles[SUM, c] = own.singles[READINGS, c] = own.singles[WAS_OFF, c] = ZERO
    head.closed = head.slot


@kernel
def _season(own: Part, frame: Frame, c: int) -> float:
    """The channel's expected level in the new slot, or NaN if there is none to trust."""
    bits = own.shorts[own.head.slot % WEEK, c]
    is_trusted = _has_earned(own.singles, c, frame.singles[at.SPREAD, c]) and own.head.resting < 0
    return own.doubles[ORIGIN, c] + _unpack(bits) if is_trusted and not bits & _MARK else np.nan


@kernel
def _judge(own: Part, frame: Frame, c: int, evidence: Record) -> None:
    rows, past, slot = own.singles, own.shorts, own.head.slot % WEEK
    mean, spread = own.doubles[SUM, c] / rows[READINGS, c], frame.singles[at.SPREAD, c]
    if not abs(mean - own.doubles[ORIGIN, c]) <= tuning.ORIGIN_SPREADS * spread:
        _move_origin(own, c, frame.doubles[at.CENTRE, c], spread)
    value = min(max(mean - own.doubles[ORIGIN, c], -at.LARGEST), at.LARGEST)
    last_week = _unpack(past[slot, c])
    slack = min(max(tuning.SLACK, tuning.SLACK_ROWS / rows[READINGS, c]), 1.0)
    low, high = _span(own, c, slot, slack)
    miss, expected = max(low - value, value - high, 0.0), last_week
    if last_week != last_week or past[slot, c] & _MARK:
        miss = np.inf
        for day in range(7):
            other = _unpack(past[slot - day * DAY, c])
            if abs(value - other) < miss:
                miss, expected = abs(value - other), other

    limit = _limit(rows[ERROR, c], frame.singles, c) * frame.head.rarity
    is_surprise = limit < miss < np.inf
    if rows[OUTDATED_FOR, c]:
        rows[OUTDATED_FOR, c] = DAY if is_surprise else rows[OUTDATED_FOR, c] - 1
    is_tested = (
        last_week == last_week and _has_earned(rows, c, spread) and not rows[OUTDATED_FOR, c]
    )
    # A finished burst may have pulled the mean, although the channel is at its usual level now.
    now = frame.doubles[at.BEFORE_LAST, c] - own.doubles[ORIGIN, c]
    is_tested &= (now - expected) / (value - expected) > 0.5
    _follow_residual(own, c, value - expected, miss / limit if is_tested else 0.0)
    score = abs(rows[EXCESS, c]) / tuning.MISS_EXCESS
    if score > evidence.score:
        offer(evidence, score, abs(rows[EXCESS, c]), tuning.MISS_EXCESS, own.head.rows)
        evidence.channel = c
    rows[MEAN, c], rows[EXPECTED, c] = value, expected
    if rows[WAS_OFF, c]:
        return
    past[slot, c] = _pack(value, is_surprise)
    if miss < np.inf:
        # The first week's residuals are only a rough estimate of later ones.
        most_slots = WEEK if last_week == last_week else max(rows[SLOTS, c], DAY)
        rows[SLOTS, c] = min(rows[SLOTS, c] + 1, most_slots)
        error = 1.0 * rows[ERROR, c]
        most = tuning.ERROR_CLIP * max(error, 0.01 * spread) if rows[SLOTS, c] > DAY / 4 else spread
        size = min(miss, most)
        rows[ERROR, c] = np.sqrt(error * error + (size * size - error * error) / rows[SLOTS, c])


@kernel
def _follow_residual(own: Part, c: int, residual: float, miss: float) -> None:
    """`miss` is the residual ÷ its limit.

    The excess over 1 accumulates while the sign stays the same.
    """
    rows, residual = own.singles, residual if residual == residual else 0.0
    # If the last slot had a third of this residual, the change began a third before its end.
    share = min(max(rows[RESIDUAL, c] / residual, 0.0), 1.0) if residual else 0.0
    rows[AWAY_ROWS, c] = own.head.rows + share * rows[AWAY_ROWS, c]
    rows[RESIDUAL, c] = residual
    earlier = abs(rows[EXCESS, c]) if rows[EXCESS, c] * residual > 0 and miss > 1 else 0.0
    rows[EXCESS, c] = np.sign(residual) * min(max(earlier + miss - 1, 0.0), at.LARGEST)


@kernel
def _span(own: Part, c: int, slot: int, slack: float) -> tuple[float, float]:
    """The range of levels accepted in this slot, allowing for a time shift of `slack` slots.

    Last week's previous slot has been overwritten, so its level is read from EXPECTED.
    """
    level = low = high = _unpack(own.shorts[slot, c])
    for other in (1.0 * own.singles[EXPECTED, c], _unpack(own.shorts[(slot + 1) % WEEK, c])):
        if other == other:
            low, high = (
                min(low, level + slack * (other - level)),
                max(high, level + slack * (other - level)),
            )
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)


@kernel
def _limit(error: float, sizes: Singles, c: int) -> float:
    """The limit for a residual, from past residuals, the channel's range and its usual moves."""
    least = max(
        tuning.LEAST_MISS * sizes[at.SPREAD, c], tuning.LEAST_MISS_MOVES * sizes[at.MOVE, c], 1e-36
    )
    return float(max(tuning.MISS_LIMIT * error, least))


@kernel
def _has_earned(rows: Singles, c: int, spread: float) -> bool:
    return bool(rows[SLOTS, c] >= DAY and rows[ERROR, c] < tuning.EARNED * spread)


@kernel
def _move_origin(own: Part, c: int, centre: float, spread: float) -> None:
    """Keep the origin near the channel, since stored means lose precision far from it."""
    shift = centre - own.doubles[ORIGIN, c]
    if shift != shift:
        own.doubles[ORIGIN, c] = centre
    elif abs(shift) > spread:
        own.doubles[ORIGIN, c], own.singles[EXPECTED, c] = centre, np.nan
        for slot in range(WEEK):
            bits = own.shorts[slot, c]
            if bits & ~_MARK != _EMPTY:
                value = min(max(_unpack(bits) - shift, -at.LARGEST), at.LARGEST)
                own.shorts[slot, c] = _pack(value, bool(bits & _MARK))


def predicts(own: Part, frame: Part, recent: Recent, plain: Move) -> bool:
    """Whether the main channels of a move have reached the levels expected at this time."""
    if own.head.resting >= 0 or plain.pattern not in ("step", "spread", "apart", "drift"):
        return False
    # A step may have been measured as another pattern, so measure the levels again.
    before, after = plain.before, plain.after
    if plain.kind != "mean" or plain.unusual.max() < tuning.STANDS_OUT:
        before = median(recent.rows[-6 * at.BLOCK : -4 * at.BLOCK], recent.filled[0])
        after = median(recent.rows[-3:], recent.filled[-1])
    spreads, is_main = (
        frame.singles[at.SPREAD],
        plain.unusual >= max(plain.unusual.max() / 2, tuning.STANDS_OUT),
    )
    has_stepped = np.abs(after - before) > spreads
    slot = int(own.head.slot)
    if plain.lasted:  # A burst that is over may belong to an earlier slot.
        slot = int((frame.head.time - (plain.age - plain.lasted / 2) * frame.head.spacing) // SLOT)
    predicted = {
        c
        for c in np.flatnonzero(is_main | has_stepped).tolist()
        if _predicts(own, c, slot, before[c], after[c])
    }
    has_earned = any(_has_earned(own.singles, c, spreads[c]) and has_stepped[c] for c in predicted)
    return has_earned and predicted >= {*np.flatnonzero(is_main).tolist()}


def _predicts(own: Part, c: int, slot: int, before: float, after: float) -> bool:
    """Whether the channel has moved to last week's level for this slot, from a different one.

    A slot that has ended already holds this week's level, which is accepted unless it is marked.
    """
    bits, value = own.shorts[slot % WEEK, c], after - own.doubles[ORIGIN, c]
    is_norm = bits != _EMPTY and not bits & _MARK
    days = 1 if is_norm else 7 if slot >= own.head.slot else 0
    spans = (_span(own, c, (slot - day * DAY) % WEEK, 1.0) for day in range(days))
    slack = tuning.NEAR_SHARE * abs(after - before)
    return any(low - slack < value < high + slack for low, high in spans)


def refine(own: Part, frame: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    if not is_mine:
        return plain
    rows, c = own.singles.astype(np.float64), int(own.head["evidence"]["channel"])
    # The slot ended one record before this one began, and the median of three lags by another.
    age = round(rows[AWAY_ROWS, c]) + int(own.head.rows)
    before = median(recent.rows[: -age - 1][-tuning.HOLD_OFF :], recent.filled[0])
    origin = np.nan_to_num(own.doubles[ORIGIN])
    after, expected = origin + rows[MEAN], origin + np.nan_to_num(rows[EXPECTED])
    after[np.abs(after) < 1e-6 * np.abs(origin)] = 0
    expected[np.abs(expected) < _ROUNDING * np.abs(origin)] = 0
    sizes: Floats = np.abs(recent.in_sizes(after - expected))
    unusual = np.where(rows[EXCESS] != 0, np.minimum(sizes, sizes[c] * 0.99), 0.0)
    unusual[c] = sizes[c]
    day, minutes = divmod(int(own.head.closed) % WEEK * SLOT // 60, 24 * 60)
    value, usual = sentences.with_distinct_digits(after[c], expected[c], least=2)
    when = f"on a {_DAYS[day]} at {minutes // 60:02}:{minutes % 60:02}"
    deed = f"is {value}, where about {usual} is usual {when}"
    return Move("untimely", "mean", age, before, after, unusual, expected, deed=deed)


def on_restart(own: Part, _: Part, regime: Regime) -> None:
    own.singles[EXCESS, regime.named] = 0


def on_off(own: Part, frame: Part, channels: Mask, age: int) -> None:
    """Slots that ended since the fault began contain part of it, and must not be expected."""
    if np.isnan(frame.head.time):
        return
    first = int((frame.head.time - age * frame.head.spacing) // SLOT)
    slots = np.arange(max(first, own.head.slot - DAY), own.head.slot) % WEEK
    own.shorts[np.ix_(slots, channels)] |= _MARK


def on_recovery(own: Part, _: Part, channels: Mask, __: int) -> None:
    """The present slot began while they were off, so it is not tested."""
    own.singles[EXCESS, channels] = own.singles[READINGS, channels] = own.doubles[SUM, channels] = 0


def on_rebase(own: Part, _: Part, shifts: Floats) -> None:
    """After a new baseline, a channel is not tested until the week has predicted a whole day."""
    own.singles[OUTDATED_FOR, ~np.isnan(shifts)] = DAY


SCORER = Scorer(
    "calendar",
    STATE,
    take,
    refine=refine,
    on_restart=on_restart,
    on_off=on_off,
    on_recovery=on_recovery,
    on_rebase=on_rebase,
    is_wanted=lambda settings: settings.calendar,
)
