"""The only reasons for which an alarm raises no event. Each suppression is counted by name.

A filter reads the alarm and the key's state, and changes neither. The first that objects decides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import alarms, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.alarm import Alarm
from gsr_core.adaptive.conditions import shares
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.measuring import sessions, skewed
from gsr_core.adaptive.measuring.share import ShareMove
from gsr_core.adaptive.scorers import calendar, neighbours
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.shocks import is_a_shock
from gsr_core.moves import severity_of

_PLAIN_MOVES = ("step", "spike", "spread", "apart")  # The other patterns have tests of their own.


class Filter(NamedTuple):
    name: str
    suppresses: Callable[[Alarm], bool]
    applies_to_band: bool = False
    grace: Callable[[Alarm], int] = lambda _: 0
    """A grace period, or 0 for none.

    An alarm that still stands after so many readings is reported after all.
    """
    is_provisional: bool = False
    """If so, no hold-off begins, and the scorers raise the alarm again if the move lasts."""


def _lacks_support(alarm: Alarm) -> bool:
    """The ratios raised it, the key does not fit their noise model, and the precedents disagree."""
    return alarm.lacks_support


def _is_a_session(alarm: Alarm) -> bool:
    """With `neighbours`: the alarm would vanish if each run of similar records counted once."""
    key = alarm.key
    if not key.memory.has(neighbours.STATE):
        return False
    own, moved = key.memory.part(neighbours.STATE), alarm.move.age + 1
    if own.head.kept < 2 * moved:
        return False
    records = neighbours.newest(own, moved + sessions.RECORDS_BEFORE)
    # Only retries may delay a band's alarm, and only within its guaranteed delay.
    if not alarm.is_by_a_scorer:
        repeats = np.all(records[-moved:] == records[-moved // 2], axis=1).sum()
        return bool(moved < tuning.HOLD_OFF - 2 and repeats >= moved - 2)
    # The ratios' thresholds assume noise, which has no kinds of record that could come in runs.
    if alarm.raised_by == "ratios" and alarm.move.is_diffuse and moved < sessions.SHORTEST_CHANGE:
        return True
    window = int(key.alarms.head.strongest.window) + tuning.PERSISTENCE
    return sessions.is_due_to_sessions(records, neighbours.session_radius(own), moved, window)


def _is_a_return(alarm: Alarm) -> bool:
    """Its channels are on their way back to their baselines."""
    return not alarm.news.unusual.any() and bool(alarm.known.is_returning[alarm.move.leader])


def _is_ongoing(alarm: Alarm) -> bool:
    """Its channels are off already, and have not moved clearly further."""
    return bool(alarm.move.unusual.any() and not alarm.news.unusual.any())


def _keeps_a_schedule(alarm: Alarm) -> bool:
    """Most of the move, and every very large part of it, has often recurred at this period."""
    if alarm.news.kind != "mean":
        return False
    unusual, is_usual = alarm.news.unusual, alarm.usual_lengths > 0
    is_gross = unusual >= max(unusual.max() / 3, tuning.GROSS)
    is_gross |= alarm.key.conditions.far_channels()
    is_mostly_usual = severity_of(unusual * ~is_usual) < severity_of(unusual * is_usual)
    return bool(is_mostly_usual and is_usual[is_gross].all())


def _twice_its_usual_length(alarm: Alarm) -> int:
    return int(2 * alarm.usual_lengths.max()) + tuning.HOLD_OFF


def _is_predicted(alarm: Alarm) -> bool:
    """Its channels have moved to the levels that the calendar expects at this time."""
    if not alarm.key.memory.has(calendar.STATE):
        return False
    own, frame = alarm.key.memory.part(calendar.STATE), alarm.key.frame
    return calendar.predicts(own, frame, alarm.recent, alarm.news)


def _is_faint(alarm: Alarm) -> bool:
    """The rows show no move, or a very slight one on a key that does not fit the noise model."""
    is_trusted = alarms.is_model_trusted(alarm.key.alarms.head)
    is_exempt = is_trusted or alarm.news.pattern not in _PLAIN_MOVES
    # In a wide record, a change of many channels may show only slightly in any one.
    is_exempt |= bool(alarm.key.frame.head.takes_records) and alarm.raised_by == "shared"
    move, severity = alarm.news, severity_of(alarm.news.unusual)
    # A step may be small beside a channel's daily swing, and yet be far beyond its noise.
    step = abs(move.after - move.before)[move.leader] * (move.kind == "mean")
    is_exempt |= bool(step > 2 * tuning.GROSS * alarm.recent.noise[move.leader])
    return severity == 0 or (severity < tuning.FAINT and not is_exempt)


def _comes_with_gaps(alarm: Alarm) -> bool:
    """It is a faint move of many channels, just as many values have gone missing or come back."""
    if not alarm.news.is_diffuse or alarm.news.unusual.max() >= tuning.STANDS_OUT:
        return False
    frame = alarm.key.frame
    now = np.isnan(at.newest(frame, tuning.PERSISTENCE)).mean()
    return bool(abs(now - frame.singles[at.ABSENCE].mean()) > tuning.GAP_SHARE)


def _is_a_chance_rise(alarm: Alarm) -> bool:
    """Its channels are skewed, and on a logarithmic scale their rise is within chance."""
    move, rows = alarm.news, alarm.recent.rows
    if move.pattern not in ("step", "spread") or move.is_diffuse or alarm.recent.counts_spikes:
        return False
    quantile = float(alarm.key.frame.head.quantile)
    main = np.flatnonzero(move.unusual >= move.unusual.max() / 3).tolist()
    return all(skewed.is_a_chance_rise(rows[:, c], move.age + 1, quantile) for c in main)


def _is_a_shock(alarm: Alarm) -> bool:
    """One large innovation in smooth, heavy-tailed channels, which decays as an AR(1) does."""
    if alarm.key.alarms.head.fits_model or alarm.recent.counts_spikes:
        return False
    if alarm.news.pattern not in _PLAIN_MOVES:
        return False
    unusual, phi = alarm.news.unusual, alarm.key.memory.part(ratios.STATE).singles[ratios.PHI]
    main = np.flatnonzero(unusual >= unusual.max() / 3).tolist()
    is_off = alarm.key.frame.singles[at.IS_OFF]
    return not is_off[main].any() and all(is_a_shock(alarm.recent, c, float(phi[c])) for c in main)


FILTERS = (
    Filter("veto", _lacks_support),
    Filter("return", _is_a_return, applies_to_band=True),
    Filter("ongoing", _is_ongoing, applies_to_band=True),
    Filter("session", _is_a_session, applies_to_band=True, is_provisional=True),
    Filter("routine", _keeps_a_schedule, applies_to_band=True, grace=_twice_its_usual_length),
    Filter("predicted", _is_predicted),
    Filter("faint", _is_faint),
    Filter("gaps", _comes_with_gaps),
    Filter("skew", _is_a_chance_rise, is_provisional=True),
    Filter("shock", _is_a_shock, grace=lambda _: tuning.HOLD_OFF),
)


def first_objection(alarm: Alarm) -> Filter | None:
    applying = (each for each in FILTERS if each.applies_to_band or alarm.is_by_a_scorer)
    return next((each for each in applying if each.suppresses(alarm)), None)


def undoes_a_share(key: Key, move: ShareMove) -> bool:
    """The filter `return`, for a category whose shares move back towards their baseline."""
    is_own = shares.of_pattern(key.conditions, move.pattern, int(move.channels[0]))
    is_remembered = is_own & (key.conditions.records["status"] != states.RECOVERED)
    return move.is_towards_baseline and bool(is_remembered.any())
