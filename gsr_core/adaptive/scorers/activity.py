"""Detects channels that get stuck, and idle channels that begin to move.

For a single channel, both are a variance ratio with a zero span in one half. Among many channels
the pooled ratio would never show it, so each channel is tested by itself.
"""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer
from gsr_core.change import Kind, Pattern
from gsr_core.compiled import ONE, TWO, ZERO, Floats, Mask, Record, greater, kernel, single, where
from gsr_core.explain import STUCK_SEVERITY
from gsr_core.medians import middle
from gsr_core.moves import measure_moves

STATE = Schema(
    "activity",
    [
        ("evidence", EVIDENCE),
        ("surprise", "<f8"),  # the log likelihood ratio that either test must reach
    ],
    surprise=np.inf,
)
REST = STATE.doubles("rest")  # the value of a channel that has hardly ever moved
RUN = STATE.singles("run")  # readings since the last block in which it moved
LONGEST_RUN = STATE.singles("longest_run")  # the longest run that has ended; it decays slowly
STUCK_RUN = STATE.singles("stuck_run", default=np.inf)  # the run at which it counts as stuck
IS_STUCK = STATE.singles("is_stuck")  # 1 from that event until it wakes
WAKE = STATE.singles("wake")  # a CUSUM of "moves in half of its readings" against its own rate
# the highest WAKE of a burst that has ended; it decays slowly
HIGHEST_WAKE = STATE.singles("highest_wake")
WAKE_GAIN = STATE.singles("wake_gain")  # what one move adds to WAKE
# decaying counts of readings and moves since it last stuck or woke
READINGS = STATE.singles("readings")
MOVES = STATE.singles("moves")

_STILL_COST = single(np.log(2))
_REVIEW_ROWS = 16
_BURST_ENDS = single(3 * at.BLOCK)  # readings without a move


@kernel
def take(own: Part, frame: Frame) -> None:
    evidence = own.head.evidence
    rows, sizes, stirs = own.singles, frame.singles, frame.scratch[0]
    surprise, found = single(own.head.surprise), ZERO
    for c in range(len(stirs)):
        # A constant channel counts as moving for as long as it is away from its constant.
        rest, readings = own.doubles[REST, c], sizes[at.BLOCK_READINGS, c]
        is_away = abs(frame.doubles[at.SMOOTH, c] - rest) > tuning.CONSTANT_SHARE * abs(rest)
        is_constant = sizes[at.VOLATILITY_GAIN, c] == ZERO
        stirs[c] = where(
            is_away & is_constant & (sizes[at.IS_OFF, c] == ZERO),
            readings,
            sizes[at.BLOCK_MOVES, c],
        )
    for c in range(len(stirs)):
        readings, moves = sizes[at.BLOCK_READINGS, c], sizes[at.BLOCK_MOVES, c]
        has_moved = where(moves > ZERO, ONE, ZERO)
        ended = min(rows[RUN, c] * has_moved, rows[STUCK_RUN, c]) * (ONE - rows[IS_STUCK, c])
        rows[LONGEST_RUN, c] = greater(rows[LONGEST_RUN, c], ended)
        rows[RUN, c] = run = (rows[RUN, c] + readings) * (ONE - has_moved)
        wake = rows[WAKE, c] + stirs[c] * rows[WAKE_GAIN, c] - (readings - stirs[c]) * _STILL_COST
        is_resting = (run >= _BURST_ENDS) & (stirs[c] == ZERO)
        highest = max(rows[HIGHEST_WAKE, c], where(is_resting, wake, ZERO))
        limit = _wake_limit(surprise, highest)
        rows[WAKE, c], rows[HIGHEST_WAKE, c] = min(max(wake, ZERO), limit), highest
        rows[READINGS, c] += readings
        rows[MOVES, c] += moves
        found += where((run >= rows[STUCK_RUN, c]) | (wake >= limit), ONE, ZERO)
    evidence.score = 0.0
    if found:
        _report(own, frame, evidence)
    if frame.head.count % _REVIEW_ROWS == 0:
        _set_limits(own, frame)


@kernel
def _wake_limit(surprise: float, highest: float) -> float:
    """Moves come in bursts, so a channel must also clearly exceed its earlier bursts."""
    return max(surprise, single(tuning.WAKE_MARGIN) * highest)


