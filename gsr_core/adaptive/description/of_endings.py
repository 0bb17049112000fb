"""Describes conditions that have ended: `recovered`, `eased` and `settled`."""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.description import of_many_channels, of_shares
from gsr_core.adaptive.description.report import Report, Test
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.ledger import OpenEvent
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.scorers import modes
from gsr_core.change import Kind, Pattern
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.medians import median
from gsr_core.moves import MOST_SEVERE, severity_of, with_gaps_filled

_FEWEST_BEFORE = 5  # rows


def of_ending(key: Key, ended: Records, has_settled: Mask, event: OpenEvent | None) -> Report:
    """`event` is the event that put the channels off. It is None if they had already settled."""
    pattern: Pattern = "eased"
    if event and not event.channels:
        pattern = "settled" if event.has_settled else "recovered"

    # The largest shift leads, and a condition of the whole key only if it is alone.
    sizes = _in_sizes(np.abs(ended["shift"]), at.usual_sizes(key.frame)[ended["channel"]])
    sizes = np.where(states.is_of_a_share(ended), 0, sizes)
    first = int(np.argmax(np.where(ended["channel"] == states.WHOLE_KEY, -1, sizes)))
    leader, is_settling = ended[first], bool(has_settled[first])
    if states.is_of_a_share(leader):
        move = of_shares.ending_move(key, ended, leader, is_settling)
    else:
        move = _move_of(key, ended[~states.is_of_a_share(ended)], leader, is_settling)
        move = move._replace(deed=_deed(move, leader, is_settling))
        if leader["channel"] == states.WHOLE_KEY and not of_many_channels.has_a_leader(move):
            what = "has become usual" if is_settling else "is over"
            move = move._replace(headline=f"the change of many channels {what}")
    move = move._replace(pattern=pattern)

    if is_settling:
        age = int(leader["age"])
        test = Test("settling", age, age, age)
    else:
        near_for = int(leader["near_for"])
        test = Test("recovery", near_for, near_for, min(near_for, tuning.PERSISTENCE))
    seen_before = modes.visits_here(key.memory.part(modes.STATE), key.frame, move.age)
    if event is None:
        return Report(move, test, severity_of(move.unusual), seen_before)
    return Report(move, test, event.severity, seen_before, event.count)


def _deed(move: Move, leader: Records, is_settling: bool) -> str:
    if leader["signal"] == states.MAGNITUDE:
        return "has stayed apart from the others" if is_settling else "follows the others again"
    before, after = move.before[move.leader], move.after[move.leader]
    return sentences.ending(move.kind, before, after, is_settling)


def _in_sizes(distances: Floats, sizes: Floats) -> Floats:
    return np.asarray(distances / np.maximum(sizes, distances / MOST_SEVERE + 1e-300))


def _move_of(key: Key, ended: Records, leader: Records, is_settling: bool) -> Move:
    """The move to the present values: from those during the fault, or before it if settling."""
    rows = at.newest(key.frame)
    filled = with_gaps_filled(rows)
    age = 0 if is_settling else _age_of_return(key, leader, filled)
    count = at.RECENT if is_settling else min(max(age + 1, 2), at.RECENT)
    older, newer = slice(max(at.RECENT - count, _FEWEST_BEFORE)), slice(-count, None)
    kind: Kind = "variance" if leader["signal"] == states.NOISE else "mean"
    if kind == "mean":
        after = median(rows[newer], key.frame.doubles[at.SMOOTH])
        before = median(rows[older], after)
    else:
        centred = filled - filled[-1]
        before, after = centred[older].std(axis=0, ddof=1), centred[newer].std(axis=0, ddof=1)
    alike = ended[states.is_of_one_channel(ended) & (ended["signal"] == leader["signal"])]
    before[alike["channel"]] = alike["before" if is_settling else "after"]

    unusual = _in_sizes(np.abs(after - before), at.usual_sizes(key.frame))
    if leader["channel"] != states.WHOLE_KEY:
        unusual = np.maximum(unusual, 1 / MOST_SEVERE) * key.mask_of(ended["channel"])
    return Move("recovered", kind, age, before, after, unusual)


def _age_of_return(key: Key, condition: Records, filled: Floats) -> int:
    """The records since the condition's signal came most of the way back."""
    shift = condition["shift"] or 1.0
    way = np.clip((_signal(key, condition, filled) - condition["baseline"]) / shift, -1, 2)
    # Put the dividing line nearer to the side on which the signal scatters less.
    was_steadier = condition["signal"] == states.NOISE and shift < 0
    divide = 1 - tuning.NEAR_SHARE / 2 if was_steadier else tuning.NEAR_SHARE
    age = int(np.cumsum(divide - way[::-1]).argmax())
    if 0 < age < len(way) - 1:
        return age
    # The return lies before these rows, by about the time that the EWMA takes to decay to its
    # limit.
    share = min(condition["limit"] / abs(shift), tuning.NEAR_SHARE) or 1.0
    decay = -np.log(share) / max(condition["rate"], 1e-6)
    return min(int(condition["near_for"] + decay), key.count - int(condition["began"]))


def _signal(key: Key, condition: Records, values: Floats) -> Floats:
    """The condition's signal at each of these rows."""
    if condition["signal"] == states.NOISE:
        values = np.abs(np.diff(values, axis=0, prepend=values[:1]))
    if condition["projection"] < 0:
        return np.asarray(values[:, condition["channel"]])
    values = values @ key.bands.singles[states.WEIGHTS + condition["projection"]]
    is_magnitude = condition["signal"] == states.MAGNITUDE
    return np.asarray(np.abs(values - condition["centre"]) if is_magnitude else values)
