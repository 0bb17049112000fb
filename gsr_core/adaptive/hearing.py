"""The arbiter's state, and the part of its work that is done at every record.

It keeps the strongest case that the views make. A view that rests on a law needs the support of
the precedents once the key has shown that the law does not fit it.
"""

import numpy as np

from gsr_core.adaptive import episodes, tuning
from gsr_core.adaptive.evidence import EVIDENCE, LAW_FAILS, LAW_HOLDS
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Schema
from gsr_core.compiled import Record, kernel

RULES = ("veto", "predicted", "routine", "shock", "faint")
"""Those that can hold an alarm back."""

STATE = Schema(
    "arbiter",
    [
        ("case", EVIDENCE),  # the strongest at this record, or the one that is waiting
        ("raiser", "<i8"),  # its view
        ("suspicion", EVIDENCE),  # the one that needs support
        ("suspecter", "<i8"),
        ("support", "<f8"),  # the most that a view has given lately
        ("is_lawful", "<i8"),  # whether the key's noise looks as the laws assume
        ("doubt", "<f8"),  # slight events that came to nothing, fading
        ("most_doubt", "<f8"),  # what the promised false alarms would add up to
        ("waited", "<i8"),  # records for which an alarm has waited to show its shape
        ("held_back", [(rule, "<i8") for rule in RULES]),
        ("open", episodes.HEAD),
        # The last finding, for when its hold-off ends and when it has had time to last.
        ("pattern", "<i8"),  # -1 before the first
        ("age", "<i8"),  # records from its start to its detection
        ("leader", "<i8"),
        ("is_variance", "<i8"),
        ("was_told", "<i8"),
        ("was_faint", "<i8"),  # whether it was held back for that
        ("was_slight", "<i8"),  # whether chance could have made it
        ("may_be_routine", "<i8"),  # whether it was a move of level, and not yet known to be brief
        ("ends_lasting", "<i8"),  # whether it closed an event that had lasted
    ],
    pattern=-1,
)
HOME = STATE.doubles("home")  # the levels just before it
SPREADS = STATE.singles("spreads")  # the spreads then, which a fault in its hold-off would widen
MOVES = STATE.singles("moves")  # `after` - `before` for the channels that it was about, or 0


@kernel
def begin(own: Record) -> None:
    own.suspicion.score, own.is_lawful = 0.0, False
    own.case.score = np.inf if own.waited else 0.0
    own.support *= 1 - 1 / tuning.SUPPORT_ROWS
    own.doubt = own.doubt * (1 - 1 / tuning.DOUBT_ROWS) if own.doubt > 1e-6 else 0.0


@kernel
def hear(own: Record, evidence: Record, view: int) -> None:
    own.support = max(own.support, min(evidence.support, tuning.MOST_SUPPORT))
    own.is_lawful |= evidence.law == LAW_HOLDS
    if own.is_lawful and evidence.lawful_score:
        evidence.score = min(evidence.score, evidence.lawful_score)
    if evidence.law == LAW_FAILS or (evidence.law == LAW_HOLDS and own.doubt > own.most_doubt):
        own.suspecter = view
        _copy(evidence, own.suspicion)
    elif evidence.score > own.case.score:
        own.raiser = view
        _copy(evidence, own.case)


@kernel
def _copy(source: Record, target: Record) -> None:
    target.score, target.statistic = source.score, source.statistic
    target.threshold, target.window, target.channel = (
        source.threshold,
        source.window,
        source.channel,
    )


@kernel
def weigh(own: Record, frame: Frame) -> tuple[float, bool]:
    """The newest record's score, or NaN if it is not tested, and whether a decision is due."""
    calm, is_over = frame.head.calm, episodes.follow(own.open, frame)
    has_had_event = own.pattern >= 0
    is_due = (has_had_event and calm == tuning.HOLD_OFF) or bool(frame.head.is_day_old)
    if calm <= tuning.HOLD_OFF or frame.head.count <= frame.head.muted_until:
        return np.nan, is_due
    if own.suspicion.score >= 1 and own.support < 1:
        own.held_back.veto += 1
        own.doubt = min(own.doubt + 1 / tuning.HOLD_OFF, 2 * own.most_doubt)
        own.suspicion.score = own.support
    if own.suspicion.score > own.case.score:
        own.raiser = own.suspecter
        _copy(own.suspicion, own.case)
    is_ripe = has_had_event and calm == tuning.LASTING
    return own.case.score, is_due or is_ripe or is_over or own.case.score >= 1
