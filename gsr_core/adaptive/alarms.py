"""Chooses the strongest of the scorers' scores at each record, and says when to decide on it.

The ratios' thresholds rest on a model of the noise. Where the key does not fit that model, their
alarm needs the support of the precedents. One that lacks it is still handed on, for the filter
`veto` to count, but only once in a hold-off's length.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Schema
from gsr_core.adaptive.scorer import EVIDENCE, LAW_FAILS, LAW_HOLDS
from gsr_core.compiled import Record, kernel

STATE = Schema(
    "alarms",
    [
        ("strongest", EVIDENCE),  # at this record, or the one that is waiting
        ("scorer", "<i8"),  # its place in `SCORERS`
        ("lacks_support", "<i8"),
        ("waited", "<i8"),  # records for which it has waited to show its shape
        ("doubted", EVIDENCE),  # the one that needs support
        ("doubted_scorer", "<i8"),
        ("next_veto", "<i8"),  # the count from which an unsupported alarm is handed on again
        ("support", "<f8"),  # the most that a scorer has given lately
        ("fits_model", "<i8"),  # whether the key's noise looks as the ratios assume
        ("false_alarms", "<f8"),  # slight events that were soon over, fading
        ("promised", "<f8"),  # what the promised false alarms would add up to there
        ("has_held_off", "<i8"),  # whether any hold-off has begun
        ("paused_until", "<i8"),  # the count up to which no alarm is raised, but scorers go on
    ],
)
BEFORE = STATE.doubles("before")  # the levels before the last alarm
IS_NAMED = STATE.singles("is_named")  # 1 for the channels that it was about
IS_UNEXPLAINED = STATE.singles("is_unexplained")  # 1 if it has moved since, with no alarm yet


@kernel
def begin(own: Record) -> None:
    own.doubted.score, own.fits_model, own.lacks_support = 0.0, False, False
    own.strongest.score = np.inf if own.waited else 0.0
    own.support *= 1 - 1 / tuning.SUPPORT_ROWS
    is_negligible = own.false_alarms < 1e-6  # Denormal numbers are slow.
    own.false_alarms *= 0.0 if is_negligible else 1 - 1 / tuning.DOUBT_ROWS


@kernel
def is_model_trusted(own: Record) -> bool:
    return bool(own.fits_model and own.false_alarms <= own.promised)


@kernel
def compare(own: Record, evidence: Record, scorer: int) -> None:
    own.support = max(own.support, min(evidence.support, tuning.MOST_SUPPORT))
    own.fits_model |= evidence.law == LAW_HOLDS
    if own.fits_model and evidence.lawful_score:
        evidence.score = min(evidence.score, evidence.lawful_score)
    if evidence.law == LAW_FAILS or (evidence.law == LAW_HOLDS and not is_model_trusted(own)):
        own.doubted_scorer = scorer
        _copy(evidence, own.doubted)
    elif evidence.score > own.strongest.score:
        own.scorer = scorer
        _copy(evidence, own.strongest)


@kernel
def _copy(source: Record, target: Record) -> None:
    target.score = source.score
    target.statistic = source.statistic
    target.threshold = source.threshold
    target.window = source.window
    target.channel = source.channel


@kernel
def conclude(own: Record, frame: Record) -> tuple[float, bool]:
    """The newest record's score, or NaN if it is not tested, and whether a decision is due."""
    is_timer_due = own.has_held_off and frame.calm in (tuning.HOLD_OFF, tuning.LASTING)
    is_due = bool(is_timer_due or frame.is_day_old)
    if frame.calm <= tuning.HOLD_OFF or frame.count <= max(frame.muted_until, own.paused_until):
        own.strongest.score = 0.0
        return np.nan, is_due
    if own.doubted.score >= 1 and own.support < 1:
        own.lacks_support = own.strongest.score < 1 and frame.count >= own.next_veto
        if own.lacks_support:
            own.next_veto = frame.count + tuning.HOLD_OFF
        else:
            own.doubted.score = own.support
    if own.doubted.score > own.strongest.score:
        own.scorer = own.doubted_scorer
        _copy(own.doubted, own.strongest)
    return own.strongest.score, is_due or own.strongest.score >= 1
