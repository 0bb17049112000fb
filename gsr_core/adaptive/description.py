"""Puts a transition into words and figures, after it has been decided. It changes nothing."""

from typing import NamedTuple

import numpy as np

from gsr_core import explain, sentences
from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.ledger import OpenEvent
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorers import modes
from gsr_core.change import Pattern
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.medians import median, middle
from gsr_core.moves import MOST_SEVERE, severity_of, with_gaps_filled

_NEAR_ROWS, _NEWEST_ROWS = 5, 3
_SIZES_IN_A_BAND = 5  # for Gaussian noise
_ROUNDING = 1e-12  # A size below this share of a move is that of rounding errors.


class Test(NamedTuple):
    """What raised an event."""

    raised_by: str
    window: int
    statistic: float
    threshold: float


class Report(NamedTuple):
    move: Move
    test: Test
    severity: float
    seen_before: int = 0
    follows: int | None = None
    """The count of the record that raised the event which this one closes or eases."""


def of_alarm(move: Move, recent: Recent, test: Test, memory: Memory) -> Report:
    frame = memory.part(at.STATE)
    if move.pattern == "step" and move.age < len(recent.rows) - 1:
        move = _with_levels_of_rows(move, recent)
    move = move._replace(
        unusual=_with_idle_channels_scaled(move, recent, memory.part(states.STATE))
    )
    seen_before = 0
    if move.kind == "mean" and not move.lasted:
        move, seen_before = modes.in_known_terms(memory.part(modes.STATE), frame, move)
    return Report(move, test, severity_of(move.unusual), seen_before)


def _with_levels_of_rows(move: Move, recent: Recent) -> Move:
    """Quote levels that the rows on either side have: of the candidates, the nearest to those that
    were measured. They differ where the rows are on a slope, or ragged."""
    split = len(recent.rows) - 1 - move.age
    old, new = recent.rows[:split], recent.rows[split:][: move.lasted or None]
    before = _nearest_centre(move.before, old[-_NEAR_ROWS:], old[-tuning.HOLD_OFF :])
    after = _nearest_centre(move.after, new, new if move.lasted else new[-_NEWEST_ROWS:])
    # If the raw rows end just before the start, the measured level is the better one.
    has_few = split < _NEAR_ROWS or (not move.is_diffuse and 0 < at.RECENT - move.age <= _NEAR_ROWS)
    return move._replace(before=move.before if has_few else before, after=after)


def _nearest_centre(level: Floats, *stretches: Floats) -> Floats:
    """For each channel, the mean or median of one of these stretches that is nearest to `level`."""
    centres = []
    for rows in stretches:
        centre, present = median(rows, level), ~np.isnan(rows)
        offset = np.nansum(rows - centre, axis=0) / np.maximum(present.sum(axis=0), 1)
        centres += [centre, centre + offset]
    nearest = np.abs(np.array(centres) - level).argmin(axis=0)
    return np.asarray(np.array(centres)[nearest, np.arange(len(level))])


def _with_idle_channels_scaled(move: Move, recent: Recent, bands: Part) -> Floats:
    """A channel that had never moved has no noise to count its move in. It counts one, and one more
    for each doubling: 1.4 from 3 to 4, and 10 from 0 to 500. One that falls to 0 has stopped."""
    size = np.abs(move.after - move.before)
    width = bands.doubles[states.HIGH] - bands.doubles[states.LOW]
    has_no_size = (recent.size <= _ROUNDING * size) & (move.unusual > 0)
    # One that is back from a long gap has lost its size, but not its band.
    by_band = np.minimum(_SIZES_IN_A_BAND * size / (width + 1e-300), MOST_SEVERE)
    has_band = has_no_size & (width > _ROUNDING * size)
    move = move._replace(unusual=np.where(has_band, by_band, move.unusual))

    is_idle = (has_no_size & ~has_band) | (width == 0)
    is_idle |= bands.doubles[states.OLDER_BAND] == bands.doubles[states.OLDER_BAND + 1]
    is_idle &= (move.unusual > 0) & (move.pattern != "stuck")
    if not is_idle.any():
        return move.unusual
    if move.kind == "variance":  # From 0 to about 500 is more than its noise says.
        size = np.maximum(size, np.abs(middle(recent.filled[-move.age - 1 :]) - recent.filled[0]))
    smaller = np.minimum(np.abs(move.before), np.abs(move.after))
    scaled = 1 + np.log2(1 + size / np.where(smaller > _ROUNDING * size, smaller, 1))
    has_stopped = (move.kind == "mean") & (move.after == 0)
    scaled = np.where(has_stopped, np.maximum(scaled, explain.STUCK_SEVERITY), scaled)
    return np.where(is_idle, scaled, move.unusual)


