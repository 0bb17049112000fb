"""Levels that move too slowly for any window to show.

Two distances are tested in each channel: from its present level to its long-run centre, and from
that centre to its mean over the key's whole life. The first is held against its own past. The
second has no past to speak of, so it is held against a random walk with the wander of the first.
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
from gsr_core.compiled import ZERO, Record, kernel, where
from gsr_core.medians import median

STATE = Schema("drift", [("evidence", EVIDENCE)])
CENTRE = STATE.doubles("centre")  # a slow moving average of the frame's level
LIFELONG = STATE.doubles("lifelong")  # the mean of the centre
AGE = STATE.singles("age")  # records for which the channel has had a unit
LAG = STATE.singles("lag")  # the mean of level - centre, which a steady trend gives it
WANDER = STATE.singles("wander")  # the standard deviation of level - centre
TOLD = STATE.singles("told")  # the size of the last drift that raised an event

_EVERY = 4 * at.BLOCK
_QUICK, _SLOW = range(2)


@kernel
def take(own: Part, frame: Frame, evidence: Record) -> None:
    if frame.head.count % _EVERY == 0 and not at.is_holding_off(frame.head):
        _test(own, frame, evidence)


@kernel
def _test(own: Part, frame: Frame, evidence: Record) -> None:
    rows, levels, found = own.singles, frame.doubles, frame.scratch
    limit = tuning.DRIFT_LIMIT * frame.head.rarity
    for c in range(rows.shape[1]):
        has_unit, centre = frame.singles[at.LEVEL_GAIN, c] > ZERO, own.doubles[CENTRE, c]
        age = where(has_unit, min(rows[AGE, c] + _EVERY, tuning.LIFE_MEMORY), 0.0)
        quick, slow = levels[at.LEVEL, c] - centre, centre - own.doubles[LIFELONG, c]
        wander, lag = 1.0 * rows[WANDER, c], 1.0 * rows[LAG, c]
        move = max(frame.singles[at.MOVE, c], frame.singles[at.UNREST, c])
        floor = (
            tuning.DRIFT_FLOOR * max(frame.singles[at.SWING, c], at.MOVE_AS_SPREAD * move) + 1e-300
        )
        usual = max(np.sqrt(wander * wander + lag * lag), floor)
        steady = max(usual, tuning.DRIFT_TOLD * frame.singles[at.TOLD, c] / limit)
        caution = 1 + tuning.DRIFT_YOUTH / max(age, 1.0)
        told = tuning.DRIFT_REPEAT * rows[TOLD, c] / limit
        # A random walk's distance from its mean grows as the root of its age.
        walked = max(wander * np.sqrt(age / (1.5 * tuning.CENTRE_ROWS)), usual, told)
        is_tested = age >= tuning.CENTRE_ROWS
        found[_QUICK, c] = where(is_tested, min(abs(quick) / (steady * caution), 1e12), 0.0)
        found[_SLOW, c] = where(is_tested, min(abs(slow) / (walked * caution), 1e12), 0.0)

        most = where(is_tested, tuning.DRIFT_CLIP * usual, at.LARGEST)
        away, rate = min(max(quick - lag, -most), most), _EVERY / max(age, 1.0 * _EVERY)
        rate = where(is_tested, min(rate, _EVERY / tuning.DRIFT_SLOWEST), rate)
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


def explain(own: Part, frame: Part, scene: Scene, plain: Finding, is_mine: bool) -> Finding:
    """A drift began before the rows that are kept, so it is told from the slow average."""
    if not is_mine:
        return plain
    evidence = own.head["evidence"]
    is_slow, c = evidence["window"] == tuning.CENTRE_ROWS, evidence["channel"]
    before = (own.doubles[LIFELONG] if is_slow else own.doubles[CENTRE]).copy()
    after = median(scene.rows[-at.RECENT :], frame.doubles[at.SMOOTH])
    wanders = np.abs(after - before) / np.hypot(own.singles[WANDER], scene.size + 1e-100)
    sizes = np.abs(scene.in_sizes(after - before))
    unusual = np.where(wanders > wanders[c] * 0.7, np.minimum(sizes, sizes[c] * 0.99), 0.0) * (
        scene.size > 0
    )
    unusual[c] = sizes[c]
    return Finding("drift", "mean", len(scene.rows) - 1, before, after, unusual)


def on_event(own: Part, frame: Part, verdict: Verdict) -> None:
    """A drift that has been told starts again from here. A step carries the past along with it."""
    lifelong, level, moved = own.doubles[LIFELONG], verdict.level, verdict.moved
    if verdict.pattern == "drift":
        own.singles[TOLD, moved] = np.minimum(np.abs(level - lifelong), at.LARGEST)[moved]
        own.doubles[:, moved] = level[moved]
    else:
        # What was held back is brief or slight, and the errors of many such would add up.
        carried = own.doubles + verdict.steps * verdict.was_told
        # A step back towards the past only shortens the drift. Carried further, the past of a
        # sawtooth would come to lie where the channel has never been.
        own.doubles[:] = np.clip(
            carried, np.minimum(own.doubles, level), np.maximum(own.doubles, level)
        )


VIEW = View("drift", STATE, take, on_event, explain=explain)
