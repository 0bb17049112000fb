"""Detects one channel whose level or noise has stepped abruptly, and stayed.

Such a step may be smaller than the channel's own bursts or its daily swing. So its level is sampled
every few records, and the statistic is the *gap*: the distance between the newer and the older
samples, less the range of the wider side. Neither a burst nor a slope leaves a gap.

It also scores a channel whose moves have been several times their usual size for as long.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring import locating
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer_channel
from gsr_core.compiled import ONE, TWO, ZERO, Mask, kernel, single, where

_EVERY = 2 * at.BLOCK
_WINDOW = 5 * _EVERY  # The step lies within these newest records.

STATE = Schema("steps", [("evidence", EVIDENCE)])
NEWEST = STATE.doubles("newest")  # the newest sample
AGE = STATE.singles("age")  # records for which the channel has been sampled, up to the memory
STRIDE = STATE.singles("stride")  # root mean square of the shift from one sample to the next
GAP = STATE.singles("gap")  # the last gap, which may yet prove to be the start of a step
WIDEST = STATE.singles("widest")  # the widest gap before that; it decays
NOISY_FOR = STATE.singles("noisy_for")  # records for which its moves have been far above usual
EARLIER = STATE.singles("earlier", 7)  # the samples before NEWEST, measured from it


@kernel
def take(own: Part, frame: Frame) -> None:
    if frame.head.count % _EVERY == 0:
        own.head.evidence.score = 0.0
        _sample(own, frame)
        _test_levels(own, frame)
    _test_noises(own, frame)


@kernel
def _sample(own: Part, frame: Frame) -> None:
    rows, sizes, shifts = own.singles, frame.singles, frame.scratch[0]
    for c in range(len(shifts)):
        readings = sizes[at.BLOCK_READINGS, c]
        mean = frame.doubles[at.BLOCK_SUM, c] / max(readings, ONE)
        level = where(readings > ZERO, mean, frame.doubles[at.SMOOTH, c])
        shift = single(min(max(level - own.doubles[NEWEST, c], -at.LARGEST), at.LARGEST))
        shifts[c], own.doubles[NEWEST, c] = where(rows[AGE, c] > ZERO, shift, ZERO), level
    for i in range(len(rows) - 1, EARLIER, -1):
        for c in range(len(shifts)):
            rows[i, c] = rows[i - 1, c] - shifts[c]
    for c in range(len(shifts)):
        age, stride = min(rows[AGE, c] + _EVERY, tuning.MEMORY), 1.0 * rows[STRIDE, c]
        shift = min(abs(shifts[c]), tuning.MOVE_CLIP * max(stride, sizes[at.MOVE, c]))
        rate = (ONE - sizes[at.IS_OUTSIDE, c]) * _EVERY / age
        rows[STRIDE, c] = np.sqrt(stride**2 + rate * (shift**2 - stride**2))
        rows[AGE, c], rows[EARLIER, c] = where(sizes[at.LEVEL_GAIN, c] > ZERO, age, 0.0), -shifts[c]


@kernel
def _test_levels(own: Part, frame: Frame) -> None:
    rows, sizes, scores = own.singles, frame.singles, frame.scratch[0]
    rarity = single(frame.head.rarity)
    for c in range(len(scores)):
        # The sample between the two sides is left out, since the step may lie within it.
        newer = ZERO, rows[EARLIER, c], rows[EARLIER + 1, c], rows[EARLIER + 2, c]
        older = rows[EARLIER + 4, c], rows[EARLIER + 5, c], rows[EARLIER + 6, c]
        apart = max(min(*newer) - max(*older), min(*older) - max(*newer))
        width = max(max(*newer) - min(*newer), max(*older) - min(*older))
        scores[c] = max(apart - width, ZERO)
    for c in range(len(scores)):
        gap, age, move = scores[c], rows[AGE, c], max(sizes[at.MOVE, c], sizes[at.RAISED_MOVE, c])
        widest = rows[WIDEST, c] * single(1 - _EVERY / tuning.MEMORY)
        least = single(tuning.STEP_STRIDES) * max(rows[STRIDE, c], move / TWO)
        youth = ONE + single(tuning.YOUTH) / max(age, ONE)
        limit = rarity * youth * max(single(tuning.STEP_MARGIN) * widest, least)
        # Outside its band, a channel's usual strides no longer apply.
        is_tested = (age > ZERO) & (sizes[at.IS_OUTSIDE, c] == ZERO)
        scores[c] = where(is_tested, min(gap / max(limit, at.TINY), single(1e6)), ZERO)
        rows[WIDEST, c] = max(widest, rows[GAP, c] * (ONE - sizes[at.IS_OUTSIDE, c]))
        rows[GAP, c] = gap
    offer_channel(own.head.evidence, scores, 1.0, _WINDOW)


@kernel
def _test_noises(own: Part, frame: Frame) -> None:
    sizes, lengths, block = frame.singles, own.singles[NOISY_FOR], single(at.BLOCK)
    factor = single(tuning.NOISE_STEP * frame.head.rarity)
    for c in range(len(lengths)):
        usual = max(sizes[at.MOVE, c], sizes[at.RAISED_MOVE, c], sizes[at.USUAL_VOLATILITY, c])
        is_noisy = sizes[at.BLOCK_DISTANCE, c] > factor * usual * block
        is_noisy &= (sizes[at.LEVEL_GAIN, c] > ZERO) & (sizes[at.IS_OFF, c] == ZERO)
        lengths[c] = max(lengths[c] + where(is_noisy, block, -block - block), ZERO)
    offer_channel(own.head.evidence, lengths, _WINDOW, _WINDOW + tuning.HOLD_OFF)


def refine(own: Part, _: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    """Whatever else has happened since, the alarm is about this step."""
    channel = int(own.head.evidence.channel)
    if not is_mine or own.singles[NOISY_FOR, channel] >= _WINDOW:
        return plain
    move = locating.step_of(recent, channel, _WINDOW)
    if move.age < at.RECENT - _EVERY:
        return move
    # Too few raw rows from before it are left, so its earlier level is that of the samples.
    before = move.before.copy()
    before[channel] = own.doubles[NEWEST, channel] + own.singles[EARLIER + 4, channel]
    return move._replace(before=before)


def on_restart(own: Part, frame: Part, regime: Regime) -> None:
    """A step within a channel's usual range raises its limit for gaps. A larger one does not."""
    own.singles[NOISY_FOR, regime.named] = 0
    _start_from(own, regime.named & ~regime.is_unexplained)
    steps = np.abs(regime.level - regime.before) * regime.named
    is_within = steps < tuning.STANDS_OUT * frame.singles[at.SPREAD]
    own.singles[WIDEST] = np.maximum(own.singles[WIDEST], tuning.STEP_TAUGHT * steps * is_within)


def on_recovery(own: Part, _: Part, channels: Mask, __: int) -> None:
    _start_from(own, channels)


def _start_from(own: Part, channels: Mask) -> None:
    """These channels are taken to have been at their newest sample all along."""
    own.singles[EARLIER:, channels] = own.singles[GAP, channels] = 0


SCORER = Scorer("steps", STATE, take, at.BLOCK, refine, on_restart, on_recovery=on_recovery)
