"""Scores events against true changes."""

import bisect
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from connectors.events import Event


def is_scored(event: Event) -> bool:
    """Recoveries are scored too, since a return may be a labelled change."""
    return event.kind != "silent" and event.pattern not in ("eased", "settled")


@dataclass(frozen=True)
class Score:
    records: int
    changes: int
    events: int
    delays: Sequence[int]
    """Records from each change that was found to its event."""
    hits: Sequence[int] = ()
    """For one key: the events that found a change."""

    @classmethod
    def of(
        cls, alarms: Sequence[int], changes: Iterable[int], records: int, tolerance: int
    ) -> "Score":
        """A change is found by the first unmatched alarm less than `tolerance` records after it.

        >>> score = Score.of([105, 120, 900], [100, 500], records=1000, tolerance=100)
        >>> score.delays, score.false_alarms, score.recall
        ([5], 2, 0.5)
        """
        free, truth, delays, hits = sorted(alarms), sorted(set(changes)), [], []
        for change in truth:
            first = bisect.bisect_left(free, change)
            if first < len(free) and free[first] - change < tolerance:
                hits.append(free.pop(first))
                delays.append(hits[-1] - change)
        return cls(records, len(truth), len(alarms), delays, hits)

    @classmethod
    def total(cls, scores: Sequence["Score"]) -> "Score":
        return cls(
            sum(score.records for score in scores),
            sum(score.changes for score in scores),
            sum(score.events for score in scores),
            [delay for score in scores for delay in score.delays],
        )

    @property
    def false_alarms(self) -> int:
        return self.events - len(self.delays)

    @property
    def precision(self) -> float | None:
        return len(self.delays) / self.events if self.events else None

    @property
    def recall(self) -> float | None:
        return len(self.delays) / self.changes if self.changes else None

    @property
    def f1(self) -> float | None:
        both = self.events + self.changes
        return 2 * len(self.delays) / both if both else None

    def cells(self, labelled: bool) -> dict[str, str]:
        """The figures as a table shows them."""

        def shown(value: float | None, digits: int) -> str:
            return "-" if value is None else f"{value:,.{digits}f}"

        per_100k = 100_000 / self.records if self.records else 0.0
        cells = {"records": shown(self.records, 0), "events": shown(self.events, 0)}
        if not labelled:
            return cells | {"events per 100k": shown(self.events * per_100k, 1)}
        return cells | {
            "changes": shown(self.changes, 0),
            "precision": shown(self.precision, 2),
            "recall": shown(self.recall, 2),
            "F1": shown(self.f1, 2),
            "median delay": shown(statistics.median(self.delays) if self.delays else None, 0),
            "false per 100k": shown(self.false_alarms * per_100k, 1),
        }
