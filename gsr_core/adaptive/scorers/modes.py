"""Remembers the *modes* of a key: sets of levels at which it has stayed, with their noise.

It says how often the key has been at the levels that an event leads to, and which channel does not
fit that mode.
"""

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.regime import Regime
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.scorer import EVIDENCE, Scorer, offer_channel
from gsr_core.change import ROUTINE
from gsr_core.compiled import Floats, Mask, kernel, largest, where
from gsr_core.medians import despiked, median, usual_move
from gsr_core.moves import MOST_SEVERE, with_gaps_filled

MODES = tuning.MODES

STATE = Schema(
    "modes",
    [
        ("evidence", EVIDENCE),
        ("visits", "<i8", (MODES,)),  # separate times that the key has settled in each
        ("visited", "<i8", (MODES,)),  # the number of the record at which it last did
        ("settled", "<i8"),  # the mode that it is in, or -1
        ("off_for", "<i8"),  # records for which a channel has been off in a well-known mode
    ],
    settled=-1,
)
LEVELS = STATE.doubles("levels", MODES)
NOISES = STATE.singles("noises", MODES)  # 0 for a channel that has no level there


@kernel
def take(own: Part, frame: Frame) -> None:
    """In an often visited mode, test each channel against the noise of that mode.

    A slowly wandering level takes its EWMA along, and is left to other scorers.
    """
    head, scores, evidence = own.head, frame.scratch[0], own.head.evidence
    mode, evidence.score = head.settled, 0.0
    known = 0
    for visits in head.visits:
        known += visits >= tuning.WELL_VISITED
    is_known = mode >= 0 and known > 1 and head.visits[mode] >= tuning.WELL_VISITED
    if not is_known or at.is_holding_off(frame.head):
        head.off_for = 0
        return
    for c in range(len(scores)):
        readings, noise = frame.singles[at.BLOCK_READINGS, c], own.singles[NOISES + mode, c]
        level = frame.doubles[at.BLOCK_SUM, c] / max(readings, 1.0)
        away = min(abs(level - own.doubles[mode, c]), abs(level - frame.doubles[at.LEVEL, c]))
        is_tested = (readings > 0) & (noise > 0)
        scores[c] = where(is_tested, min(away / max(noise, frame.singles[at.MOVE, c]), 1e6), 0.0)
    limit = tuning.OFF_LIMIT * frame.head.rarity
    head.off_for = head.off_for + at.BLOCK if largest(scores) > limit else 0
    if head.off_for >= tuning.HOLD_OFF:
        offer_channel(evidence, scores, limit, tuning.HOLD_OFF + 2 * at.BLOCK)


def _scores(own: Part, levels: Floats, noises: Floats | float = 0.0) -> Floats:
    """(modes, channels): how far these levels are from each mode's, in units of its noise."""
    known = own.singles.astype(np.float64)
    return np.where(
        known > 0, np.abs(levels - own.doubles) / (np.maximum(known, noises) + 1e-300), 0
    )


