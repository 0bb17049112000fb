"""Is each channel where it was at this time last week?

The view keeps each channel's mean in every quarter of an hour of the last week, and marks those
that were a surprise. A marked one is no norm: next week, any day's level at that time will do.
A channel is tested only if the week has predicted it well.
"""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.evidence import EVIDENCE, View, offer
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.frame import SLOT, Frame
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.verdict import Verdict
from gsr_core.compiled import ONE, ZERO, Floats, Record, Singles, kernel, where
from gsr_core.medians import median

DAY, WEEK = at.DAY // SLOT, 7 * at.DAY // SLOT
"""In slots."""

STATE = Schema(
    "calendar",
    [
        ("evidence", EVIDENCE),
        ("slot", "<i8"),  # the one that is being summed, counted from 1970
        ("rows", "<i8"),  # in it so far
        ("resting", "<i8"),  # slots that are left out because the clock has jumped
        ("closed", "<i8"),  # the last slot that was judged
        ("untimely", "<i8"),  # the channel whose event is open, or -1
    ],
    resting=tuning.CLOCK_REST,
    untimely=-1,
)
ORIGIN = STATE.doubles("origin", default=np.nan)  # what all levels here are measured from
SUM = STATE.doubles("sum")  # over this slot
READINGS = STATE.singles("readings")
MEAN = STATE.singles("mean")  # of the last slot
EXPECTED = STATE.singles("expected", default=np.nan)  # the level that it was held against
ERROR = STATE.singles("error")  # root mean square of a slot's miss
SLOTS = STATE.singles("slots")  # behind that
TIMELY_FOR = STATE.singles("timely_for")  # slots since the last surprise
SURPRISES = STATE.singles("surprises")  # separate ones, fading
IS_TOLD = STATE.singles("is_told")  # 1 from an event about it until it is timely again

