"""Scores the PCA residuals: each channel less what the principal components predict for it.

The statistic is the ratio for the mean, with the newest rows as one side and the long past as the
other: the span between them over the span within. EWMAs stand for the sides, so there is no second
ring of rows. Each channel that the others can predict is also tested alone.
"""

import numpy as np

from gsr_core.adaptive import calibration, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.quantiles import f_quantile
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer, offer_channel
from gsr_core.adaptive.scorers.shared import directions
from gsr_core.adaptive.scorers.shared.measuring import channel_that_left
from gsr_core.compiled import (
    ONE,
    ZERO,
    Floats,
    Mask,
    Record,
    Singles,
    kernel,
    largest,
    single,
    where,
)

STATE = Schema(
    "shared",
    [
        ("evidence", EVIDENCE),
        ("directions", directions.HEAD),
        ("age", "<i8"),  # records taken
        ("centred", "<f8"),  # the rows that CENTRE rests on. It is reset after an event.
        # the rows that RESIDUAL rests on. It is reset when the number of directions changes.
        ("watched", "<f8"),
        ("energy", "<f8"),  # the span within: a row's squared norm
        ("overlap", "<f8"),  # estimates tr C² / (tr C)²
        ("pooled", calibration.PEAKS),
        ("alone", calibration.PEAKS),
    ],
)
CENTRE = STATE.doubles("centre")
GAIN = STATE.singles("gain")  # 1 ÷ its standard deviation at the last review
RESIDUAL = STATE.singles("left")  # the residual's share of the channel's variance
QUICK = STATE.singles("quick")  # EWMAs of the standardised residual
SLOW = STATE.singles("slow")
WANDER = STATE.singles("wander")  # the variance that SLOW has shown, over that of independent rows
BIAS = STATE.singles("bias")  # the mean that clipping gives to the residual of a skewed channel
VECTORS = STATE.singles("vectors", directions.MOST)

WINDOW, _QUICK_WINDOW = 100, 24
_QUICK_RATE, _SLOW_RATE = single(1 / 8), single(2 / WINDOW)
_QUICK_VARIANCE, _SLOW_VARIANCE = (single(rate / (2 - rate)) for rate in (_QUICK_RATE, _SLOW_RATE))
_TEST_EVERY, _REVIEW_EVERY = 2 * at.BLOCK, 4 * at.BLOCK
_LEAST_RESIDUAL = single(1e-6)


@kernel
def take(own: Part, frame: Frame) -> None:
    """While an old key's channels share no component, only one record in a block is processed."""
    head = own.head
    head.age += 1
    is_probing = frame.head.count % at.BLOCK == 0 or head.age < tuning.EAGER_ROWS
    if own.singles.shape[1] >= tuning.CHANNELS_PER_DIRECTION and (
        head.directions.used or is_probing
    ):
        _take_row(own, frame, is_probing, head.evidence)


