"""Describes the end of a condition on a share of the records."""

import numpy as np

from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.following import evidence_of_a_return
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.share import share_severity
from gsr_core.compiled import Records
from gsr_core.sentences import VALUE, percent


def ending_move(key: Key, ended: Records, leader: Records, is_settling: bool) -> Move:
    """The move from the faulty share to the baseline, or from the baseline to the settled share."""
    ended = ended[ended["signal"] == leader["signal"]]
    baseline, now = ended["baseline"], ended["reported"]
    old, new = (baseline, now) if is_settling else (ended["after"], baseline)
    # It returned about as many records ago as the CUSUM needs to reach its present value.
    usual = float(leader["baseline"])
    pace = evidence_of_a_return(usual, float(leader["shift"]), usual)
    age = (
        0 if is_settling else min(leader["average"] / max(pace, 1e-9), key.count - leader["began"])
    )

    before, after, unusual = np.zeros((3, key.memory.dimension))
    if leader["signal"] == states.IS_NOVEL:
        what = "have become usual" if is_settling else "have stopped coming"
        headline = f"the records of a new kind {what}"
        return Move("recovered", "mean", int(age), before, after, unusual, headline=headline)

    channels = ended["channel"]
    before[channels], after[channels] = old, new
    unusual[channels] = np.maximum(share_severity(old, new), 1e-6)
    was, share = (percent(side[unusual.argmax()]) for side in (before, after))
    trait = "missing" if leader["signal"] == states.IS_MISSING else VALUE
    if is_settling:
        deed = f"has settled at being {trait} in {share} of records, where it used to be {was}"
    else:
        deed = f"is as usual again, after being {trait} in {was} of records"
    value = float(leader["centre"])
    return Move("recovered", "mean", int(age), before, after, unusual, deed=deed, value=value)
