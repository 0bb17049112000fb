"""After an alarm the scorers are muted for a few records, which show the new levels and noise.

The scorers then restart from those. A move during the hold-off is left out of the restart, so it
still scores: a hold-off delays an alarm, and does not drop it. The bands stay active throughout.
"""

import numpy as np

from gsr_core.adaptive import alarms, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.compiled import Floats, Mask
from gsr_core.medians import despiked, median, usual_move
from gsr_core.moves import with_gaps_filled
from gsr_core.small_arrays import quantile

_GROUP = 5  # The hold-off's rows are summarised by medians of so many.
_STEADY = tuning.HOLD_OFF * 2 // 3  # its last rows, which are past the start of the change
_MEAN_MOVE = 0.6  # This quantile of Gaussian moves is about their mean, and ignores outliers.


def begin(key: Key, recent: Recent, move: Move, named: Mask) -> None:
    """`named` marks the channels whose move has been reported, or needs no report."""
    own, head = key.alarms, key.frame.head
    earlier = recent.rows[: max(len(recent.rows) - 1 - move.age, 1)][-2 * at.BLOCK :]
    before = median(earlier, key.frame.doubles[at.LEVEL])
    before = np.where((move.kind == "mean") & (move.unusual > 0), move.before, before)
    if head.calm <= tuning.HOLD_OFF:  # A hold-off is under way, and this extends it.
        before = np.where(named, before, own.doubles[alarms.BEFORE])
        named = named | (own.singles[alarms.IS_NAMED] > 0)
    own.doubles[alarms.BEFORE], own.singles[alarms.IS_NAMED] = before, named
    own.head.waited, own.head.has_held_off, head.calm = 0, True, 0


def begin_for_all(key: Key) -> None:
    """Begin a hold-off after which the scorers accept all channels as they then are."""
    own = key.alarms
    own.doubles[alarms.BEFORE], own.singles[alarms.IS_NAMED] = key.frame.doubles[at.LEVEL], 1
    own.head.waited, own.head.has_held_off, key.frame.head.calm = 0, True, 0


def end(key: Key, usual: Floats | None = None) -> None:
    """`usual` are the levels from which a stream that follows a reference sample is measured."""
    regime = _regime(key) if usual is None else _regime_of_a_newcomer(key, usual)
    key.alarms.singles[alarms.IS_UNEXPLAINED] = regime.is_unexplained
    key.alarms.head.support = 0.0
    for scorer, own in key.scorers:
        scorer.on_restart(own, key.frame, regime)
        own.head.evidence.score = own.head.evidence.support = 0.0
    at.on_restart(key.frame, regime)


def _regime_of_a_newcomer(key: Key, usual: Floats) -> Regime:
    key.alarms.doubles[alarms.BEFORE], key.alarms.singles[alarms.IS_NAMED] = usual, 0
    regime = _regime(key)
    has_moved = np.abs(usual - key.frame.doubles[at.LEVEL]) > at.usual_sizes(key.frame)
    return regime._replace(
        level=np.where(regime.named, regime.level, usual),
        named=regime.named | (has_moved & ~regime.is_unexplained),
    )


def _regime(key: Key) -> Regime:
    frame, (before, named) = key.frame, _origins(key)
    rows = at.newest(frame, tuning.HOLD_OFF)
    filled = with_gaps_filled(rows)
    moves = usual_move(filled[-_STEADY - 1 :])
    steady, last = median(rows[-_STEADY:], before), median(rows[-_GROUP:], before)
    level = np.where(np.abs(last - steady) > 2 * moves, last, steady)

    # The alarm accounts for a move only up to where the channel came nearest to its old level.
    at_alarm = at.newest(frame, tuning.HOLD_OFF + 3)[:3]
    groups = [at_alarm, *rows.reshape(-1, _GROUP, rows.shape[1])]
    path = np.array([median(group, level) for group in groups])
    nearest = path[np.abs(path - before).argmin(axis=0), np.arange(len(before))]
    explained = np.where(named, nearest, before)
    least = np.maximum(tuning.STANDS_OUT * at.usual_sizes(frame), 3 * moves)
    is_unexplained = np.abs(level - explained) > least
    level = np.where(is_unexplained, explained, level)

    volatility = np.minimum(
        np.abs(np.diff(despiked(filled)[-_STEADY:], axis=0)).mean(axis=0), moves
    )
    # A rise in noise that no alarm has named must still be able to raise one.
    usual_volatility = np.maximum(frame.singles[at.USUAL_VOLATILITY], frame.singles[at.MOVE])
    is_known = named | (frame.singles[at.IS_OFF] > 0)
    volatility = np.where(is_known, volatility, np.minimum(volatility, usual_volatility))
    noise = quantile(np.abs(np.diff(filled, axis=0)), _MEAN_MOVE)
    return Regime(rows, before, level, volatility, named, is_unexplained, noise)


def _origins(key: Key) -> tuple[Floats, Mask]:
    """The levels before the alarm, and the channels that the alarm or a condition is about.

    A channel with a condition is measured from its baseline, so that its return raises no alarm.
    """
    before = key.alarms.doubles[alarms.BEFORE].copy()
    records = key.conditions.records
    records = records[states.is_of_a_level(records) & (records["status"] != states.SETTLED)]
    before[records["channel"]] = key.conditions.baselines(records)
    return before, (key.alarms.singles[alarms.IS_NAMED] > 0) | key.mask_of(records["channel"])
