"""Each record through the ratios' tests, and a refit after each block of records."""

import math

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorer import LAW_FAILS, LAW_HOLDS, Scorer, offer
from gsr_core.adaptive.scorers.ratios import (
    belief,
    cleaning,
    comeback,
    model,
    peaks,
    spectrum,
    thresholds,
    weights,
    windows,
)
from gsr_core.adaptive.scorers.ratios import state as my
from gsr_core.adaptive.scorers.ratios.restart import restart
from gsr_core.compiled import Floats, Record, kernel, where

_SHORTEST_BLOCK = 8


@kernel
def take(own: Part, frame: Frame) -> None:
    """Skips the records of a hold-off, and then catches up on them with the refitted model."""
    head, evidence = own.head, own.head.evidence
    while head.count < frame.head.count and not at.is_holding_off(frame.head):
        if head.block >= head.block_length:
            _refit(own, frame, evidence)
        head.count += 1
        _take_row(own, frame, frame.doubles[at.RING + head.count % at.RECENT], evidence)


@kernel
def _take_row(own: Part, frame: Frame, row: Floats, evidence: Record) -> None:
    head, ring = own.head, own.singles[-len(own.line) :]
    previous = ring[head.slot]
    head.slot = head.slot + 1 if head.slot + 1 < len(ring) else 0
    cleaning.clean(own, frame, row, previous, ring[head.slot])
    model.observe(own, ring[head.slot], previous)
    energy = windows.whitened_norm(own, ring, head.slot)
    head.filled += 1
    head.block += 1

    evidence.score = 0.0
    for w in range(len(own.windows)):
        windows.slide(own, w, energy)
        window = own.windows[w]
        for ratio, threshold, base, slope in (
            (window.t_mean, window.mean_threshold, window.mean_base, window.mean_slope),
            (
                window.t_variance,
                window.variance_threshold,
                window.variance_base,
                window.variance_slope,
            ),
        ):
            offer(evidence, (ratio - 2) / (threshold - 2), ratio, threshold, window.length)
            head.peak = max(head.peak, (ratio - base) * slope)
        if head.count % belief.SAMPLE_EVERY == 0 and head.filled >= window.length:
            between = weights.learn(own, w, frame.scratch[0])
            if window.between_scale > 0:
                per_degree = window.scatter / ((window.length - 2) * max(head.alive, 1.0))
                thresholds.learn(window, between / per_degree, own.windows[-1].length)

    if head.muted_for:
        head.muted_for -= 1
        evidence.score = 0.0


@kernel
def _refit(own: Part, frame: Frame, evidence: Record) -> None:
    head, block, scratch = own.head, own.head.block, frame.scratch
    warmup = max(frame.head.warmup, tuning.SHORTEST_WARMUP)
    if not head.count:  # The key's first records are about to be taken.
        head.history, head.muted_for = tuning.HOLD_OFF, warmup
    depth = math.log(frame.head.false_alarm_every / peaks.BASE_EVERY)
    peaks.close_block(head, block)
    if comeback.go_back(own, block, warmup):
        head.muted_for = 0
    model.absorb_block(own, block)
    lively = _admit_channels(own, frame)
    model.recentre(own, scratch[0])
    model.fit(own)
    if not head.count:
        head.error_energy = head.alive
    windows.rebuild(own, scratch[0])
    spectrum.learn_energy(own, block)
    head.block, head.block_length = 0, _next_block_length(own, warmup)
    if head.blocks < 20 or head.age // head.block_length % 3 == 0:
        spectrum.learn_traces(own, scratch, frame.line)

    shares = square, _, energy_noise = spectrum.shares(head)
    cleaning.close_block(head, block, energy_noise)
    # The F distributions assume light-tailed noise that changes at every record.
    fits_model = cleaning.has_light_tails(head) and lively > tuning.LIVELY
    evidence.law = LAW_HOLDS if fits_model else LAW_FAILS
    # With rare spikes, a half often has no variance at all, unlike a χ². Adding one spike's energy
    # to each half keeps the variance ratio finite.
    head.spike = max(energy_noise - 2 * square, 0.0) * head.alive * head.energy_mean
    head.youth = belief.youth(head.age, warmup)
    heaviness, wanders = peaks.heaviness(head), scratch[0]
    weights.find_wanderers(own, wanders)
    for w in range(len(own.windows)):
        span, wander = weights.set_weights(own, w, wanders, warmup)
        thresholds.set_mean_threshold(own.windows[w], head, span, shares, depth, heaviness)
        thresholds.set_variance_threshold(
            own.windows[w], energy_noise, wander, head.youth, depth, heaviness
        )