@kernel
def _take_row(own: Part, frame: Frame, is_probing: bool, evidence: Record) -> None:
    head, count, vectors = own.head, frame.head.count, own.singles[VECTORS:]
    tracked, used = head.directions, head.directions.used
    row, residual, spare = (
        frame.doubles[at.RING + count % at.RECENT],
        frame.scratch[0],
        frame.scratch[1],
    )
    if at.is_holding_off(frame.head):
        return
    if _standardise(own, frame, row, residual) and used:
        _fill_gaps(tracked, vectors, row, residual, spare)
    for j in range(used):
        tracked.score[j] = 0.0
    directions.take_out(tracked, vectors, residual, 0, used, True)
    if used:
        # A second pass, since the directions lose some orthogonality between reviews.
        directions.take_out(tracked, vectors, residual, 0, used, False)
        _watch(own, frame, row, residual, spare)
    if is_probing and used < directions.MOST and tracked.variance[used] > 0:
        tracked.score[used] = 0.0
        directions.take_out(tracked, vectors, residual, used, used + 1, True)
    if count % _REVIEW_EVERY == 0:
        has_newcomers = _rescale(own, frame, spare)
        most = min(len(row) // tuning.CHANNELS_PER_DIRECTION, directions.MOST)
        if has_newcomers:
            # Old directions learn too slowly to find a new channel's place in them.
            for j in range(directions.MOST):
                tracked.samples[j] = min(tracked.samples[j], _REVIEW_EVERY)
            head.centred = 0
        if directions.review(tracked, vectors, spare, most, residual) or has_newcomers:
            watch_afresh(head)
    if count % _TEST_EVERY == 0:
        evidence.score = 0.0
        if tracked.used and min(head.watched, head.centred) > WINDOW // 2:
            _test(own, frame, evidence)


@kernel
def watch_afresh(head: Record) -> None:
    """The residuals have changed, so their scales must be learned again."""
    head.watched = 0
    calibration.start_afresh(head.pooled)
    calibration.start_afresh(head.alone)


@kernel
def _standardise(own: Part, frame: Frame, row: Floats, scaled: Singles) -> bool:
    """Returns whether `row` has gaps, which become 0."""
    head, centres, gaps, clip = own.head, own.doubles[CENTRE], 0, tuning.ERROR_CLIP
    head.centred = min(head.centred + 1, tuning.SHARED_MEMORY)
    follow = 1 / head.centred
    for c in range(len(row)):
        gain, smooth = own.singles[GAIN, c], frame.doubles[at.SMOOTH, c]
        centre = where((gain > ZERO) & (follow < 1), centres[c], smooth)
        away = where(row[c] == row[c], row[c] - centre, 0.0)
        is_outlier = abs(away * gain) > clip
        centres[c] = centre + follow * where(is_outlier, smooth - centre, away)
        scaled[c] = min(max(away * gain, -clip), clip)
        gaps += row[c] != row[c]
    return bool(gaps)


@kernel
def _fill_gaps(
    tracked: Record, vectors: Singles, row: Floats, scaled: Singles, spare: Singles
) -> None:
    """Fill each gap with what the other channels predict, which takes a few iterations."""
    for _ in range(3):
        directions.predict(tracked, vectors, spare)
        for j in range(tracked.used):
            tracked.score[j] = 0.0
        for c in range(len(row)):
            spare[c] = scaled[c] = where(row[c] == row[c], scaled[c], spare[c])
        directions.take_out(tracked, vectors, spare, 0, tracked.used, False)


@kernel
def _rescale(own: Part, frame: Frame, change: Singles) -> bool:
    """Adopt the frame's scales. True if a moving channel has joined an old scorer."""
    rows, newcomers, most = own.singles, 0, single(tuning.ERROR_CLIP)
    for c in range(len(change)):
        move = at.MOVE_AS_SPREAD * max(
            frame.singles[at.MOVE, c], frame.singles[at.RAISED_MOVE, c] / 2
        )
        deviation = np.sqrt((1.0 * frame.singles[at.SPREAD, c]) ** 2 + move * move)
        gain = where(frame.singles[at.LEVEL_GAIN, c] > ZERO, single(1 / deviation), ZERO)
        old = rows[GAIN, c]
        newcomers += (gain > old == ZERO) & (at.moving_share(frame.singles, c) > single(0.5))
        change[c] = where(old > ZERO, min(gain / old, most), ONE)
        rows[GAIN, c], rows[RESIDUAL, c] = (
            gain,
            min(rows[RESIDUAL, c] * change[c] * change[c], most),
        )
    return bool(newcomers and own.head.age > WINDOW)


@kernel
def usual_square(own: Part, sizes: Singles, c: int) -> float:
    """The usual squared residual of a channel.

    A mostly constant channel's residual is little but prediction error, so it gets a lower limit.
    """
    still = ONE - at.moving_share(sizes, c)
    return (
        max(own.singles[RESIDUAL, c], _LEAST_RESIDUAL)
        + single(tuning.STILL_ERROR) * still * still * still
    )


@kernel
def _watch(own: Part, frame: Frame, row: Floats, residual: Singles, scaled: Singles) -> None:
    head, rows, energy, clip = own.head, own.singles, ZERO, single(tuning.ERROR_CLIP)
    head.watched = min(head.watched + 1, 2 * tuning.SHARED_MEMORY)
    follow = single(1 / (head.watched + 2 * WINDOW))
    rate, uncut = single(2 / (head.watched + 1)), single(np.inf if head.watched < 16 else 0)
    for c in range(len(row)):
        present, share = (
            where(row[c] == row[c], ONE, ZERO),
            max(rows[RESIDUAL, c], _LEAST_RESIDUAL),
        )
        value = min(max(residual[c] / np.sqrt(usual_square(own, frame.singles, c)), -clip), clip)
        scaled[c] = (value - rows[BIAS, c]) * present
        rows[BIAS, c] += follow * scaled[c]
        square = min(residual[c] * residual[c], max(clip * clip * share, uncut))
        rows[RESIDUAL, c] += rate * present * (square - rows[RESIDUAL, c])
        energy += scaled[c] * scaled[c]
    # One outlier would leak into every channel's prediction.
    shrink = single(min(np.sqrt((2 * head.energy + clip * clip) / max(energy, 1.0)), 1.0))
    product = norm = ZERO
    for c in range(len(row)):
        value, weighted = scaled[c] * shrink, rows[SLOW, c] / max(rows[WANDER, c], ONE)
        product += value * weighted
        norm += rows[SLOW, c] * weighted
        quick = rows[QUICK, c] + _QUICK_RATE * (value - rows[QUICK, c])
        slow = rows[SLOW, c] + _SLOW_RATE * (value - rows[SLOW, c])
        rows[QUICK, c] = where(abs(quick) > single(1e-12), quick, ZERO)  # Denormals are slow.
        rows[SLOW, c] = where(abs(slow) > single(1e-12), slow, ZERO)
    head.energy += rate * (energy * shrink * shrink - head.energy)
    head.overlap += rate * (product * product / max(norm * head.energy, 1e-12) - head.overlap)


@kernel
def _test(own: Part, frame: Frame, evidence: Record) -> None:
    head, sizes = own.head, frame.scratch[0]
    ratio = _ratio(own)
    _measure_channels(own, frame, sizes)
    if head.pooled.periods >= tuning.SHARED_PERIODS:
        youth = 1 + tuning.SHARED_YOUTH / head.watched
        margin = tuning.SHARED_MARGIN * frame.head.rarity * youth
        freedom = max(min(1 / max(head.overlap, 1e-9), len(sizes)), 1.0)
        by_law = f_quantile(frame.head.quantile, freedom, 1e4)
        threshold = max(by_law, 1 + margin * (head.pooled.largest[0] - 1))
        offer(evidence, (ratio - 1) / (threshold - 1), ratio, threshold, WINDOW)
        by_law = tuning.SHARED_LIMIT * frame.head.quantile * youth
        offer_channel(evidence, sizes, max(by_law, margin * head.alone.largest[0]), _QUICK_WINDOW)
    calibration.learn(head.pooled, ratio, frame.head.count)
    calibration.learn(head.alone, largest(sizes), frame.head.count)


@kernel
def _ratio(own: Part) -> float:
    """The pooled ratio. Channels that significantly wander get less weight."""
    head, rows, between = own.head, own.singles, ZERO
    rate = single(_TEST_EVERY / (head.watched - WINDOW // 2 + _TEST_EVERY))
    doubt, most = single(1 + np.sqrt(WINDOW / head.watched)), single(tuning.ERROR_CLIP**2)
    for c in range(rows.shape[1]):
        square = rows[SLOW, c] * rows[SLOW, c] / _SLOW_VARIANCE
        wander = max(rows[WANDER, c] / doubt, ONE)
        between += min(square / wander, single(25))
        rows[WANDER, c] += rate * (min(square, most * wander) - rows[WANDER, c])
    return float(between / max(head.energy, 1e-9))


@kernel
def _measure_channels(own: Part, frame: Frame, sizes: Singles) -> None:
    """The standard score of the residual, in each moving channel that the others predict well."""
    rows = own.singles
    directions.shared_variances(own.head.directions, rows[VECTORS:], sizes)
    for c in range(len(sizes)):
        is_predicted = sizes[c] > max(
            single(tuning.PREDICTED), rows[RESIDUAL, c] + rows[RESIDUAL, c]
        )
        is_lively = at.moving_share(frame.singles, c) > single(0.5)
        size = abs(rows[QUICK, c]) / np.sqrt(_QUICK_VARIANCE)
        sizes[c] = where(is_predicted & is_lively, size, ZERO)


def on_restart(own: Part, frame: Part, regime: Regime) -> None:
    """Relearn the residuals if the alarm came from them, or from a change of noise."""
    own.head.centred = 0
    own.singles[[QUICK, SLOW, BIAS]] = 0
    if own.head.evidence.score >= 1:
        watch_afresh(own.head)
    elif np.any(regime.noise > tuning.STANDS_OUT / 2 * frame.singles[at.MOVE]):
        own.head.watched = 0


def on_recovery(own: Part, _: Part, __: Mask, ___: int) -> None:
    """Reset the centres and the residuals' scales, which have been following the fault."""
    own.head.centred = own.head.watched = own.head.evidence.score = 0
    own.singles[[QUICK, SLOW, BIAS]] = 0


def on_calm(own: Part, _: Part, has_lasted: bool) -> None:
    if has_lasted:
        calibration.forget_recent(own.head["pooled"])
        calibration.forget_recent(own.head["alone"])


def refine(own: Part, frame: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    head, rows = own.head, own.singles.astype(np.float64)
    if (
        not head["directions"]["used"]
        or min(head.centred, head.watched) < tuning.HOLD_OFF + at.BLOCK
    ):
        return plain
    still = 1 - at.moving_shares(frame)
    usual = np.sqrt(np.maximum(rows[RESIDUAL], _LEAST_RESIDUAL) + tuning.STILL_ERROR * still**3)
    suspects = (rows[RESIDUAL] < 0.5) & (still < 0.5) & (rows[GAIN] > 0)
    vectors = rows[VECTORS:][: head["directions"]["used"]]
    return channel_that_left(
        recent, plain, own.doubles[CENTRE], rows[GAIN], vectors, usual, suspects, is_mine
    )


SCORER = Scorer("shared", STATE, take, 1, refine, on_restart, on_calm, on_recovery=on_recovery)