def of_ending(ended: Records, has_settled: Mask, event: OpenEvent | None, memory: Memory) -> Report:
    """For conditions that have just ended. `event` is theirs, unless they had settled before."""
    frame, bands = memory.part(at.STATE), memory.part(states.STATE)
    is_closed = event is not None and not event.channels
    pattern: Pattern = "eased"
    if event and is_closed:
        pattern = "settled" if event.has_settled else "recovered"

    first = int(np.argmax(np.abs(ended["shift"]) * _gains(ended, frame)))
    leader, is_settling = ended[first], bool(has_settled[first])
    move = _move_of(ended, leader, is_settling, frame, bands)._replace(pattern=pattern)
    top = move.leader
    move = move._replace(
        deed=sentences.ending(move.kind, move.before[top], move.after[top], is_settling)
    )

    if leader["signal"] == states.MAGNITUDE:
        move = move._replace(
            deed="has stayed apart from the others" if is_settling else "follows the others again"
        )

    if is_settling:
        test = Test("settling", int(leader["age"]), leader["age"], leader["age"])
    else:
        near_for = int(leader["near_for"])
        test = Test("recovery", near_for, near_for, min(near_for, tuning.PERSISTENCE))
    seen_before = modes.visits_here(memory.part(modes.STATE), frame, move.age)
    if event is None:
        return Report(move, test, severity_of(move.unusual), seen_before)
    return Report(move, test, event.severity, seen_before, event.count)


def _gains(ended: Records, frame: Part) -> Floats:
    """What makes their shifts comparable. A condition of the whole key comes last."""
    size = np.maximum(at.usual_sizes(frame)[ended["channel"]], np.abs(ended["shift"]) / MOST_SEVERE)
    return np.asarray((ended["channel"] != states.WHOLE_KEY) / (size + 1e-300))


def _move_of(ended: Records, leader: Records, is_settling: bool, frame: Part, bands: Part) -> Move:
    """From the signal's level while off to its level now, or from its baseline if it settles."""
    rows, is_level = at.newest(frame), leader["signal"] == states.LEVEL
    filled = with_gaps_filled(rows)
    age = 0 if is_settling else _age_of_return(leader, filled, frame, bands)
    count = at.RECENT if is_settling else min(max(age + 1, 2), at.RECENT)
    older = slice(0, max(at.RECENT - count, _NEAR_ROWS))
    if is_level:
        after = median(rows[-count:], frame.doubles[at.SMOOTH])
        before = median(rows[older], after)
    else:
        before, after = (
            (filled[side] - filled[-1]).std(axis=0, ddof=1) for side in (older, slice(-count, None))
        )

    own = ended[(ended["signal"] == leader["signal"]) & (ended["projection"] < 0)]
    own = own[own["channel"] != states.WHOLE_KEY]
    before[own["channel"]] = own["before" if is_settling else "after"]

    distance = np.abs(after - before)
    unusual = distance / np.maximum(at.usual_sizes(frame), distance / MOST_SEVERE + 1e-300)
    if leader["channel"] != states.WHOLE_KEY:
        is_ended = np.isin(np.arange(len(after)), ended["channel"])
        unusual = np.maximum(unusual, 1 / MOST_SEVERE) * is_ended
    return Move("recovered", "mean" if is_level else "variance", age, before, after, unusual)


def _age_of_return(condition: Records, filled: Floats, frame: Part, bands: Part) -> int:
    """The records since the signal came most of the way back."""
    values = (
        np.abs(np.diff(filled, axis=0, prepend=filled[:1]))
        if condition["signal"] == states.NOISE
        else filled
    )
    if condition["projection"] >= 0:
        values = values @ bands.singles[states.WEIGHTS + condition["projection"]]
    else:
        values = values[:, condition["channel"]]
    if condition["signal"] == states.MAGNITUDE:
        values = np.abs(values - condition["centre"])
    way = np.clip((values - condition["baseline"]) / (condition["shift"] or 1.0), -1, 2)
    # A signal scatters least on the side where the channel is steadier.
    was_steadier = condition["signal"] == states.NOISE and condition["shift"] < 0
    divide = 1 - tuning.NEAR_SHARE / 2 if was_steadier else tuning.NEAR_SHARE
    age = int(np.cumsum(divide - way[::-1]).argmax())
    # If that was before these rows, it is known from how long the average takes to decay.
    share = min(condition["limit"] / (abs(condition["shift"]) or 1.0), tuning.NEAR_SHARE) or 1.0
    by_average = int(condition["near_for"] - np.log(share) / max(condition["rate"], 1e-6))
    return (
        age
        if 0 < age < len(way) - 1
        else min(by_average, int(frame.head.count - condition["began"]))
    )