@kernel
def _admit_channels(own: Part, frame: Frame) -> float:
    """Drop channels that are mostly missing, and give a scale to those that have begun to move.

    Returns the mean share of readings that move, over the channels with a scale.
    """
    fitted, sizes, d = own.singles, frame.singles, own.singles.shape[1]
    lively = count = 0.0
    for c in range(d):
        has_scale = fitted[my.STEP, c] > model.NEGLIGIBLE
        is_modelled = where(has_scale & (sizes[at.ABSENCE, c] <= tuning.ABSENT), 1.0, 0.0)
        lively += is_modelled * at.moving_share(sizes, c)
        count += is_modelled
    for c in range(d if count < d else 0):
        if sizes[at.ABSENCE, c] > tuning.ABSENT:
            fitted[my.STEP, c] = fitted[my.HELD_STEP, c] = fitted[my.AGE, c] = 0
        elif fitted[my.STEP, c] > model.NEGLIGIBLE:
            continue
        elif _has_moved_enough(own, frame, c) and sizes[at.ABSENCE, c] < tuning.PRESENT:
            _admit(own, frame, c)
    return lively / max(count, 1.0)


@kernel
def _has_moved_enough(own: Part, frame: Frame, c: int) -> bool:
    """A key's first channels need not wait for the frame's scales, since all are warming up."""
    if not own.head.count:
        return bool(frame.singles[at.MOVES, c] >= tuning.FEWEST_MOVES)
    return bool(frame.singles[at.VOLATILITY_GAIN, c] > 0)


@kernel
def _admit(own: Part, frame: Frame, c: int) -> None:
    """Give a channel its first model, from the newest records."""
    fitted, ring = own.singles, own.singles[-len(own.line) :]
    size = max(
        frame.singles[at.MOVE, c], frame.singles[at.RAISED_MOVE, c] / tuning.RAISED_MOVE_MARGIN
    )
    level, step, swing = _first_moments(frame, c, size)
    if not step:
        return
    comeback.change_unit(own, c, size * own.doubles[my.INVERSE_UNIT, c])
    own.doubles[my.ORIGIN, c], own.doubles[my.INVERSE_UNIT, c] = level, 1 / size
    fitted[my.STEP, c], fitted[my.SWING, c] = step, swing
    fitted[my.HELD_STEP, c], fitted[my.HELD_SWING, c] = step * own.head.held, swing * own.head.held
    fitted[my.HISTORY, c], fitted[my.LEVEL, c] = tuning.HOLD_OFF, 0
    for w in range(len(own.windows)):
        fitted[my.WINDOWS + my.PER_WINDOW * w + my.SAMPLES, c] = 0
    # A new channel gets a made-up past of plain noise, since an empty past would look like lower
    # variance. A channel that has been there all along really was constant.
    is_new = frame.singles[at.READINGS, c] < len(ring)
    is_new |= frame.singles[at.ABSENCE, c] > tuning.PRESENT / 3
    phi, value = min(max(1 - step / (2 * swing), 0.0), tuning.MOST_PHI), 0.0
    shock = np.sqrt(step * (1 + phi) / 2) if is_new and own.head.count else 0.0
    for lag in range(len(ring)):
        ring[own.head.slot - lag, c] = value
        value = phi * value + shock * cleaning.noise(frame.head.seed + (lag << 32), c)
    if is_new:
        fitted[my.AGE, c] = 0


@kernel
def _first_moments(frame: Frame, c: int, size: float) -> tuple[float, float, float]:
    """A channel's level, and its mean squared step and swing in units of `size`.

    Outliers are clipped. The step is 0 if the channel has hardly moved.
    """
    middle, last = frame.doubles[at.SMOOTH, c], np.nan
    count = moves = total = squares = steps = 0.0
    for lag in range(tuning.HOLD_OFF + at.BLOCK):
        value = (frame.doubles[at.RING + (frame.head.count - lag) % at.RECENT, c] - middle) / size
        if value == value:
            value = min(max(value, -tuning.MOVE_CLIP), tuning.MOVE_CLIP)
            steps += (value - last) ** 2 if count else 0.0
            count, moves, last = count + 1, moves + (value != 0), value
            total, squares = total + value, squares + value * value
    if moves < 2:
        return middle, 0.0, 0.0
    mean = total / count
    return middle + mean * size, steps / (count - 1), (squares - total * mean) / (count - 1)


@kernel
def _next_block_length(own: Part, warmup: int) -> int:
    """A young model is refitted often, and once more just as its warm-up ends."""
    head = own.head
    if not head.filled:
        return tuning.HOLD_OFF
    length = max(_SHORTEST_BLOCK, min(head.history // 4, len(own.line) // 2))
    return int(min(length, warmup - head.age) if head.age < warmup else length)


def cleaned_rows(own: Part, count: int) -> Floats:
    """The newest rows as the windows hold them, in the user's units; NaN in a channel left out."""
    rows = own.singles[-len(own.line) :][np.arange(1 - count, 1) + own.head.slot].astype(np.float64)
    # The rows of a channel that has only just been given a scale are made up.
    is_modelled = (own.singles[my.ERROR_SCALE] > 0) & (own.singles[my.HISTORY] > count)
    unit = 1 / np.where(is_modelled, own.doubles[my.INVERSE_UNIT], np.nan)
    return np.asarray(own.doubles[my.ORIGIN] + rows * unit)


SCORER = Scorer("ratios", my.STATE, take, on_restart=restart)
