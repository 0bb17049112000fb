"""The levels at which a key has settled before, each with the noise that it has there.

It tells how familiar the place is that an event has taken the key to, and which channel is not as
it should be there.
"""

from typing import NamedTuple

import numpy as np

from gsr_core import sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.evidence import EVIDENCE, View, offer_channel
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part, Schema
from gsr_core.adaptive.verdict import Verdict
from gsr_core.change import ROUTINE
from gsr_core.compiled import Floats, Mask, Record, kernel, largest, where
from gsr_core.medians import despiked, median, usual_move
from gsr_core.moves import with_gaps_filled

MODES = tuning.MODES

STATE = Schema(
    "modes",
    [
        ("evidence", EVIDENCE),
        ("visits", "<i8", (MODES,)),  # separate times that the key has settled in each
        ("visited", "<i8", (MODES,)),  # the count of the record at which it last did
        ("settled", "<i8"),  # the mode that it is in, or -1
        ("off_for", "<i8"),  # records for which a channel has been off in a well-known mode
        ("heading", "<i8"),  # the one that the last event seemed to take it to, or -1
    ],
    settled=-1,
    heading=-1,
)
LEVELS = STATE.doubles("levels", MODES)
AWAITED = STATE.singles("awaited")  # 1 for the channels that were still on their way there
NOISES = STATE.singles("noises", MODES)  # 0 for a channel that has no level there


@kernel
def take(own: Part, frame: Frame, evidence: Record) -> None:
    if frame.head.count % at.BLOCK == 0:
        _test(own, frame, evidence)


@kernel
def _test(own: Part, frame: Frame, evidence: Record) -> None:
    """In a well-known mode the noise is known too, however wide the channel's range is. A level
    that only wanders off takes its moving average along, and is left to other views."""
    head, scores = own.head, frame.scratch[0]
    mode, evidence.score = head.heading if head.heading >= 0 else head.settled, 0.0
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
        is_tested = (readings > 0) & (noise > 0) & (own.singles[AWAITED, c] == 0)
        scores[c] = where(is_tested, min(away / max(noise, frame.singles[at.MOVE, c]), 1e6), 0.0)
    limit = tuning.OFF_LIMIT * frame.head.rarity
    head.off_for = head.off_for + at.BLOCK if largest(scores) > limit else 0
    if head.off_for >= tuning.HOLD_OFF:
        offer_channel(evidence, scores, limit, at.RECENT + at.BLOCK)


def _scores(own: Part, levels: Floats, noises: Floats | float = 0.0) -> Floats:
    """(modes, channels): how far these levels are from each mode's, in units of its noise."""
    known = own.singles[NOISES:].astype(np.float64)
    return np.asarray(
        (known > 0) * np.abs(levels - own.doubles) / (np.maximum(known, noises) + 1e-300)
    )


class _Arrival(NamedTuple):
    mode: int
    is_off: Mask
    is_awaited: Mask
    """The channels that lie between their old level and the mode's, and may be on their way."""