@kernel
def _report(own: Part, frame: Frame, evidence: Record) -> None:
    rows, surprise = own.singles, single(own.head.surprise)
    for c in range(rows.shape[1]):
        limit = _wake_limit(surprise, rows[HIGHEST_WAKE, c])
        is_stuck, is_awake = rows[RUN, c] >= rows[STUCK_RUN, c], rows[WAKE, c] >= limit
        if frame.head.count <= frame.head.muted_until and (is_stuck or is_awake):
            # Whatever a channel does in the warm-up counts as normal.
            rows[LONGEST_RUN, c] = max(rows[LONGEST_RUN, c], rows[RUN, c])
            rows[WAKE, c], own.doubles[REST, c] = ZERO, frame.doubles[at.SMOOTH, c]
        elif is_stuck:
            offer(evidence, 1.0, rows[RUN, c], rows[STUCK_RUN, c], tuning.HOLD_OFF)
            evidence.channel = c
            return
        elif is_awake:
            offer(evidence, 1.0, limit, limit, tuning.HOLD_OFF)
            evidence.channel = c


@kernel
def _set_limits(own: Part, frame: Frame) -> None:
    rows, d = own.singles, own.singles.shape[1]
    # Moves come in pairs, away and back, so they carry half the evidence of independent ones.
    own.head.surprise = 2 * np.log(frame.head.false_alarm_every * d / tuning.ACTIVITY_SHARE)
    surprise = single(own.head.surprise)
    for c in range(d):
        fade = single(tuning.MEMORY) / max(rows[READINGS, c], single(tuning.MEMORY))
        rows[READINGS, c] = readings = rows[READINGS, c] * fade
        rows[MOVES, c] = moves = rows[MOVES, c] * fade
        rows[LONGEST_RUN, c] *= single(1 - _REVIEW_ROWS / tuning.LIFE_MEMORY)
        rows[HIGHEST_WAKE, c] *= single(1 - _REVIEW_ROWS / tuning.LIFE_MEMORY)
        rate = max(moves - TWO * np.sqrt(moves), ZERO) / max(readings, ONE)
        # A run of k has probability (1 - p)^k, and -log(1 - p) is close to p / √(1 - p).
        by_chance = surprise * np.sqrt(max(ONE - rate, ZERO)) / rate
        by_habit = surprise * single(tuning.RUN_MARGIN) * rows[LONGEST_RUN, c]
        by_habit *= ONE + TWO * (ONE - rate)
        rows[STUCK_RUN, c] = np.ceil(max(by_chance, by_habit, single(tuning.HOLD_OFF)))
    needs_work = ZERO  # Logarithms are slow, and most keys have no idle or new channel.
    for c in range(d):
        rate = (rows[MOVES, c] + TWO) / (rows[READINGS, c] + TWO + TWO)
        rows[WAKE_GAIN, c] = where(rate < single(tuning.STILL_RATE), rate, ZERO)
        is_new = frame.singles[at.READINGS, c] <= single(tuning.HOLD_OFF)
        needs_work += rows[WAKE_GAIN, c] + where(is_new, ONE, ZERO)
    for c in range(d if needs_work else 0):
        if rows[WAKE_GAIN, c]:
            rows[WAKE_GAIN, c] = np.log(0.5 / rows[WAKE_GAIN, c])
        if frame.singles[at.READINGS, c] <= tuning.HOLD_OFF:
            own.doubles[REST, c], rows[WAKE, c] = frame.doubles[at.SMOOTH, c], ZERO


def stuck_channels(own: Part) -> np.ndarray:
    return np.asarray(own.singles[RUN] >= own.singles[STUCK_RUN])


