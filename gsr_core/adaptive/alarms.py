"""Picks the strongest score at each record, and says when an alarm is due for a decision.

The ratios' thresholds assume a noise model. If the key does not fit it, their alarm needs support
from the `precedents` scorer. An unsupported alarm is still passed on, so that the `veto` filter
counts it, but at most once per hold-off length.
"""

import numpy as np

from gsr_core.adaptive import tuning
from gsr_core.adaptive.schema import Schema
from gsr_core.adaptive.scorer import EVIDENCE, LAW_FAILS, LAW_HOLDS
from gsr_core.compiled import Record, kernel

STATE = Schema(
    "alarms",
    [
        ("strongest", EVIDENCE),  # at this record, or of the alarm that is waiting
        ("scorer", "<i8"),  # its place in `SCORERS`
        ("lacks_support", "<i8"),
        # records for which the alarm has waited, so that its shape can be measured
        ("waited", "<i8"),
        ("doubted", EVIDENCE),  # the strongest evidence that needs support
        ("doubted_scorer", "<i8"),
        ("next_veto", "<i8"),  # the record from which an unsupported alarm is passed on again
        ("support", "<f8"),  # the strongest recent support from any scorer
        ("fits_model", "<i8"),  # whether the key's noise looks as the ratios assume
        ("false_alarms", "<f8"),  # a decaying count of slight events that were soon over
        ("promised", "<f8"),  # what that count would be at the promised rate
        ("has_held_off", "<i8"),  # whether any hold-off has begun
        ("paused_until", "<i8"),  # up to this record the scorers run, but raise no alarm
    ],
)
BEFORE = STATE.doubles("before")  # the levels before the last alarm
IS_NAMED = STATE.singles("is_named")  # 1 for the channels that it was about
IS_UNEXPLAINED = STATE.singles("is_unexplained")  # 1 if it has moved since then, with no alarm yet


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