def _arrival(own: Part, before: Floats, after: Floats, moved: Mask) -> _Arrival | None:
    """The mode that a move leads to. Only a few channels may be on their way, or off."""
    is_there = _scores(own, after) <= tuning.MODE_LIMIT
    # A move within a mode's noise leads nowhere.
    arrived = (is_there & moved & (_scores(own, before) > tuning.MODE_LIMIT)).sum(axis=1)
    if not arrived.any():
        return None
    slack = tuning.MODE_LIMIT * own.singles[NOISES:]
    low, high = np.minimum(before, own.doubles) - slack, np.maximum(before, own.doubles) + slack
    is_awaited = ~is_there & (low <= after) & (after <= high)
    is_off, few = ~is_there & ~is_awaited, _few(len(after))
    fits = (own.head.visits > 0) & (arrived > is_off.sum(axis=1))
    fits &= (is_awaited.sum(axis=1) <= np.minimum(arrived, len(after) // 2)) & (
        is_off.sum(axis=1) <= few * (own.head.visits >= ROUTINE)
    )
    if not fits.any():
        return None
    mode = min(np.flatnonzero(fits).tolist(), key=lambda m: (is_off[m].sum(), is_awaited[m].sum()))
    return _Arrival(mode, is_off[mode], is_awaited[mode])


def _few(d: int) -> int:
    return max(d // 3, int(d > 1))


def explain(own: Part, frame: Part, scene: Scene, plain: Finding, is_mine: bool) -> Finding:
    if plain.lasted or plain.pattern not in ("step", "spread", "drift", "apart", "recovered"):
        return plain
    is_arriving = frame.head.calm < 2 * tuning.LASTING
    mode = own.head.heading if own.head.heading >= 0 else own.head.settled
    if (
        mode >= 0
        and is_arriving
        and plain.pattern != "recovered"
        and _is_catching_up(own, scene, plain, mode)
    ):
        return plain._replace(is_predicted=True)
    if (
        plain.kind != "mean"
        or plain.pattern == "drift"
        or not (found := _arrival(own, plain.before, plain.after, plain.unusual > 0))
    ):
        return plain
    mode, is_off, _ = found
    if is_off.any():
        return plain if plain.pattern == "recovered" else _off(own, mode, plain, is_off)
    return plain._replace(seen_before=int(own.head.visits[mode]))


def _is_catching_up(own: Part, scene: Scene, finding: Finding, mode: int) -> bool:
    """Whether the channels that moved have only come nearer to the mode that the key is in."""
    was, now = (
        _scores(own, median(rows, scene.filled[-1]))[mode]
        for rows in (scene.rows[: at.BLOCK], scene.rows[-at.BLOCK :])
    )
    is_nearer = (now < was) | (now <= tuning.MODE_LIMIT / 2)
    return bool(
        np.all((is_nearer & (own.singles[AWAITED] > 0))[finding.unusual == finding.unusual.max()])
    )


def _off(own: Part, mode: int, plain: Finding, is_off: Mask) -> Finding:
    expected = own.doubles[mode].copy()
    unusual = np.minimum(_scores(own, plain.after)[mode], 1e6) * is_off
    value, usual = sentences.told_apart(plain.after[unusual.argmax()], expected[unusual.argmax()])
    deed = f"is {value}, where about {usual} is usual in this mode"
    return plain._replace(pattern="step", unusual=unusual, expected=expected, deed=deed)


def on_event(own: Part, frame: Part, verdict: Verdict) -> None:
    head = own.head
    if not head.visits.any():
        # Until its first event, the key has been in its first mode.
        sizes = frame.singles.astype(np.float64)
        noises = _usable(np.maximum(sizes[at.MOVE], sizes[at.SWING]), verdict.before)
        _settle(own, frame, verdict.before, noises * (sizes[at.READINGS] > tuning.HOLD_OFF))
    if found := _arrival(own, verdict.before, verdict.level, verdict.moved):
        if verdict.was_told:
            head.heading = -1 if found.is_off.any() else found.mode
            off = np.abs(verdict.level - own.doubles[found.mode])
            own.singles[AWAITED] = verdict.moved & (
                off > tuning.MODE_LIMIT * frame.singles[at.MOVE]
            )
    elif verdict.was_told:
        head.heading, own.singles[AWAITED] = -1, 0
    if head.settled >= 0 and _scores(own, verdict.level)[head.settled].max() > tuning.MODE_LIMIT:
        head.settled = -1


def on_settled(own: Part, frame: Part) -> Finding | None:
    """Count the visit. If it was told as routine and a channel has stopped short, that is news."""
    (levels, noises), mode, finding = _measure(at.newest(frame), frame), own.head.heading, None
    has_modes = np.count_nonzero(own.head.visits >= tuning.WELL_VISITED) >= 2
    if has_modes and mode >= 0 and own.head.visits[mode] >= ROUTINE:
        is_off = (_scores(own, levels, noises)[mode] > tuning.MODE_LIMIT) & (
            own.singles[AWAITED] > 0
        )
        is_known = (_scores(own, levels, noises).max(axis=1) <= tuning.MODE_LIMIT) & (
            own.head.visits >= ROUTINE
        )
        if is_off.any() and not is_known.any():
            plain = Finding(
                "step", "mean", tuning.LASTING, own.doubles[mode].copy(), levels, noises
            )
            finding = _off(own, mode, plain, is_off)
    _settle(own, frame, levels, noises)
    own.head.heading = -1
    return finding


def _measure(rows: Floats, frame: Part) -> tuple[Floats, Floats]:
    """The levels, and noises that allow for a channel that has yet to come to rest."""
    filled, levels = with_gaps_filled(rows), median(rows, frame.doubles[at.SMOOTH])
    away, half = despiked(filled) - levels, len(rows) // 2
    older, newer = away[:half].mean(axis=0), away[half:].mean(axis=0)
    noises = np.maximum(usual_move(filled), 1.5 * np.abs(newer - older))
    noises = np.maximum(noises, np.abs(away).max(axis=0) / tuning.MODE_LIMIT)
    return levels, _usable(noises, levels) * ~np.isnan(rows).all(axis=0)


def _usable(noises: Floats, levels: Floats) -> Floats:
    """Even a constant gets a noise, since 0 marks a channel that has no level."""
    return np.clip(np.maximum(noises, 1e-7 * np.abs(levels)), 1 / at.LARGEST, at.LARGEST)


def _settle(own: Part, frame: Part, levels: Floats, noises: Floats) -> None:
    head, known = own.head, own.singles[NOISES:]
    misses = np.where(head.visits > 0, _scores(own, levels, noises).max(axis=1), np.inf)
    mode = int(misses.argmin())
    if misses[mode] > tuning.MODE_LIMIT:
        # A new mode takes the place of the one that has been least used of late.
        mode = int(
            np.argmin(head.visits * np.exp((head.visited - frame.head.count) / tuning.MODE_LIFE))
        )
        head.visits[mode], head.settled = 0, -1
    if mode != head.settled:
        head.visits[mode] += 1
        share = np.where(known[mode] > 0, 1 / min(head.visits[mode], tuning.MODE_MEMORY), 1.0)
        shift = np.where(share < 1, levels - own.doubles[mode], 0.0)
        own.doubles[mode] = np.where(share < 1, own.doubles[mode] + share * shift, levels)
        known[mode] += share * (np.minimum(np.hypot(noises, shift), at.LARGEST) - known[mode])
    head.settled, head.visited[mode] = mode, frame.head.count


VIEW = View("modes", STATE, take, on_event, on_settled=on_settled, explain=explain)
