"""With `neighbours`, a wide record is treated as a whole, like an embedding.

Its channels mean little one by one. So a change of many of them puts only the whole key off. While
that is off, every further move also counts as one of the whole key.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.news import Known
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring import sessions
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.scorers import neighbours
from gsr_core.compiled import Records

_FEWEST_A_SIDE = 4


def as_one_move(key: Key, recent: Recent, move: Move) -> Move:
    """A switch to other records may first show as noise, as a burst or in a few channels. If the
    records' mean has shifted, that is the move."""
    if not key.frame.head.takes_records:
        return move
    if move.is_of_many or np.any(_statuses_of_the_key(key) == states.OFF):
        move = move._replace(is_diffuse=True, residual_weights=None)
    moved = move.age + 1
    records = neighbours.newest(key.memory.part(neighbours.STATE), len(recent.rows))
    if not move.is_diffuse:  # Leave out the few channels that moved, and test the others.
        records = records[:, move.unusual == 0]
    is_a_shift = move.is_diffuse and move.pattern == "step" and not move.lasted
    if is_a_shift or min(moved, len(records) - moved) < _FEWEST_A_SIDE:
        return move
    if not sessions.has_shifted(records[:-moved], records[-moved:]):
        return move
    before, after = recent.filled[:-moved].mean(axis=0), recent.filled[-moved:].mean(axis=0)
    sizes = np.abs(recent.in_sizes(after - before)) * (recent.size > 0)
    return Move("step", "mean", move.age, before, after, sizes, is_diffuse=True)


def known_part(key: Key, move: Move) -> Known | None:
    """What a condition of the whole key accounts for. None if it is a move of a few channels."""
    statuses = _statuses_of_the_key(key)
    if not (key.frame.head.takes_records and move.is_diffuse):
        return None
    # A switch to a third kind also undoes much of the first shift, so judge by where it ends.
    own = key.memory.part(neighbours.STATE)
    is_returning = len(statuses) and neighbours.is_nearer_to_health(own, move.age + 1)
    # Some scorers take longer to show a change, such as that of a channel which has stopped.
    is_late_sign = move.pattern == "stuck" or key.frame.head.calm < tuning.LASTING
    is_ongoing = is_late_sign and np.any(statuses == states.OFF)
    is_ongoing = is_ongoing and move.unusual.max() < tuning.GROSS
    return Known(*(np.full(len(move.unusual), bool(each)) for each in (is_returning, is_ongoing)))


def replace_earlier_shifts(key: Key, recent: Recent, move: Move) -> Recent:
    """Remove the conditions of earlier shifts, since a further shift replaces them.

    Returns the rows as if this shift had begun at the healthy baseline, since only a return to that
    ends it.
    """
    records = key.conditions.records
    is_replaced = (records["channel"] == states.WHOLE_KEY) & (records["status"] == states.OFF)
    is_replaced &= ~states.is_of_a_share(records)
    is_shift = key.frame.head.takes_records and move.is_diffuse and move.kind == "mean"
    if not (is_shift and is_replaced.any()):
        return recent
    key.ledger.conditions = records[~is_replaced]
    healthy = key.memory.part(neighbours.STATE).doubles[neighbours.HEALTHY_LEVEL]
    rows, split = recent.filled.copy(), max(len(recent.filled) - 1 - move.age, 1)
    rows[:split] += healthy - rows[:split].mean(axis=0)
    return recent._replace(filled=rows)


def _statuses_of_the_key(key: Key) -> Records:
    records = key.conditions.records
    return np.asarray(records["status"][records["channel"] == states.WHOLE_KEY])
