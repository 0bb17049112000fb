"""How far is the present from anything that this key has done before?

Each block of records becomes one point: each channel's level, and its volatility (mean absolute
difference). The statistic, or *span*, is the distance from that point to its nearest neighbours in
a small memory of earlier points, the *precedents*. It is computed over all channels together, and
for each channel alone.
"""

import numpy as np

from gsr_core.adaptive import calibration, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer, offer_channel
from gsr_core.compiled import (
    ONE,
    ZERO,
    Floats,
    Mask,
    Record,
    kernel,
    largest,
    lesser,
    single,
    where,
)
from gsr_core.medians import median, middle

POINTS = tuning.PRECEDENTS

_STATE = Schema(
    "precedents",
    [
        ("evidence", EVIDENCE),
        ("length", "<i8"),  # records in a block
        # the span of plain noise in such a block, per unit of normal quantile
        ("noise_span", "<f8"),
        ("age", "<i8"),  # records taken
        ("members", "<f8"),  # the channels that had a scale when the peaks were learned
        ("born", "<i8", (POINTS,)),  # the key's age when each point was added; 0 for an empty place
        # each point's squared span when added. It decays, and the smallest is replaced.
        ("claims", "<f4", (POINTS,)),
        ("pooled", calibration.PEAKS),
        ("alone", calibration.PEAKS),
    ],
)
ORIGIN = _STATE.doubles("origin")  # what all levels here are measured from
LEVEL = _STATE.singles("level")  # sums over this block, and at its end their means
VOLATILITY = _STATE.singles("travel")
READINGS = _STATE.singles("readings")
PAST_LEVELS = _STATE.singles("past_levels", POINTS)
PAST_VOLATILITIES = _STATE.singles("past_travels", POINTS)

_LEVEL_GAIN, _VOLATILITY_GAIN, _NEAREST = range(3)
_FAR = single(1e12)  # Squared spans are clipped here, to stay finite.
_PRECISE = single(1e4)  # A level this many usual moves from its origin loses precision in float32.


@kernel
def take(own: Part, frame: Frame) -> None:
    head, sums, count, evidence = own.head, own.singles, frame.head.count, own.head.evidence
    head.age += min(head.length, at.BLOCK)
    if head.length == 1:
        _gather_record(own, frame)
    else:
        _gather_block(own, frame)
    if count % head.length:
        return
    _make_point(own, frame)
    square, claim = _search(own, frame)
    evidence.score = evidence.lawful_score = evidence.support = 0.0
    if square < np.inf:
        _judge(own, frame, square, evidence)
    # The rows of a hold-off may hold a further change, which must not become its own precedent.
    is_starting = frame.head.count <= tuning.HOLD_OFF
    _remember(
        own, 0.0 if at.is_holding_off(frame.head) and not is_starting else min(square, claim, _FAR)
    )
    for c in range(sums.shape[1]):
        sums[LEVEL, c] = sums[VOLATILITY, c] = sums[READINGS, c] = ZERO
    if count % tuning.PEAK_ROWS == 0 or head.age <= tuning.PEAK_ROWS:
        _follow_origins(own, frame)
    if count % (4 * at.BLOCK) == 0:
        _follow_members(own, frame)


@kernel
def _gather_block(own: Part, frame: Frame) -> None:
    sums = own.singles
    for c in range(sums.shape[1]):
        readings = frame.singles[at.BLOCK_READINGS, c]
        level = frame.doubles[at.BLOCK_SUM, c] - readings * own.doubles[ORIGIN, c]
        sums[LEVEL, c] += single(min(max(level, -at.LARGEST), at.LARGEST))
        sums[VOLATILITY, c] += frame.singles[at.BLOCK_VOLATILITY, c]
        sums[READINGS, c] += readings


@kernel
def _gather_record(own: Part, frame: Frame) -> None:
    """With `spikes`, each raw record is a point, without the median of three."""
    sums, levels = own.singles, frame.doubles
    row = levels[at.RING + frame.head.count % at.RECENT]
    for c in range(len(row)):
        if row[c] == row[c]:
            sums[LEVEL, c] = min(max(row[c] - own.doubles[ORIGIN, c], -at.LARGEST), at.LARGEST)
            sums[VOLATILITY, c] = min(abs(row[c] - levels[at.BEFORE_LAST, c]), at.LARGEST)
            sums[READINGS, c] = ONE