def _nearest_mode(own: Part, frame: Part, age: int) -> tuple[int, Mask] | None:
    """The mode that the rows since a move lead to, and the few channels that do not fit it.

    A channel that lags, as a temperature does, fits while it is on its way to the mode's level.
    """
    if not own.head.visits.any():
        return None
    rows = at.newest(frame, min(max(age + 1, 4), tuning.HOLD_OFF))
    half, oldest = len(rows) // 2, at.newest(frame, len(rows) + 1)[0]
    earlier, now = (median(side, frame.doubles[at.SMOOTH]) for side in (rows[:half], rows[half:]))
    is_there = _scores(own, now) <= tuning.STANDS_OUT
    progress = np.abs(earlier - own.doubles) - np.abs(now - own.doubles)
    has_jumped = np.abs(earlier - oldest) > np.abs(now - own.doubles) / 2
    is_nearing = ~is_there & ~has_jumped & (progress > frame.singles[at.MOVE])
    is_off = ~is_there & ~is_nearing
    few = max(len(now) // 3, int(len(now) > 1))
    fits = (own.head.visits > 0) & (is_nearing.sum(axis=1) <= len(now) // 2)
    fits &= is_off.sum(axis=1) <= few * (own.head.visits >= ROUTINE)
    if not fits.any():
        return None
    mode = min(np.flatnonzero(fits).tolist(), key=lambda m: (is_off[m].sum(), is_nearing[m].sum()))
    return mode, is_off[mode]


def visits_here(own: Part, frame: Part, age: int) -> int:
    """How many separate times the key has stayed at the levels that it has had for `age` rows."""
    found = _nearest_mode(own, frame, age)
    return int(own.head.visits[found[0]]) if found and not found[1].any() else 0


def in_known_terms(own: Part, frame: Part, move: Move) -> tuple[Move, int]:
    """The move, led by a channel that does not fit the mode that it leads to, and `visits_here`."""
    found = _nearest_mode(own, frame, move.age)
    if not found:
        return move, 0
    mode, is_off = found
    # A move within the mode's noise is not an arrival.
    has_arrived = (_scores(own, move.before)[mode] > tuning.STANDS_OUT) & ~is_off
    # Otherwise a mode whose levels have varied widely would match any move towards it.
    was, now = (np.abs(levels - own.doubles[mode]) for levels in (move.before, move.after))
    has_arrived &= now < tuning.NEAR_SHARE * was
    if not is_off.any():
        return move, int(own.head.visits[mode]) * bool(has_arrived.any())
    if move.pattern != "step" or np.count_nonzero(has_arrived) <= np.count_nonzero(is_off):
        return move, 0
    # An event names only channels that are off after it.
    is_off &= (move.unusual > 0) | (frame.singles[at.IS_OFF] > 0)
    if not is_off.any():
        return move, 0
    expected = own.doubles[mode].copy()
    unusual = np.minimum(_scores(own, move.after)[mode], MOST_SEVERE) * is_off
    value, usual = sentences.with_distinct_digits(
        move.after[unusual.argmax()], expected[unusual.argmax()]
    )
    deed = f"is {value}, where about {usual} is usual in this mode"
    return move._replace(unusual=unusual, expected=expected, deed=deed), 0


def on_restart(own: Part, frame: Part, regime: Regime) -> None:
    head = own.head
    if not head.visits.any():
        # Until its first alarm, the key has been in its first mode.
        sizes = frame.singles.astype(np.float64)
        noises = _usable(np.maximum(sizes[at.MOVE], sizes[at.SWING]), regime.before)
        _count_visit(own, frame, regime.before, noises * (sizes[at.READINGS] > tuning.HOLD_OFF))
    if head.settled >= 0 and _scores(own, regime.level)[head.settled].max() > tuning.STANDS_OUT:
        head.settled = -1


def on_calm(own: Part, frame: Part, _: bool) -> None:
    _count_visit(own, frame, *_measure(at.newest(frame, tuning.HOLD_OFF + at.BLOCK), frame))


def _measure(rows: Floats, frame: Part) -> tuple[Floats, Floats]:
    """The levels and noises. The noises allow for a channel that is still moving to its level."""
    filled, levels = with_gaps_filled(rows), median(rows, frame.doubles[at.SMOOTH])
    away, half = despiked(filled) - levels, len(rows) // 2
    older, newer = away[:half].mean(axis=0), away[half:].mean(axis=0)
    noises = np.maximum(usual_move(filled), 1.5 * np.abs(newer - older))
    noises = np.maximum(noises, np.abs(away).max(axis=0) / tuning.STANDS_OUT)
    return levels, _usable(noises, levels) * ~np.isnan(rows).all(axis=0)


def _usable(noises: Floats, levels: Floats) -> Floats:
    """Even a constant gets a noise, since 0 marks a channel that has no level."""
    return np.clip(np.maximum(noises, 1e-7 * np.abs(levels)), 1 / at.LARGEST, at.LARGEST)


def _count_visit(own: Part, frame: Part, levels: Floats, noises: Floats) -> None:
    head, known = own.head, own.singles
    misses = np.where(head.visits > 0, _scores(own, levels, noises).max(axis=1), np.inf)
    mode = int(misses.argmin())
    if misses[mode] > tuning.STANDS_OUT:
        # A new mode replaces the one with the fewest recent visits.
        mode = int(
            np.argmin(head.visits * np.exp((head.visited - frame.head.count) / tuning.BAND_LIFE))
        )
        head.visits[mode], head.settled = 0, -1
    if mode != head.settled:
        head.visits[mode] += 1
        share = np.where(known[mode] > 0, 1 / min(head.visits[mode], tuning.WELL_VISITED), 1.0)
        shift = np.where(share < 1, levels - own.doubles[mode], 0.0)
        own.doubles[mode] = np.where(share < 1, own.doubles[mode] + share * shift, levels)
        known[mode] += share * (np.minimum(np.hypot(noises, shift), at.LARGEST) - known[mode])
    head.settled, head.visited[mode] = mode, frame.head.count


SCORER = Scorer("modes", STATE, take, at.BLOCK, on_restart=on_restart, on_calm=on_calm)
