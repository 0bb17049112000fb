"""What happens, in order, at a record at which the compiled scan has stopped.

1. If a hold-off ends, the scorers restart from the present levels.
2. Conditions that are over end, and their events are closed.
3. An alarm is measured and filtered. Unless it is suppressed, its channels go off.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import (
    alarms,
    closing,
    description,
    hold_off,
    newcomers,
    schedules,
    share_alarms,
    tuning,
    whole_records,
)
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.alarm import BAND, REFERENCE, Alarm
from gsr_core.adaptive.conditions import ending, opening
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.description import Report, Test
from gsr_core.adaptive.filters import Filter, first_objection
from gsr_core.adaptive.key import Key
from gsr_core.adaptive.ledger import OpenEvent, Suppressed
from gsr_core.adaptive.measuring import far, locating
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.compiled import Records


class Decided(NamedTuple):
    report: Report
    off: list[int]
    """The channels that are off after it."""


def decide(key: Key) -> list[Decided]:
    first_move = _run_timers(key)
    reports, overdue = [], key.conditions.records[:0]
    if key.bands.head.is_due and len(key.conditions.records):
        endings = ending.end_what_is_due(key.conditions)
        reports, overdue = closing.close(key, endings), endings.overdue
    # Overdue channels count as off only from their own event on.
    off = [c for c in key.conditions.off() if c not in overdue["channel"]] if reports else []
    decided = [Decided(report, off) for report in reports]

    # A record raises at most one alarm. A second one waits for the next record.
    report = None
    if len(overdue):
        report = _report_overdue(key, overdue)
    elif first_move and first_move.unusual.any():
        distances = first_move.unusual[first_move.unusual > 0]
        test = Test(
            REFERENCE, first_move.age + 1, distances.max(), min(*distances, tuning.STANDS_OUT)
        )
        report = _judge(key, Alarm(key, REFERENCE, lambda _: first_move), test)
    elif key.bands.head.is_far and key.conditions.far_channels().any():
        report = _judge_band_alarm(key)
    elif key.alarms.head.strongest.score >= 1:
        raised = share_alarms.raising_scorer(key)
        report = share_alarms.judge(key, *raised) if raised else _judge_scorer_alarm(key)
    return [*decided, Decided(report, key.conditions.off())] if report else decided


def _run_timers(key: Key) -> Move | None:
    """At the end of the first hold-off after a reference sample, returns the move from that."""
    calm = key.frame.head.calm if key.alarms.head.has_held_off else 0
    if calm == tuning.HOLD_OFF and key.ledger.usual_levels:
        first_move = newcomers.first_move(key.frame, key.ledger.usual_levels)
        key.ledger.usual_levels = []
        hold_off.end(key, first_move.before)
        return first_move
    if calm == tuning.HOLD_OFF:
        hold_off.end(key)
    elif calm == tuning.LASTING:
        has_lasted = any(event.count == key.count - calm for event in key.ledger.events)
        for scorer, own in key.scorers:
            scorer.on_calm(own, key.frame, has_lasted)
    return None


def _judge_band_alarm(key: Key) -> Report | None:
    far_for, far_rows = key.bands.singles[states.FAR_FOR : states.FAR_ROWS + 1]
    # A channel that is back from a long gap has no long-run average, but still has its band.
    middles = key.bands.doubles[states.LOW : states.HIGH + 1].mean(axis=0)
    has_average = (key.frame.singles[at.LEVEL_GAIN] > 0) | np.isnan(middles)
    usual = np.where(has_average, key.frame.doubles[at.CENTRE], middles)

    def measure(recent: Recent) -> Move:
        baselines = key.conditions.channel_baselines(usual)
        return far.far_move(recent, key.frame, far_for, far_rows, baselines)

    readings = int(far_for.max())
    return _judge(
        key, Alarm(key, BAND, measure), Test(BAND, readings, readings, tuning.PERSISTENCE)
    )


def _judge_scorer_alarm(key: Key) -> Report | None:
    head = key.alarms.head
    evidence, raiser = head.strongest, SCORERS[head.scorer]
    if raiser.share_test:  # A condition that ended at this record has withdrawn the alarm.
        return None

    def measure(recent: Recent) -> Move:
        window = max(int(evidence.window), tuning.HOLD_OFF) + int(head.waited)
        has_unexplained = key.alarms.singles[alarms.IS_UNEXPLAINED].any()
        if has_unexplained and key.frame.head.calm < len(recent.rows):
            window = len(recent.rows) - at.BLOCK  # It may have begun in the hold-off.
        move = locating.find(recent, min(window, len(recent.rows)), int(evidence.channel))
        for scorer, own in key.scorers:
            move = scorer.refine(own, key.frame, recent, move, scorer is raiser)
        return move

    alarm = Alarm(key, raiser.name, measure)
    may_wait = not alarm.lacks_support and head.waited < tuning.PERSISTENCE
    if may_wait and alarm.move.is_under_way:
        head.waited += 1
        return None
    test = Test(raiser.name, int(evidence.window), evidence.statistic, evidence.threshold)
    return _judge(key, alarm, test)


def _judge(key: Key, alarm: Alarm, test: Test) -> Report | None:
    objection = first_objection(alarm)
    if objection:
        _count_suppression(key, alarm, objection)
    if alarm.lacks_support:  # The scorers continue, since support may still come.
        return None
    if objection and objection.is_provisional:
        key.alarms.head.waited = 0
        key.alarms.head.paused_until = key.count + tuning.PROVISIONAL_PAUSE
        return None
    report = None if objection else description.of_alarm(key, alarm.news, alarm.recent, test)
    hold_off.begin(key, alarm.recent, alarm.move, alarm.explained)
    if alarm.move.lasted:
        _count_burst(key, alarm, was_reported=not objection)
        return report

    if report:
        _open_event(key, alarm, report.severity)
    elif objection and (readings := objection.grace(alarm)):
        grace = opening.GracePeriod(readings, objection.applies_to_band)
        opening.go_off(key.conditions, alarm.news, alarm.recent, grace)
    opening.absorb_far_channels(key.conditions)
    return report


def _open_event(key: Key, alarm: Alarm, severity: float) -> None:
    move = alarm.news
    recent = whole_records.replace_earlier_shifts(key, alarm.recent, move)
    channels = opening.go_off(key.conditions, move, recent)
    key.note_event(OpenEvent(key.count, move.kind, severity, channels, alarm.is_slight), move.age)
    is_off = key.mask_of(channels)
    for scorer, own in key.scorers:
        scorer.on_off(own, key.frame, is_off, move.age)


def _count_suppression(key: Key, alarm: Alarm, objection: Filter) -> None:
    channel, time = -1 if alarm.lacks_support else alarm.move.leader, float(key.frame.head.time)
    key.ledger.note(Suppressed(key.count, time, objection.name, alarm.raised_by, channel))


def _count_burst(key: Key, alarm: Alarm, was_reported: bool) -> None:
    """A move that is already over may be a run of a scheduled job, or a false alarm."""
    move = alarm.news
    shifts = (move.after - move.before) * (move.kind == "mean")
    shifts *= (move.unusual > 0) | (np.abs(alarm.recent.in_sizes(shifts)) > tuning.STEP_FROM)
    schedules.count_run(key.memory.part(schedules.STATE), shifts, alarm.start, move.lasted)
    key.alarms.head.false_alarms += was_reported and alarm.is_slight


def _report_overdue(key: Key, overdue: Records) -> Report:
    """Report conditions that were suppressed as brief, but have lasted."""
    recent, age = key.recent(), key.count - int(overdue["began"].min())
    baselines = key.conditions.channel_baselines(np.full(key.memory.dimension, np.nan))
    move = far.standing_move(recent, baselines, key.conditions.level_shifts(overdue), age)
    test = Test("aftermath", age, age, min(age, overdue["deadline"].max()))
    report = description.of_alarm(key, move, recent, test)
    channels = sorted({*overdue["channel"].tolist()})
    key.note_event(OpenEvent(key.count, move.kind, report.severity, channels), age)
    return report