@kernel
def _make_point(own: Part, frame: Frame) -> None:
    """Turn the sums into means. A channel with no reading in this block is ignored."""
    sums, gains, sizes = own.singles, frame.scratch, frame.singles
    per_record = single(1 / own.head.length)
    for c in range(sums.shape[1]):
        readings, last = sums[READINGS, c], frame.doubles[at.SMOOTH, c] - own.doubles[ORIGIN, c]
        held = single(min(max(last, -at.LARGEST), at.LARGEST))
        sums[LEVEL, c] = sums[LEVEL, c] / max(readings, ONE) + where(readings > ZERO, ZERO, held)
        sums[VOLATILITY, c] /= max(readings, ONE)
    for c in range(sums.shape[1]):
        is_judged = sizes[at.READINGS, c] > single(tuning.NEWCOMER)
        weight = np.sqrt(sums[READINGS, c] * per_record) * where(is_judged, ONE, ZERO)
        gains[_LEVEL_GAIN, c] = weight * sizes[at.LEVEL_GAIN, c]
        gains[_VOLATILITY_GAIN, c] = (
            weight * single(tuning.VOLATILITY_WEIGHT) * sizes[at.VOLATILITY_GAIN, c]
        )
        gains[_NEAREST, c] = _FAR


@kernel
def _delay(length: int) -> int:
    """The records before a point can serve as a precedent: a hold-off, or two blocks."""
    return max(tuning.HOLD_OFF, 2 * length)


@kernel
def _search(own: Part, frame: Frame) -> tuple[float, float]:
    """Returns two squared spans: to the second nearest precedent, and to the nearest point that is
    too recent to be a precedent.

    Each channel's own span to its nearest precedent is left in the scratch rows. The second nearest
    is used, so that one earlier incident does not hide the next.
    """
    head, rows, scratch = own.head, own.singles, frame.scratch
    first = second = recent = np.inf
    delay = _delay(head.length)
    for i in range(POINTS):
        if not head.born[i]:
            continue
        is_precedent, total = head.age - head.born[i] >= delay, ZERO
        handicap = ZERO if is_precedent else _FAR
        levels, volatilities = rows[PAST_LEVELS + i], rows[PAST_VOLATILITIES + i]
        for c in range(len(levels)):
            level = (rows[LEVEL, c] - levels[c]) * scratch[_LEVEL_GAIN, c]
            volatility = (rows[VOLATILITY, c] - volatilities[c]) * scratch[_VOLATILITY_GAIN, c]
            square = min(level * level + volatility * volatility, _FAR)
            scratch[_NEAREST, c] = lesser(scratch[_NEAREST, c], square + handicap)
            total += square
        if is_precedent:
            first, second = min(first, total), min(second, max(first, total))
        else:
            recent = min(recent, total)
    return second, recent


@kernel
def _judge(own: Part, frame: Frame, square: float, evidence: Record) -> None:
    head, spans, rarity = own.head, frame.scratch[_NEAREST], frame.head.rarity
    d = len(spans)
    for c in range(d):
        spans[c] = np.sqrt(ONE + spans[c])
    widest, window = largest(spans), tuning.HOLD_OFF + head.length
    # The furthest channel has a test of its own, and is left out of the pooled span. With heavy
    # tails it would cause false alarms there.
    span = np.sqrt(1 + max(square - (1 - 1 / d) * (widest * widest - 1), 0.0))
    # Plain noise gives spans up to this size, however small the past ones happened to be.
    floor = np.sqrt(1 + (head.noise_span * frame.head.quantile) ** 2)
    evidence.support = widest / (2 * floor)
    if head.pooled.usual and head.age > tuning.SHORTEST_WARMUP:
        pooled = tuning.POOLED_MARGIN * head.pooled.usual
        alone = tuning.CHANNEL_MARGIN * head.alone.usual
        margin = rarity * d**tuning.WIDTH_POWER
        offer(evidence, span / (margin * pooled), span, margin * pooled, window)
        offer_channel(evidence, spans, max(margin * alone, floor), window)
        evidence.lawful_score = min(evidence.score, widest / floor)
        evidence.support = evidence.score / tuning.SUPPORT
    elif head.age > 2 * tuning.SHORTEST_WARMUP:
        offer_channel(evidence, spans, tuning.POOLED_MARGIN * floor, window)
    calibration.learn(head.pooled, span, frame.head.count)
    calibration.learn(head.alone, widest, frame.head.count)


@kernel
def _remember(own: Part, claim: float) -> None:
    """Store the point in place of the one with the smallest decayed span."""
    head, rows, weakest = own.head, own.singles, 0
    for i in range(POINTS):
        head.claims[i] *= single(1 - head.length / tuning.PRECEDENT_LIFE)
        weakest = i if head.claims[i] < head.claims[weakest] else weakest
    if claim > head.claims[weakest] and head.age > tuning.HOLD_OFF:
        head.claims[weakest], head.born[weakest] = claim if claim < _FAR else 1.0, head.age
        for c in range(rows.shape[1]):
            rows[PAST_LEVELS + weakest, c] = rows[LEVEL, c]
            rows[PAST_VOLATILITIES + weakest, c] = rows[VOLATILITY, c]


