"""Detects levels that move too slowly for any window to show.

Two distances are tested in each channel. The first, from its present level to its long-run centre,
is compared with its own past. The second, from that centre to the channel's lifetime mean, has too
little past for that. It is compared with a random walk whose steps match the first.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer_channel
from gsr_core.compiled import ZERO, Floats, Record, kernel, where
from gsr_core.medians import median

STATE = Schema("drift", [("evidence", EVIDENCE)])
CENTRE = STATE.doubles("centre")  # a slow EWMA of the frame's level
LIFELONG = STATE.doubles("lifelong")  # the mean of the centre
AGE = STATE.singles("age")  # records for which the channel has had a scale
LAG = STATE.singles("lag")  # the mean of level - centre, which a steady trend makes non-zero
WANDER = STATE.singles("wander")  # the standard deviation of level - centre

_EVERY = 4 * at.BLOCK
_QUICK, _SLOW = range(2)


@kernel
def take(own: Part, frame: Frame) -> None:
    # Slow channels keep moving for a while after an alarm, and that is not drift.
    if frame.head.calm > min(tuning.LASTING, frame.head.count - tuning.HOLD_OFF):
        _test(own, frame, own.head.evidence)


@kernel
def _test(own: Part, frame: Frame, evidence: Record) -> None:
    rows, levels, found = own.singles, frame.doubles, frame.scratch
    limit = tuning.DRIFT_LIMIT * frame.head.rarity
    for c in range(rows.shape[1]):
        has_unit, centre = frame.singles[at.LEVEL_GAIN, c] > ZERO, own.doubles[CENTRE, c]
        age = where(has_unit, min(rows[AGE, c] + _EVERY, tuning.LIFE_MEMORY), 0.0)
        # A channel that is off is tracked by its condition, and nothing is learned from it here.
        is_normal = 1.0 - frame.singles[at.IS_OUTSIDE, c]
        quick = is_normal * (levels[at.LEVEL, c] - centre)
        slow = is_normal * (centre - own.doubles[LIFELONG, c])
        wander, lag = 1.0 * rows[WANDER, c], 1.0 * rows[LAG, c]
        move = max(frame.singles[at.MOVE, c], frame.singles[at.RAISED_MOVE, c])
        floor = (
            tuning.DRIFT_FLOOR * max(frame.singles[at.SWING, c], at.MOVE_AS_SPREAD * move) + 1e-300
        )
        usual = max(np.sqrt(wander * wander + lag * lag), floor)
        caution = 1 + tuning.YOUTH / max(age, 1.0)
        trend = tuning.DRIFT_FLOOR * abs(lag)  # A steady trend is reported only now and then.
        # A random walk's distance from its mean grows as the square root of its age.
        walked = max(wander * np.sqrt(age / (1.5 * tuning.CENTRE_ROWS)), floor, trend)
        is_tested = age >= tuning.CENTRE_ROWS
        is_scored = is_tested & (frame.singles[at.IS_OFF, c] == ZERO)
        # The EWMA lags behind a burst, which must not count as drift once it is over.
        is_still_away = (levels[at.SMOOTH, c] - centre) * quick > quick * quick / 2
        found[_QUICK, c] = where(
            is_scored & is_still_away, min(abs(quick) / (usual * caution), 1e12), 0.0
        )
        found[_SLOW, c] = where(is_scored, min(abs(slow) / (walked * caution), 1e12), 0.0)

        most = where(is_tested, tuning.DRIFT_CLIP * usual, at.LARGEST)
        away, rate = min(max(quick - lag, -most), most), _EVERY / max(age, 1.0 * _EVERY)
        rate = where(is_tested, min(rate, _EVERY / tuning.MEMORY), rate)
        rate, away = rate * is_normal, away * is_normal
        rows[LAG, c] = where(has_unit, lag + max(rate, _EVERY / tuning.LAG_ROWS) * away, 0.0)
        rows[WANDER, c] = where(
            has_unit, np.sqrt(wander * wander + rate * (away * away - wander * wander)), 0.0
        )
        own.doubles[LIFELONG, c] += slow * where(is_tested, _EVERY / age, 1.0)
        own.doubles[CENTRE, c] += quick * _EVERY / min(max(age, 1.0 * _EVERY), tuning.CENTRE_ROWS)
        rows[AGE, c] = age
    evidence.score = 0.0
    offer_channel(evidence, found[_QUICK], limit, tuning.LEVEL_ROWS)
    offer_channel(evidence, found[_SLOW], limit, tuning.CENTRE_ROWS)


def refine(own: Part, frame: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    """A drift began before the oldest kept row, so it is measured from the slow EWMA."""
    if not is_mine:
        return plain
    evidence = own.head["evidence"]
    is_slow, c = evidence["window"] == tuning.CENTRE_ROWS, evidence["channel"]
    before = (own.doubles[LIFELONG] if is_slow else own.doubles[CENTRE]).copy()
    after = median(recent.rows[-tuning.HOLD_OFF :], frame.doubles[at.SMOOTH])
    wanders = np.abs(after - before) / np.hypot(own.singles[WANDER], recent.size + 1e-100)
    sizes = np.abs(recent.in_sizes(after - before))
    unusual = np.where(
        wanders > max(wanders[c] * 0.7, tuning.STEP_FROM), np.minimum(sizes, sizes[c] * 0.99), 0.0
    ) * (recent.size > 0)
    unusual[c] = sizes[c]
    return Move("drift", "mean", len(recent.rows) - 1, before, after, unusual)


def on_restart(own: Part, frame: Part, regime: Regime) -> None:
    """Restart a suppressed drift from the present level, or it would be raised again and again."""
    evidence = own.head["evidence"]
    if evidence["score"] >= 1 and evidence["channel"] >= 0:
        c = evidence["channel"]
        if regime.named[c] and not frame.singles[at.IS_OFF, c]:
            own.doubles[:, c] = regime.level[c]


def on_rebase(own: Part, frame: Part, shifts: Floats) -> None:
    """Shift the long-run averages along with the baseline."""
    own.doubles[:] = at.carried(own.doubles, shifts, frame)


SCORER = Scorer("drift", STATE, take, _EVERY, refine, on_restart, on_rebase=on_rebase)
