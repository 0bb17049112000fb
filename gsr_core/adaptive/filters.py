"""The only reasons for which an alarm raises no event. Each suppression is counted by name.

A filter reads the alarm and the key's state, and changes neither. The first that objects decides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import alarms, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.alarm import BAND, Alarm
from gsr_core.adaptive.scorers import calendar
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.shocks import is_a_shock
from gsr_core.moves import severity_of

_PLAIN_MOVES = ("step", "spike", "spread", "apart")  # The others rest on tests of their own.


class Filter(NamedTuple):
    name: str
    suppresses: Callable[[Alarm], bool]
    applies_to_band: bool = False
    excuse: Callable[[Alarm], int] = lambda _: 0
    """If not 0: the alarm is reported after all, if it still stands after so many readings."""


def _lacks_support(alarm: Alarm) -> bool:
    """The ratios raised it, on a key that does not fit their model, and the precedents disagree."""
    return alarm.lacks_support


def _is_a_return(alarm: Alarm) -> bool:
    """Its channels are on their way back to their baselines."""
    return not alarm.news.unusual.any() and bool(alarm.known.is_returning[alarm.move.leader])


def _is_ongoing(alarm: Alarm) -> bool:
    """Its channels are off already, and have not moved clearly further."""
    return bool(alarm.move.unusual.any() and not alarm.news.unusual.any())


def _keeps_a_schedule(alarm: Alarm) -> bool:
    """Most of the move, and all that is gross in it, has often come at this period."""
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
    """Its channels have come to where the calendar has them at this time."""
    if not alarm.key.memory.has(calendar.STATE):
        return False
    own, frame = alarm.key.memory.part(calendar.STATE), alarm.key.frame
    return calendar.predicts(own, frame, alarm.recent, alarm.news)


def _is_faint(alarm: Alarm) -> bool:
    """The rows show no move, or a very slight one on a key that does not fit the model."""
    is_trusted = alarms.is_model_trusted(alarm.key.alarms.head)
    is_exempt = is_trusted or alarm.news.pattern not in _PLAIN_MOVES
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


def _is_a_shock(alarm: Alarm) -> bool:
    """It is one jolt to smooth channels with heavy tails, and dies away as their model says."""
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
    Filter("routine", _keeps_a_schedule, applies_to_band=True, excuse=_twice_its_usual_length),
    Filter("predicted", _is_predicted),
    Filter("faint", _is_faint),
    Filter("gaps", _comes_with_gaps),
    Filter("shock", _is_a_shock, excuse=lambda _: tuning.HOLD_OFF),
)


def first_objection(alarm: Alarm) -> Filter | None:
    applying = (each for each in FILTERS if each.applies_to_band or alarm.raised_by != BAND)
    return next((each for each in applying if each.suppresses(alarm)), None)