def on_restart(own: Part, _: Part, regime: Regime) -> None:
    """Reset the move rates of the alarm's channels, which may have changed.

    A channel that always moves keeps its rate, since it may be getting stuck right now. It is reset
    only if it stopped together with the alarm.
    """
    rows, stuck = own.singles, stuck_channels(own)
    is_lively = rows[MOVES] > tuning.LIVELY * rows[READINGS]
    is_still = rows[RUN] >= len(regime.rows) - at.BLOCK
    is_waking = (rows[WAKE] > own.head.surprise / 2) & ~regime.named
    afresh = (~is_lively | is_still) & ~is_waking
    rows[HIGHEST_WAKE, afresh] = np.maximum(rows[HIGHEST_WAKE], rows[WAKE])[afresh]
    # A channel that sticks repeatedly gets a longer limit each time.
    rows[LONGEST_RUN, stuck] = rows[STUCK_RUN, stuck]
    rows[IS_STUCK] = is_still & (is_lively | stuck | (rows[IS_STUCK] > 0))
    moves = np.count_nonzero(np.abs(np.diff(regime.rows, axis=0)) > 0, axis=0)
    rows[READINGS, afresh], rows[MOVES, afresh] = len(regime.rows), moves[afresh]
    rows[STUCK_RUN, afresh] = np.inf
    rows[WAKE_GAIN, ~is_waking] = rows[WAKE, ~is_waking] = 0
    own.doubles[REST, ~is_waking] = regime.level[~is_waking]


def on_recovery(own: Part, frame: Part, channels: Mask, _: int) -> None:
    own.doubles[REST, channels] = frame.doubles[at.SMOOTH, channels]
    own.singles[WAKE, channels] = 0


def on_rebase(own: Part, frame: Part, shifts: Floats) -> None:
    on_recovery(own, frame, ~np.isnan(shifts), 0)


def refine(own: Part, frame: Part, recent: Recent, plain: Move, is_mine: bool) -> Move:
    if is_mine and stuck_channels(own).any():
        return _sticking(own, frame, recent)
    is_awake = own.singles[WAKE] > np.maximum(own.head.surprise / 2, own.singles[HIGHEST_WAKE])
    is_step = plain.kind == "mean" and plain.unusual.max() >= tuning.GROSS
    # A slight move at the same time as a channel wakes is most likely caused by that.
    is_slight = plain.unusual.max() < tuning.STEP_FROM
    is_likelier = is_mine or is_slight or own.singles[IS_STUCK, plain.leader]
    return (
        _waking(own, recent, is_awake) if is_awake.any() and is_likelier and not is_step else plain
    )


def _sticking(own: Part, frame: Part, recent: Recent) -> Move:
    stuck, rows, value = stuck_channels(own), recent.rows.copy(), frame.doubles[at.LAST]
    c = int(stuck.argmax())
    # The run is counted in whole blocks, and may have begun in the one before them.
    run = int(own.singles[RUN, c])
    has_moved = ~np.isclose(recent.filled[::-1, c][run:][: at.BLOCK], value[c], 1e-6, 0)
    run += int(has_moved.argmax()) if has_moved.any() else len(has_moved)
    split = max(len(rows) - run, 1)
    rows[split:, stuck] = value[stuck]
    moves = measure_moves(rows, split, "variance", recent.noise, recent.wander, recent.size)
    before = np.where(moves.before > 0, moves.before, recent.noise)
    age, deed = len(rows) - 1 - split, f"stopped moving at {value[c]:.10g}"
    return Move("stuck", "variance", age, before, moves.after, STUCK_SEVERITY * stuck, deed=deed)


def _waking(own: Part, recent: Recent, is_awake: Mask) -> Move:
    """Only the raw rows show when an idle channel began to move."""
    rows, filled = recent.rows[-at.RECENT :], recent.filled[-at.RECENT :]
    away = filled - np.where(
        own.singles[IS_STUCK], own.doubles[REST], middle(filled[: len(rows) // 2])
    )
    c = int(np.where(is_awake, np.abs(recent.in_sizes(away)).max(axis=0) + 1, 0).argmax())
    # It began at the row after which moves outnumber rests by the most.
    is_away = np.abs(away[:, c]) > 1e-3 * np.abs(away[:, c]).max()
    split = max(int(np.cumsum(np.where(is_away, 3, -1)[::-1])[::-1].argmax()), 1)
    kind: Kind = "variance" if np.ptp(filled[split:, c]) else "mean"
    moves = measure_moves(rows, split, kind, recent.noise, recent.wander, recent.size)
    unusual = np.where(is_awake, np.maximum(moves.unusual, 1.0), 0.0)
    pattern: Pattern = "step" if kind == "mean" else "woke"
    return Move(pattern, kind, len(rows) - 1 - split, moves.before, moves.after, unusual)


SCORER = Scorer(
    "activity",
    STATE,
    take,
    at.BLOCK,
    refine,
    on_restart,
    on_recovery=on_recovery,
    on_rebase=on_rebase,
)