# A mean is the upper half of a single-precision number, whose last bit is the mark.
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
def take(own: Part, frame: Frame, evidence: Record) -> None:
    """The median of three belongs to the record in their middle, and so to the slot before."""
    head, sums = own.head, own.doubles[SUM]
    row = frame.doubles[at.RING + frame.head.count % at.RECENT]
    for c in range(len(row)):
        sums[c] += where(row[c] == row[c], frame.doubles[at.SMOOTH, c], 0.0)
        own.singles[READINGS, c] += where(row[c] == row[c], ONE, ZERO)
    head.rows += 1
    slot = int(frame.head.time // SLOT) if frame.head.time == frame.head.time else head.slot
    if frame.head.has_jumped or slot > head.slot:
        _end_slot(own, frame, evidence)
        head.slot, head.rows = slot, 0


@kernel
def _end_slot(own: Part, frame: Frame, evidence: Record) -> None:
    head = own.head
    evidence.score = 0.0
    head.resting = tuning.CLOCK_REST if frame.head.has_jumped else max(head.resting - 1, -1)
    for c in range(own.singles.shape[1]):
        if head.resting < 0 and own.singles[READINGS, c]:
            _judge(own, frame, c, evidence)
        own.doubles[SUM, c] = own.singles[READINGS, c] = ZERO
    head.closed = head.slot
    if head.untimely >= 0 and own.singles[TIMELY_FOR, head.untimely] >= tuning.TIMELY_SLOTS:
        offer(evidence, 1.0, tuning.TIMELY_SLOTS, tuning.TIMELY_SLOTS, head.rows)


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
    miss, expected, weight = max(low - value, value - high, 0.0), last_week, 1.0
    if last_week != last_week or past[slot, c] & _MARK:
        # The nearest of several days is nearer than one would be, which learning makes up for.
        miss, weight = np.inf, tuning.NEAREST_DAY
        for day in range(7):
            other = _unpack(past[slot - day * DAY, c])
            if abs(value - other) < miss:
                miss, expected = abs(value - other), other

    limit = _limit(rows[ERROR, c], frame.singles, c) * frame.head.rarity
    is_surprise = miss < np.inf and miss > limit / 2
    # What was a surprise at this time yesterday too is a lasting change, and has been told.
    was_surprise = (past[slot - DAY, c] | past[slot - DAY - 1, c] | past[slot - DAY + 1, c]) & _MARK
    is_tested = last_week == last_week and _has_earned(rows, c, spread)
    if is_tested and not was_surprise and not rows[IS_TOLD, c] and miss / limit > evidence.score:
        offer(evidence, miss / limit, miss, limit, own.head.rows)
        evidence.channel = c
    rows[SURPRISES, c] *= 1 - 1 / (tuning.SURPRISE_WEEKS * WEEK)
    rows[SURPRISES, c] += limit < miss < np.inf and rows[TIMELY_FOR, c] >= tuning.TIMELY_SLOTS
    rows[TIMELY_FOR, c] = 0 if is_surprise else min(rows[TIMELY_FOR, c] + 1, DAY)
    rows[IS_TOLD, c] *= rows[TIMELY_FOR, c] < tuning.TIMELY_SLOTS
    if miss < np.inf:
        rows[SLOTS, c] = min(rows[SLOTS, c] + 1, WEEK)
        error = 1.0 * rows[ERROR, c]
        size = min(
            weight * miss,
            tuning.MISS_CLIP * max(error, 0.01 * spread) if rows[SLOTS, c] > DAY / 4 else spread,
        )
        rows[ERROR, c] = np.sqrt(error * error + (size * size - error * error) / rows[SLOTS, c])
    rows[MEAN, c], rows[EXPECTED, c], past[slot, c] = value, expected, _pack(value, is_surprise)


@kernel
def _span(own: Part, c: int, slot: int, slack: float) -> tuple[float, float]:
    """The levels that would do at this slot, if last week's had come earlier or later by `slack`
    of a slot. The one before has been overwritten, and its level is in EXPECTED."""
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
    """A miss must be large beside the past ones, the channel's range, and its usual moves."""
    least = max(
        tuning.LEAST_MISS * sizes[at.SPREAD, c], tuning.LEAST_MISS_MOVES * sizes[at.MOVE, c], 1e-36
    )
    return float(max(tuning.MISS_LIMIT * error, least))


@kernel
def _has_earned(rows: Singles, c: int, spread: float) -> bool:
    is_exact = rows[SLOTS, c] >= DAY and rows[ERROR, c] < tuning.EARNED * spread
    return bool(is_exact and rows[SURPRISES, c] < tuning.MOST_SURPRISES)


@kernel
def _move_origin(own: Part, c: int, centre: float, spread: float) -> None:
    """Means are rounded by their distance from the origin, so that follows the channel."""
    shift = centre - own.doubles[ORIGIN, c]
    if shift != shift:
        own.doubles[ORIGIN, c] = centre
    elif abs(shift) > spread:
        own.doubles[ORIGIN, c], own.singles[EXPECTED, c] = centre, np.nan
        for slot in range(WEEK):
            bits = own.shorts[slot, c]
            if bits != _EMPTY:
                value = min(max(_unpack(bits) - shift, -at.LARGEST), at.LARGEST)
                own.shorts[slot, c] = _pack(value, bool(bits & _MARK))


def explain(own: Part, frame: Part, scene: Scene, plain: Finding, is_mine: bool) -> Finding:
    if is_mine:
        return _untimely(own, frame, scene)
    if own.head.resting >= 0 or plain.pattern not in ("step", "spread", "apart", "drift"):
        return plain
    # The alarm may be a step's, and yet be told as something else, so look at the levels afresh.
    before, after = plain.before, plain.after
    if plain.kind != "mean" or plain.unusual.max() < tuning.STANDS_OUT:
        before = median(scene.rows[-at.RECENT : -4 * at.BLOCK], scene.filled[0])
        after = median(scene.rows[-3:], scene.filled[-1])
    spreads, is_main = (
        frame.singles[at.SPREAD],
        plain.unusual >= max(plain.unusual.max() / 2, tuning.STANDS_OUT),
    )
    has_stepped = np.abs(after - before) > tuning.LEAST_MISS * spreads
    slot = int(own.head.slot)
    if plain.lasted:  # A burst that is over may belong to an earlier slot.
        slot = int((frame.head.time - (plain.age - plain.lasted / 2) * frame.head.spacing) // SLOT)
    predicted = {
        c
        for c in np.flatnonzero(is_main | has_stepped).tolist()
        if _predicts(own, c, slot, before[c], after[c])
    }
    if own.head.untimely in predicted and plain.leader == own.head.untimely and not plain.lasted:
        return Finding("recovered", "mean", plain.age, before, after, plain.unusual)
    has_earned = any(_has_earned(own.singles, c, spreads[c]) and has_stepped[c] for c in predicted)
    return plain._replace(
        is_predicted=has_earned and predicted >= {*np.flatnonzero(is_main).tolist()}
    )


def _predicts(own: Part, c: int, slot: int, before: float, after: float) -> bool:
    """Whether the channel has come to where it was in this slot last week, and from elsewhere.

    A slot that has ended holds this week's level instead, which will do if it was no surprise.
    """
    bits, value = own.shorts[slot % WEEK, c], after - own.doubles[ORIGIN, c]
    is_norm = bits != _EMPTY and not bits & _MARK
    days = 1 if is_norm else 7 if slot >= own.head.slot else 0
    spans = (_span(own, c, (slot - day * DAY) % WEEK, 1.0) for day in range(days))
    slack = tuning.PREDICTED_SHARE * abs(after - before)
    return any(low - slack < value < high + slack for low, high in spans)


def _untimely(own: Part, frame: Part, scene: Scene) -> Finding:
    rows, c = own.singles.astype(np.float64), int(own.head["evidence"]["channel"])
    count = min(max(int(own.head["evidence"]["window"]), 1), len(scene.rows) - 2)
    before = median(scene.rows[: -count - 1][-at.RECENT :], scene.filled[0])
    origin = np.nan_to_num(own.doubles[ORIGIN])
    after, expected = origin + rows[MEAN], origin + np.nan_to_num(rows[EXPECTED])
    after[np.abs(after) < 1e-6 * np.abs(origin)] = expected[
        np.abs(expected) < _ROUNDING * np.abs(origin)
    ] = 0
    sizes: Floats = np.abs(scene.in_sizes(after - expected))
    if c < 0:
        c = int(own.head.untimely)
        deed = f"is back to what is usual at this time, at {sentences.short(after[c])}"
        return Finding(
            "recovered",
            "mean",
            count,
            before,
            after,
            1.0 * (np.arange(len(after)) == c),
            expected,
            deed=deed,
        )
    is_off = (rows[TIMELY_FOR] == 0) & (rows[ERROR] < tuning.EARNED * frame.singles[at.SPREAD])
    unusual = np.where(is_off, np.minimum(sizes, sizes[c] * 0.99), 0.0)
    unusual[c] = sizes[c]
    day, minutes = divmod(int(own.head.closed) % WEEK * SLOT // 60, 24 * 60)
    value, usual = sentences.told_apart(after[c], expected[c], least=2)
    when = f"on a {_DAYS[day]} at {minutes // 60:02}:{minutes % 60:02}"
    deed = f"is {value}, where about {usual} is usual {when}"
    return Finding("untimely", "mean", count, before, after, unusual, expected, deed=deed)


def on_event(own: Part, _: Part, verdict: Verdict) -> None:
    if verdict.was_told and verdict.pattern != "recovered":
        own.singles[IS_TOLD, verdict.moved] = 1
    evidence = own.head["evidence"]
    if verdict.pattern == "recovered" or (
        evidence["channel"] >= 0 and own.singles[IS_TOLD, evidence["channel"]]
    ):
        evidence["score"] = 0
    if verdict.pattern == "untimely":
        own.head.untimely = verdict.leader
    elif verdict.pattern == "recovered" and verdict.leader == own.head.untimely:
        own.head.untimely = -1


VIEW = View(
    "calendar",
    STATE,
    take,
    on_event,
    explain=explain,
    outlasts_hold_off=True,
    is_wanted=lambda s: s.calendar,
)
