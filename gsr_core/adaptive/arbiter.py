"""The only place that raises, holds back or closes an event.

`hearing` calls it to decide when a view has an alarm, a hold-off ends, an event has had time to
last, or an open event's channels are back.
"""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import episodes, hearing, routines, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.explanation import aftermath, moves
from gsr_core.adaptive.explanation.finding import Finding
from gsr_core.adaptive.explanation.scene import Scene, scene_of
from gsr_core.adaptive.hearing import HOME, MOVES, RULES, SPREADS
from gsr_core.adaptive.memory import Memory
from gsr_core.adaptive.shocks import is_a_shock
from gsr_core.adaptive.verdict import Verdict
from gsr_core.adaptive.views.all import VIEWS
from gsr_core.adaptive.views.ratios import state as ratios
from gsr_core.adaptive.views.ratios.view import cleaned_rows
from gsr_core.medians import median
from gsr_core.moves import severity_of


class Test(NamedTuple):
    """What raised an alarm."""

    raised_by: str
    window: int
    statistic: float
    threshold: float


class Ruling(NamedTuple):
    """An event."""

    finding: Finding
    test: Test
    severity: float
    closes: int | None = None
    """How many records ago the event that it ends was raised."""


class Arbiter:
    """It is made for one decision. All that it remembers is in the key's memory."""

    def __init__(self, memory: Memory, counts_spikes: bool) -> None:
        self._memory, self._counts_spikes = memory, counts_spikes
        self._own, self._frame = memory.part(hearing.STATE), memory.part(at.STATE)
        self._head, self._count = self._own.head, int(self._frame.head.count)

    def decide(self) -> Ruling | None:
        head, calm = self._head, self._frame.head.calm
        if calm == tuning.HOLD_OFF and head.pattern >= 0:
            return self._end_hold_off()
        if calm <= tuning.HOLD_OFF or self._count <= self._frame.head.muted_until:
            return None
        scene, is_ripe = self.scene(), calm == tuning.LASTING and head.pattern >= 0
        if is_ripe and (ruling := self._review(scene) or self._look_again(scene)):
            return ruling
        if head.case.score >= 1:
            return self._judge_alarm(scene)
        if (i := episodes.over(head.open)) is not None:
            finding = self.in_the_views_terms(scene, episodes.return_of(head.open, i, scene))
            back = int(head.open.back_for[i])
            return self._close(scene, finding, Test("recovery", back, back, tuning.BACK_ROWS), i)
        return None

    def scene(self) -> Scene:
        model = self._memory.part(ratios.STATE)
        older = cleaned_rows(model, min(self._frame.head.calm, len(model.line) - 1))
        return scene_of(self._frame, older, self._counts_spikes)

    def in_the_views_terms(self, scene: Scene, finding: Finding, raiser: int = -1) -> Finding:
        for number, view in enumerate(VIEWS):
            if view.explain and self._memory.has(view.state):
                own = self._memory.part(view.state)
                finding = view.explain(own, self._frame, scene, finding, number == raiser)
        return finding

    def _judge_alarm(self, scene: Scene) -> Ruling | None:
        head, case = self._head, self._head["case"]
        window = max(int(case["window"]), tuning.HOLD_OFF) + int(head.waited)
        plain = moves.find(scene, min(window, len(scene.rows)), int(case["channel"]))
        if plain.lasted and np.any(head.open.count * head.open.is_variance):
            # The last swings of a noise that is over look like a burst.
            calmer = moves.fitted(scene, min(window, len(scene.rows)), -1, "variance")
            plain = plain if episodes.undone_by(head.open, calmer) is None else calmer
        finding = self.in_the_views_terms(scene, plain, int(head.raiser))
        if finding.is_under_way and head.waited < tuning.LONGEST_WAIT:
            head.waited += 1
            return None
        figures = int(case["window"]), case["statistic"], case["threshold"]
        return self._rule_on(scene, finding, Test(VIEWS[head.raiser].name, *figures))

    def _rule_on(self, scene: Scene, finding: Finding, test: Test) -> Ruling | None:
        events, told = self._head.open, self._frame.singles[at.TOLD].astype(float)
        if (i := episodes.undone_by(events, finding)) is not None:
            if not (news := episodes.new_part_of(events, finding, told)):
                return self._close(scene, finding, test, i)
            finding = news  # The return is then told after this one's hold-off.
        if finding.pattern == "recovered":  # Its event is no longer open, so it is no news.
            self._hold_off(scene, finding, is_told=False)
            return None
        return self._open(scene, finding, test, self._rule_against(scene, finding))

    def _rule_against(self, scene: Scene, finding: Finding) -> str | None:
        head, memory = self._head, self._memory
        if finding.is_predicted:
            return "predicted"
        if finding.pattern not in ("step", "spike", "spread", "apart"):
            return None
        if routines.is_routine(memory.part(routines.STATE), finding, self._count):
            return "routine"
        is_in_doubt = not head.is_lawful or head.doubt > head.most_doubt
        if is_in_doubt and severity_of(finding.unusual) < tuning.FAINT:
            return "faint"
        # Only noise with heavy tails has shocks.
        if not head.is_lawful and not self._counts_spikes:
            phi = memory.part(ratios.STATE).singles[ratios.PHI].tolist()
            main = np.flatnonzero(finding.unusual >= finding.unusual.max() / 3).tolist()
            if all(is_a_shock(scene, c, phi[c]) for c in main):
                return "shock"
        return None

    def _open(self, scene: Scene, finding: Finding, test: Test, rule: str | None) -> Ruling | None:
        """Raise an event, unless `rule` holds it back. Either way, a hold-off follows."""
        head, severity = self._head, severity_of(finding.unusual)
        self._hold_off(scene, finding, is_told=not rule)
        head.was_faint = rule == "faint"
        head.was_slight = not rule and finding.unusual.max() < tuning.GROSS
        if finding.lasted:
            self._note_visit()
        elif rule not in ("predicted", "faint"):
            # What is held back for being brief is followed too, in case it is not.
            episodes.begin(head.open, finding, scene, self._count, severity, is_told=not rule)
        if rule:
            assert rule in RULES
            head["held_back"][rule] += 1
            return None
        return Ruling(finding, test, severity)

    def _close(self, scene: Scene, finding: Finding, test: Test, i: int) -> Ruling | None:
        """End the open event `i`. That is told if the event was."""
        events = self._head.open
        age, was_told = self._count - int(events.count[i]), bool(events.is_told[i])
        if age == self._frame.head.calm < tuning.LASTING:
            self._note_visit()
        if finding.pattern != "recovered":
            wakes = episodes.PATTERNS[events.pattern[i]] == "stuck" and finding.kind == "variance"
            finding = finding._replace(pattern="woke" if wakes else "recovered", deed="")
        episodes.close(events, i)
        self._hold_off(scene, finding, was_told)
        self._head.ends_lasting = age > tuning.LASTING
        return Ruling(finding, test, float(events.severity[i]), age) if was_told else None

    def _hold_off(self, scene: Scene, finding: Finding, is_told: bool) -> None:
        own, head, first = self._own, self._head, -int(finding.age) - 1
        head.pattern, head.age = episodes.PATTERNS.index(finding.pattern), finding.age
        head.leader, head.is_variance = finding.leader, finding.kind == "variance"
        head.was_told, head.was_slight, head.ends_lasting, head.waited = is_told, False, False, 0
        head.was_faint = False
        head.may_be_routine = finding.kind == "mean" and finding.pattern != "recovered"
        old = median(scene.rows[:first][-at.BLOCK :], scene.filled[0])
        own.doubles[HOME] = finding.before if head.may_be_routine else old
        own.singles[SPREADS] = np.minimum(scene.spread, at.LARGEST)
        shifts = np.clip(finding.after - finding.before, -at.LARGEST, at.LARGEST)
        # A channel that the event is about is marked even if its level or spread is as it was.
        own.singles[MOVES] = np.where(shifts, shifts, 1 / at.LARGEST) * (finding.unusual > 0)
        self._frame.head.calm = 0

    def _note_visit(self) -> None:
        """The last event has proved brief."""
        if self._head.may_be_routine:
            own = self._memory.part(routines.STATE)
            start = self._count - int(self._frame.head.calm) - int(self._head.age)
            routines.note_visit(own, self._own.singles[MOVES], start)
        self._head.may_be_routine = False

    def _end_hold_off(self) -> Ruling | None:
        """Compare the key with how it was before, and let the views take it as it now is."""
        own, head, frame = self._own, self._head, self._frame
        rows = at.newest(frame, min(tuning.HOLD_OFF + 1 + int(head.age), at.RECENT))
        scene, shifts = scene_of(frame, rows, self._counts_spikes), own.singles[MOVES].astype(float)
        pattern = episodes.PATTERNS[head.pattern]
        event = pattern, bool(head.was_told), bool(head.was_faint), int(head.leader)
        standing = aftermath.standing(scene, frame, shifts, bool(head.is_variance))
        verdict = Verdict(*event, rows[-tuning.HOLD_OFF :], own.doubles[HOME].copy(), *standing)
        finding = self._news_since(scene, verdict, shifts)
        finding = finding and self.in_the_views_terms(scene, finding)

        for view in (view for view in VIEWS if self._memory.has(view.state)):
            part = self._memory.part(view.state)
            view.on_event(part, frame, verdict)
            part.head["evidence"]["score"] *= view.outlasts_hold_off
            part.head["evidence"]["support"] = head.support = 0.0
        at.on_event(frame, verdict)
        if not finding:
            return None
        size = float(finding.unusual.max())
        return self._rule_on(scene, finding, Test("aftermath", len(rows), size, min(size, 1.0)))

    def _news_since(self, scene: Scene, verdict: Verdict, shifts: np.ndarray) -> Finding | None:
        head, is_untold = self._head, shifts == 0
        if np.count_nonzero(verdict.unrest) > max(
            tuning.UPHEAVAL * np.count_nonzero(scene.size), 2
        ):
            return None
        least = tuning.AFTERMATH_FAINT * (scene.size + scene.wander)
        if not head.is_lawful:  # What was held back is no sign that anything is going on.
            spreads = self._own.singles[SPREADS] * np.float64(1 + tuning.STEP_YOUTH / self._count)
            least = tuning.AFTERMATH_GROSS * spreads * (1 if head.was_told else 2)
        least = np.maximum(least, tuning.AFTERMATH_SHARE * np.abs(shifts))
        if head.is_variance:  # Whatever those channels do is their new noise.
            least[~is_untold] = np.inf
        home = verdict.before
        if verdict.pattern == "recovered":  # Its channels are at home where they have come back to.
            home = np.where(is_untold, home, median(verdict.rows[: at.BLOCK], verdict.level))
        step = aftermath.step_away(scene, home, least)
        return step or aftermath.turned_noisy(
            scene, is_untold & (head.is_lawful > head.is_variance)
        )

    def _review(self, scene: Scene) -> Ruling | None:
        """Whether the last event has lasted decides what it teaches, and whether it was routine."""
        own, head, rows = self._own, self._head, at.newest(self._frame)
        i = episodes.lasting(head.open, self._count - tuning.LASTING, rows)
        if i is None and not head.ends_lasting:
            head.doubt += head.was_slight
            self._note_visit()
            return None
        sizes = np.abs(scene.in_sizes(own.singles[MOVES].astype(float)))
        head.doubt += i is not None and sizes.max() < tuning.SLIGHT
        age = tuning.LASTING + int(head.age)
        at.on_lasting(self._frame)
        for view in VIEWS:
            view.on_lasting(self._memory.part(view.state), age)
        if i is None or head.open.is_told[i] or head.is_variance:
            return None
        head.open.count[i], home = 0, own.doubles[HOME].copy()
        level = median(rows, home)
        finding = Finding("step", "mean", age, home, level, np.abs(scene.in_sizes(level - home)))
        finding = finding._replace(unusual=finding.unusual * (sizes > 0))
        return self._open(scene, finding, Test("aftermath", age, age, tuning.LASTING), None)

    def _look_again(self, scene: Scene) -> Ruling | None:
        for view in VIEWS:
            if finding := view.on_settled(self._memory.part(view.state), self._frame):
                test = Test(view.name, at.RECENT, finding.unusual.max(), tuning.MODE_LIMIT)
                return self._open(scene, finding, test, None)
        return None
