"""Decides on the alarms of scorers that count records: `missing`, `categories`, `neighbours`."""

from gsr_core.adaptive import hold_off
from gsr_core.adaptive.conditions import shares
from gsr_core.adaptive.description import Report, Test
from gsr_core.adaptive.filters import undoes_a_share
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.ledger import OpenEvent, Suppressed
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorer import Scorer
from gsr_core.moves import severity_of


def raising_scorer(key: Key) -> tuple[Scorer, Part] | None:
    """The first of these scorers that has an alarm, with its state."""
    for scorer, own in key.scorers:
        if scorer.share_test and own.head.evidence.score >= 1:
            return scorer, own
    return None


def judge(key: Key, scorer: Scorer, own: Part) -> Report | None:
    assert scorer.share_test
    evidence = own.head.evidence
    test = Test(scorer.name, int(evidence.window), evidence.statistic, evidence.threshold)
    share_move = scorer.share_test.measure(own, key.frame)
    evidence.score = 0.0
    if not len(share_move.channels):  # The channel has been dropped since its test.
        return None

    is_return = undoes_a_share(key, share_move)
    scorer.share_test.on_judged(own, key.frame, share_move, not is_return)
    if is_return:
        time, channel = float(key.frame.head.time), int(share_move.channels[0])
        key.ledger.note(Suppressed(key.count, time, "return", scorer.name, channel))
        return None

    move = share_move.as_move(key.memory.dimension)
    severity = severity_of(move.unusual)
    channels = shares.go_off(key.conditions, share_move)
    key.note_event(OpenEvent(key.count, move.kind, severity, channels), move.age)
    if move.pattern == "novel":  # The other scorers may be about to raise the same change.
        hold_off.begin_for_all(key)
    return Report(move, test, severity)
