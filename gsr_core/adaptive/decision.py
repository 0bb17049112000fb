"""What is done at a record that the scan has stopped at, in order.

1. Conditions that are over end, and close their events.
2. An alarm is measured and filtered. Unless it is suppressed, its channels go off.
3. When the hold-off after an alarm ends, the scorers start again from the present levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import alarms, description, schedules, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.transitions import Conditions, Endings
from gsr_core.adaptive.description import Report, Test
from gsr_core.adaptive.filters import BAND, Alarm, Filter, first_objection
from gsr_core.adaptive.ledger import Ledger, OpenEvent, Suppressed
from gsr_core.adaptive.measuring import locating
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent, recent_of
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.regime import regime_after
from gsr_core.adaptive.schema import Part
from gsr_core.adaptive.scorer import Scorer
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.adaptive.scorers.ratios import state as ratios
from gsr_core.adaptive.scorers.ratios.scorer import cleaned_rows
from gsr_core.compiled import Records
from gsr_core.medians import median


class Decided(NamedTuple):
    report: Report
    off: list[int]
    """The channels that are off after it."""


class Decision:
    """It is made for one record. All that it remembers is in the key's memory and ledger."""

    def __init__(self, memory: Memory, ledger: Ledger, counts_spikes: bool) -> None:
        self._memory, self._ledger, self._counts_spikes = memory, ledger, counts_spikes
        self._frame, self._alarms = memory.part(at.STATE), memory.part(alarms.STATE)
        self._bands = memory.part(states.STATE)
        self._conditions = Conditions(self._bands, self._frame, ledger)
        self._count = int(self._frame.head.count)

    def make(self) -> list[Decided]:
        decided, calm, overdue = [], self._frame.head.calm, None
        if self._alarms.head.has_held_off and calm == tuning.HOLD_OFF:
            self._restart_scorers()
        elif self._alarms.head.has_held_off and calm == tuning.LASTING:
            has_lasted = any(e.count == self._count - calm for e in self._ledger.events)
            for scorer, own in self._scorers():
                scorer.on_calm(own, self._frame, has_lasted)
        if self._bands.head.is_due and len(self._conditions.records):
            endings = self._conditions.end_what_is_due()
            off, overdue = self._conditions.off(), endings.overdue
            decided += [Decided(report, off) for report in self._end(endings, off)]
        if overdue is not None and len(overdue):
            report: Report | None = self._report_overdue(overdue)
        elif self._bands.head.is_far and self._conditions.far_channels().any():
            report = self._judge_band_alarm()
        else:
            report = self._judge_scorer_alarm() if self._alarms.head.strongest.score >= 1 else None
        return [*decided, Decided(report, self._conditions.off())] if report else decided

    def _scorers(self) -> Iterator[tuple[Scorer, Part]]:
        in_use = (scorer for scorer in SCORERS if self._memory.has(scorer.state))
        return ((scorer, self._memory.part(scorer.state)) for scorer in in_use)

    def _recent(self) -> Recent:
        model, calm = self._memory.part(ratios.STATE), int(self._frame.head.calm)
        has_longer_past = self._alarms.singles[alarms.IS_UNEXPLAINED] > 0
        has_longer_past |= self._bands.singles[states.FAR_FOR] > 0
        has_longer_past |= np.arange(len(has_longer_past)) == self._alarms.head.strongest.channel
        if calm <= tuning.HOLD_OFF:  # The ratios have no rows of their own yet.
            older = at.newest(self._frame, max(calm, 2 * at.BLOCK))
        else:
            older = cleaned_rows(model, min(calm, len(model.line) - 1))
        return recent_of(self._frame, older, has_longer_past, self._counts_spikes)

    # Alarms.

    def _judge_band_alarm(self) -> Report | None:
        far_for, far_rows = self._bands.singles[states.FAR_FOR : states.FAR_ROWS + 1]

        def measure(recent: Recent) -> Move:
            middles = self._bands.doubles[states.LOW : states.HIGH + 1].mean(axis=0)
            has_unit = self._frame.singles[at.LEVEL_GAIN] > 0
            usual = np.where(has_unit | np.isnan(middles), self._frame.doubles[at.CENTRE], middles)
            baselines = self._conditions.channel_baselines(usual)
            move = locating.far_move(recent, self._frame, far_for, far_rows, baselines)
            return locating.with_faint_companions(recent, move)

        readings = int(far_for.max())
        alarm = Alarm(BAND, self._memory, self._conditions, self._recent, measure)
        return self._judge(alarm, Test(BAND, readings, readings, tuning.PERSISTENCE))

    def _judge_scorer_alarm(self) -> Report | None:
        head = self._alarms.head
        evidence, raiser = head.strongest, SCORERS[head.scorer]

        def measure(recent: Recent) -> Move:
            window = max(int(evidence.window), tuning.HOLD_OFF) + int(head.waited)
            if (
                self._frame.head.calm < len(recent.rows)
                and self._alarms.singles[alarms.IS_UNEXPLAINED].any()
            ):
                window = len(recent.rows) - at.BLOCK  # It may have begun in the hold-off.
            move = locating.find(recent, min(window, len(recent.rows)), int(evidence.channel))
            for scorer, own in self._scorers():
                move = scorer.refine(own, self._frame, recent, move, scorer is raiser)
            return locating.with_faint_companions(recent, move)

        alarm = Alarm(raiser.name, self._memory, self._conditions, self._recent, measure)
        may_wait = not head.lacks_support and head.waited < tuning.PERSISTENCE
        if may_wait and alarm.move.is_under_way:
            head.waited += 1
            return None
        test = Test(raiser.name, int(evidence.window), evidence.statistic, evidence.threshold)
        return self._judge(alarm, test)

    def _judge(self, alarm: Alarm, test: Test) -> Report | None:
        if objection := first_objection(alarm):
            self._suppress(alarm, objection)
            return None
        move = alarm.news
        self._hold_off(alarm.recent, alarm.move, _covered(alarm))
        if move.lasted:
            self._count_burst(alarm)
            self._alarms.head.false_alarms += move.unusual.max() < tuning.GROSS
        report = self._open(move, alarm.recent, test)
        if not move.lasted:
            self._conditions.follow(alarm.move)
        return report

    def _open(self, move: Move, recent: Recent, test: Test) -> Report:
        report = description.of_alarm(move, recent, test, self._memory)
        if not move.lasted:
            channels = self._conditions.go_off(move, recent)
            is_off = np.isin(np.arange(self._memory.dimension), channels)
            for scorer, own in self._scorers():
                scorer.on_off(own, self._frame, is_off, move.age)
            is_slight = bool(move.unusual.max() < tuning.GROSS)
            event = OpenEvent(self._count, move.kind, report.severity, channels, is_slight)
            self._ledger.events.append(event)
        return report

    def _suppress(self, alarm: Alarm, objection: Filter) -> None:
        is_measured = not self._alarms.head.lacks_support or alarm.raised_by == BAND
        channel = alarm.move.leader if is_measured else -1
        time = float(self._frame.head.time)
        self._ledger.note(Suppressed(self._count, time, objection.name, alarm.raised_by, channel))
        if not is_measured:  # The scorers go on, since support may yet come.
            return
        self._hold_off(alarm.recent, alarm.move, _covered(alarm))
        if alarm.move.lasted:
            self._count_burst(alarm)
        elif deadline := objection.excuse(alarm):
            self._conditions.go_off(alarm.news, alarm.recent, deadline, objection.applies_to_band)
        if not alarm.move.lasted:
            self._conditions.follow(alarm.move)

    def _count_burst(self, alarm: Alarm) -> None:
        move = alarm.news
        shifts = (move.after - move.before) * (move.kind == "mean")
        shifts *= (move.unusual > 0) | (np.abs(alarm.recent.in_sizes(shifts)) > tuning.STEP_FROM)
        schedules.count_run(self._memory.part(schedules.STATE), shifts, alarm.start, move.lasted)

    def _report_overdue(self, overdue: Records) -> Report:
        """What was excused for being brief has lasted."""
        recent, age = self._recent(), self._count - int(overdue["began"].min())
        baselines = self._conditions.channel_baselines(np.full(self._memory.dimension, np.nan))
        move = locating.standing_move(
            recent, baselines, self._conditions.level_shifts(overdue), age
        )
        test = Test("aftermath", age, age, overdue["deadline"].max())
        report = description.of_alarm(move, recent, test, self._memory)
        channels = sorted({*overdue["channel"].tolist()})
        self._ledger.events.append(OpenEvent(self._count, move.kind, report.severity, channels))
        return report

    # Hold-offs.

    def _hold_off(self, recent: Recent, move: Move, covered: np.ndarray) -> None:
        """Mute the scorers while the next records show the new levels and noise."""
        own, first = self._alarms, len(recent.rows) - 1 - move.age
        earlier = recent.rows[: max(first, 1)][-2 * at.BLOCK :]
        before = median(earlier, self._frame.doubles[at.LEVEL])
        is_level = (move.kind == "mean") & (move.unusual > 0)
        before = np.where(is_level, move.before, before)
        is_fresh = self._frame.head.calm > tuning.HOLD_OFF
        is_named = own.singles[alarms.IS_NAMED] > 0
        own.doubles[alarms.BEFORE] = np.where(
            is_fresh | covered, before, own.doubles[alarms.BEFORE]
        )
        own.singles[alarms.IS_NAMED] = covered | (is_named & ~is_fresh)
        own.head.waited, own.head.has_held_off, self._frame.head.calm = 0, True, 0

    def _restart_scorers(self) -> None:
        own, frame = self._alarms, self._frame
        rows, named = at.newest(frame, tuning.HOLD_OFF), own.singles[alarms.IS_NAMED] > 0
        before, records = own.doubles[alarms.BEFORE].copy(), self._conditions.records
        # A channel with a condition is measured from its baseline, so that a return is no news.
        records = records[states.is_of_a_level(records) & (records["status"] != states.SETTLED)]
        before[records["channel"]] = self._conditions.baselines(records)
        named[records["channel"]] = True
        at_alarm = median(at.newest(frame, len(rows) + 3)[:3], frame.doubles[at.SMOOTH])
        regime = regime_after(
            rows, before, at_alarm, named, tuning.STANDS_OUT * at.usual_sizes(frame)
        )
        # Noise that no alarm has named must still score.
        usual_travel = np.maximum(frame.singles[at.BUSTLE], frame.singles[at.MOVE])
        is_known = named | (frame.singles[at.IS_OFF] > 0)
        regime = regime._replace(
            travel=np.where(is_known, regime.travel, np.minimum(regime.travel, usual_travel))
        )
        own.singles[alarms.IS_UNEXPLAINED] = regime.is_unexplained
        for scorer, part in self._scorers():
            scorer.on_restart(part, frame, regime)
            part.head.evidence.score = part.head.evidence.support = 0.0
        own.head.support = 0.0
        at.on_restart(frame, regime)

    # Endings.

    def _end(self, endings: Endings, off: list[int]) -> list[Report]:
        """Tell the scorers what has ended, and close the events that have no channel left."""
        back, settled = endings.back, endings.settled
        if not len(back) and not len(settled):
            return []
        self._count_runs(back[back["status"] <= states.EXCUSED])
        self._rebase(np.concatenate([settled, back[back["status"] == states.SETTLED]]))
        channels, recovered = np.arange(self._memory.dimension), back[back["status"] == states.OFF]
        at.on_recovery(self._frame, np.isin(channels, back["channel"]))
        if (is_back := np.isin(channels, recovered["channel"])).any():
            for scorer, own in self._scorers():
                scorer.on_recovery(
                    own, self._frame, is_back, self._count - recovered["began"].min()
                )

        ended = np.concatenate([back[back["status"] != states.EXCUSED], settled])
        has_settled = np.arange(len(ended)) >= len(ended) - len(settled)
        is_normal = ~np.isin(ended["channel"], off)
        return self._close(ended[is_normal], has_settled[is_normal])

    def _close(self, ended: Records, has_settled: np.ndarray) -> list[Report]:
        reports, is_told = [], np.zeros(len(ended), bool)
        eased: OpenEvent | None = None
        for event in self._ledger.events:
            is_its = np.isin(ended["channel"], event.channels)
            if not is_its.any():
                continue
            event.channels = np.setdiff1d(event.channels, ended["channel"]).tolist()
            event.has_settled |= bool(has_settled[is_its].any())
            if event.channels:
                eased = event if eased is None or event.severity > eased.severity else eased
                continue
            is_told |= is_its
            reports.append(
                description.of_ending(ended[is_its], has_settled[is_its], event, self._memory)
            )
            is_brief = self._count - event.count < tuning.FALSE_ALARM_ROWS
            self._alarms.head.false_alarms += event.is_slight and is_brief
        self._ledger.events = [event for event in self._ledger.events if event.channels]
        if not is_told.all():
            reports.append(
                description.of_ending(ended[~is_told], has_settled[~is_told], eased, self._memory)
            )
        return reports

    def _count_runs(self, over: Records) -> None:
        for began in np.unique(over["began"]).tolist():
            run = over[over["began"] == began]
            start = np.array([began, run["began_at"][0]])
            length = max(self._count - began - int(run["near_for"].min()), 1)
            shifts = self._conditions.level_shifts(run)
            schedules.count_run(self._memory.part(schedules.STATE), shifts, start, length)

    def _rebase(self, records: Records) -> None:
        """These channels are normal at another baseline from now on."""
        records = records[records["channel"] != states.WHOLE_KEY]
        if not len(records):
            return
        is_level = (records["signal"] == states.LEVEL) & (records["projection"] < 0)
        direction = np.where(records["status"] == states.SETTLED, -1, 1)
        shifts = np.full(self._memory.dimension, np.nan)
        shifts[records["channel"]] = 0
        shifts[records["channel"][is_level]] = (direction * records["shift"])[is_level]
        for scorer, own in self._scorers():
            scorer.on_rebase(own, self._frame, shifts)
        at.on_rebase(self._frame, shifts)


def _covered(alarm: Alarm) -> np.ndarray:
    """The channels whose move has been reported, or found to need no report."""
    if alarm.move.lasted:  # Whatever its channels do next is another matter.
        return np.zeros(len(alarm.move.unusual), bool)
    known = alarm.known.is_returning | alarm.known.is_ongoing | alarm.news.is_diffuse
    return np.asarray(
        (alarm.news.unusual > 0) | (known & ((alarm.move.unusual > 0) | alarm.move.is_diffuse))
    )