@kernel
def _follow_origins(own: Part, frame: Frame) -> None:
    """Keep each origin near its channel. A new channel is taken to have always been as it is."""
    rows, sizes = own.singles, frame.singles
    for c in range(rows.shape[1]):
        shift = frame.doubles[at.CENTRE, c] - own.doubles[ORIGIN, c]
        if (
            sizes[at.READINGS, c] <= tuning.NEWCOMER and own.head.age > tuning.NEWCOMER * 2
        ) or own.head.age <= tuning.HOLD_OFF:
            own.doubles[ORIGIN, c] = frame.doubles[at.SMOOTH, c]
            for i in range(POINTS):
                rows[PAST_LEVELS + i, c] = ZERO
                rows[PAST_VOLATILITIES + i, c] = sizes[at.MOVE, c] * at.moving_share(sizes, c) / 2
        elif abs(shift) > _PRECISE * sizes[at.MOVE, c]:
            own.doubles[ORIGIN, c] += shift
            for i in range(POINTS):
                rows[PAST_LEVELS + i, c] = min(
                    max(rows[PAST_LEVELS + i, c] - shift, -at.LARGEST), at.LARGEST
                )


@kernel
def _follow_members(own: Part, frame: Frame) -> None:
    """Spans grow with the number of channels, so relearn the peaks if that has grown much."""
    head, sizes, members = own.head, frame.singles, 0
    for c in range(sizes.shape[1]):
        # A channel is counted a little before it is tested.
        members += sizes[at.LEVEL_GAIN, c] > ZERO
    if members > tuning.MEMBERS_FACTOR * head.members:
        head.members = members
        calibration.start_afresh(head.pooled)
        calibration.start_afresh(head.alone)
    head.members += (members - head.members) / tuning.PEAK_RANK


def on_restart(own: Part, frame: Part, regime: Regime) -> None:
    """Make the key's new levels a precedent at once, so that only further moves score.

    For channels that are off, the points of the transition do not become precedents.
    """
    _overwrite(
        own, frame.singles[at.IS_OFF] > 0, 2 * tuning.HOLD_OFF, regime.level, regime.volatility
    )
    _set_precedent(own, regime.level, regime.volatility)


def start_from(own: Part, frame: Part) -> None:
    """Give a key that has a frame, and no precedents yet, its present level as the first."""
    own.head.age, own.doubles[ORIGIN] = tuning.HOLD_OFF + 1, frame.doubles[at.LEVEL]
    _set_precedent(
        own, frame.doubles[at.LEVEL], frame.singles[at.USUAL_VOLATILITY].astype(np.float64)
    )


def _set_precedent(own: Part, level: Floats, volatility: Floats) -> None:
    """The point is stored twice, since the statistic uses the second nearest precedent."""
    head, rows = own.head, own.singles
    level = np.clip(level - own.doubles[ORIGIN], -at.LARGEST, at.LARGEST)
    volatility, places = (
        np.minimum(volatility, at.LARGEST),
        np.argsort(head.claims, kind="stable")[:2],
    )
    rows[PAST_LEVELS + places], rows[PAST_VOLATILITIES + places] = level, volatility
    head.born[places] = (head.age - _delay(head.length)) or -1  # 0 is an empty place.
    head.claims[places] = max(middle(head.claims), 1.0)
    # The block that is under way may still hold records from before.
    rows[LEVEL], rows[VOLATILITY] = level * rows[READINGS], volatility * rows[READINGS]


def on_calm(own: Part, _: Part, has_lasted: bool) -> None:
    """The spans of a lasting change must not count as usual peaks."""
    if has_lasted:
        calibration.forget_recent(own.head["pooled"])
        calibration.forget_recent(own.head["alone"])


def on_recovery(own: Part, frame: Part, channels: Mask, length: int) -> None:
    """What these channels did while they were off must not be a precedent."""
    level = median(at.newest(frame, tuning.PERSISTENCE), frame.doubles[at.SMOOTH])
    volatility = frame.singles[at.USUAL_VOLATILITY].astype(np.float64)
    _overwrite(own, channels, length + _delay(own.head.length), level, volatility)


def _overwrite(own: Part, channels: Mask, age: int, level: Floats, volatility: Floats) -> None:
    """Overwrite these channels' coordinates in all points that are no older than `age`."""
    if not channels.any():
        return
    places = np.flatnonzero(own.head.born >= own.head.age - age)[:, None]
    level = np.clip(level - own.doubles[ORIGIN], -at.LARGEST, at.LARGEST)
    own.singles[PAST_LEVELS + places, channels] = level[channels]
    own.singles[PAST_VOLATILITIES + places, channels] = np.minimum(volatility, at.LARGEST)[channels]


def _scorer(length: int) -> Scorer:
    noise_span = tuning.NOISE_SPAN / length**tuning.NOISE_POWER
    return Scorer(
        "precedents",
        _STATE.copy(f"precedents_{length}", length=length, noise_span=noise_span),
        take,
        every=min(length, at.BLOCK),
        on_restart=on_restart,
        on_calm=on_calm,
        on_recovery=on_recovery,
        is_wanted=lambda settings: length > 1 or settings.spikes,
    )


SHORT, LONG, SPIKES = map(_scorer, (at.BLOCK, 4 * at.BLOCK, 1))
