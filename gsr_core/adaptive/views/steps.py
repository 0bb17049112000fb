"""One channel whose level or noise has stepped and stayed.

Among many restless channels such a step is lost in the pool, and it may be smaller than the
channel's own bursts or its daily swing. What sets it apart is that it is abrupt and that it lasts.
So the channel's level is sampled every few records, and the statistic is the *gap*: how far the
newer samples lie from the older ones, less the range of the wider side. Neither a burst nor a slope
leaves one.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.evidence import EVIDENCE, View, offer_channel
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.verdict import Verdict
from gsr_core.compiled import ONE, TWO, ZERO, Record, kernel, single, where

_EVERY = 2 * at.BLOCK
_WINDOW = tuning.NOISE_ROWS + tuning.HOLD_OFF

STATE = Schema("steps", [("evidence", EVIDENCE)])
NEWEST = STATE.doubles("newest")  # the newest sample
AGE = STATE.singles("age")  # records for which the channel has been sampled, up to the memory
STRIDE = STATE.singles("stride")  # root mean square of the shift from one sample to the next
GAP = STATE.singles("gap")  # the last one, which may yet prove to be the start of a step
WIDEST = STATE.singles("widest")  # the widest gap before that, fading
SHOOK = STATE.singles("shook")  # records for which its moves have been far larger than usual
EARLIER = STATE.singles("earlier", 7)  # the samples before NEWEST, measured from it


@kernel
def take(own: Part, frame: Frame, evidence: Record) -> None:
    if frame.head.count % _EVERY == 0:
        evidence.score = 0.0
        _sample(own, frame)
        _test_levels(own, frame, evidence)
    if frame.head.count % at.BLOCK == 0:
        _test_noises(own, frame, evidence)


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
        age, stride = min(rows[AGE, c] + _EVERY, tuning.UNIT_MEMORY), 1.0 * rows[STRIDE, c]
        shift = min(abs(shifts[c]), tuning.MOVE_CLIP * max(stride, sizes[at.MOVE, c]))
        rows[STRIDE, c] = np.sqrt(stride**2 + _EVERY / age * (shift**2 - stride**2))
        rows[AGE, c], rows[EARLIER, c] = where(sizes[at.LEVEL_GAIN, c] > ZERO, age, 0.0), -shifts[c]


@kernel
def _test_levels(own: Part, frame: Frame, evidence: Record) -> None:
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
        gap, age, move = scores[c], rows[AGE, c], max(sizes[at.MOVE, c], sizes[at.UNREST, c])
        widest = rows[WIDEST, c] * single(1 - _EVERY / tuning.STEP_LIFE)
        least = single(tuning.STEP_STRIDES) * max(rows[STRIDE, c], move / TWO)
        youth = ONE + single(tuning.STEP_YOUTH) / max(age, ONE)
        limit = rarity * youth * max(single(tuning.STEP_MARGIN) * widest, least)
        scores[c] = where(age > ZERO, min(gap / max(limit, at.TINY), single(1e6)), ZERO)
        # One gross step must not leave the channel deaf for longer than its spread remembers it.
        most = single(tuning.STEP_CAP) * sizes[at.SPREAD, c]
        rows[WIDEST, c], rows[GAP, c] = min(max(widest, rows[GAP, c]), most), gap
    offer_channel(evidence, scores, 1.0, _WINDOW)


@kernel
def _test_noises(own: Part, frame: Frame, evidence: Record) -> None:
    sizes, lengths, block = frame.singles, own.singles[SHOOK], single(at.BLOCK)
    factor = single(tuning.NOISE_STEP * frame.head.rarity)
    for c in range(len(lengths)):
        usual = factor * max(sizes[at.MOVE, c], sizes[at.UNREST, c], sizes[at.BUSTLE, c])
        usual = max(usual, single(tuning.NOISE_TOLD) * sizes[at.TOLD, c])
        is_shaking = sizes[at.BLOCK_DISTANCE, c] > usual * block
        is_shaking &= sizes[at.LEVEL_GAIN, c] > ZERO
        lengths[c] = max(lengths[c] + where(is_shaking, block, -block - block), ZERO)
    offer_channel(evidence, lengths, tuning.NOISE_ROWS, _WINDOW)


def explain(own: Part, _: Part, scene: Scene, plain: Finding, is_mine: bool) -> Finding:
    """The samples on either side of a step show it truly, where means over a window would blur it
    with the channel's slope."""
    c, rows = int(own.head["evidence"]["channel"]), own.singles.astype(np.float64)
    if not is_mine or rows[SHOOK, c] >= tuning.NOISE_ROWS:
        return plain
    after, between, before = own.doubles[NEWEST] + rows[EARLIER + 2 : EARLIER + 5]
    sizes = np.abs(scene.in_sizes(after - before))
    has_stepped = rows[GAP] > np.maximum(tuning.STEP_STRIDES * rows[STRIDE], rows[WIDEST])
    unusual = np.where(has_stepped, sizes, 0.0)
    unusual[c] = sizes[c]
    # The more the sample between the sides has of the step, the earlier that began.
    share = np.clip((between[c] - before[c]) / (after[c] - before[c] or 1.0), 0, 1)
    age = min(round(_EVERY * (3 + share)) + at.BLOCK + 2, len(scene.rows) - 1)
    return Finding("step", "mean", age, before, after, scene.ranked(unusual))


def on_event(own: Part, _: Part, verdict: Verdict) -> None:
    """A channel that the event has moved is taken to have been at its new level all along."""
    own.singles[SHOOK], moved = 0, verdict.moved
    if verdict.was_faint:
        return
    own.singles[EARLIER:, moved], own.doubles[NEWEST, moved] = 0, verdict.level[moved]
    told = np.minimum(tuning.STEP_TAUGHT * np.abs(verdict.steps), at.LARGEST)
    own.singles[WIDEST] = np.maximum(own.singles[WIDEST], told)


VIEW = View("steps", STATE, take, on_event, explain=explain)
