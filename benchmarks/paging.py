"""How many incidents the generated fleet opens, and for what."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import scenarios
from benchmarks.scenarios import CHANNELS, DAY, MONDAY
from connectors import times
from connectors.events import Event
from connectors.records import ABSENT
from dataflows.config import ReplayConfig
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from dataflows.pipeline.key.state import KeyNotes
from dataflows.pipeline.rows.wording import word_event
from gsr_core import Detector
from gsr_core.compiled import Floats

_DEPLOY_ROWS, _GRACE_ROWS = 240, 60


class Pages(NamedTuple):
    """Of the last 14 days."""

    faults: dict[str, int]
    deploys: list[int]
    others: int
    outage: dict[str, Any]
    outage_overrun: float
    """The minutes by which its end is off."""


def events_of(host: int, rows: Floats, seconds: Floats) -> Iterator[Event]:
    """Worded as the job would word them."""
    positions = np.full((len(rows), 3), ABSENT, "<i8")
    positions[:, 2] = 1000 * seconds
    notes = KeyNotes(
        b"web-%02d" % host, layout=tuple(CHANNELS), recent_positions=positions.tobytes()
    )
    for change in Detector().update(rows, seconds):
        event = word_event(change, rows[change.detected_index], notes, len(rows), [], [])
        if change.is_alarm:
            notes.recent_events[change.detected_index] = event.id, True
        yield event


def fold_of(hosts: Floats, seconds: Floats) -> Fold:
    events = (event for host, rows in enumerate(hosts) for event in events_of(host, rows, seconds))
    return Fold.of(events, FoldSettings.of(ReplayConfig()))


def pages(seed: int = 0) -> Pages:
    made = scenarios.fleet(seed)
    fold, now = fold_of(made.rows, made.times), 1000 * int(made.times[-1])
    counts, outage, overrun, days = Counter[object](), {}, float("inf"), len(made.times) // DAY
    for incident in fold.incidents:
        row = (incident.began // 1000 - MONDAY) // 60
        hosts = {int(key[4:]) for key in incident.keys}
        causes = [
            name
            for name, (first, length, struck, _) in made.faults.items()
            if first - _GRACE_ROWS <= row < first + length + _GRACE_ROWS and hosts & set(struck)
        ]
        deploys = [at for at in made.deploys if at - _GRACE_ROWS <= row < at + _DEPLOY_ROWS]
        counts[(causes or deploys or ["other"])[0]] += row >= (days - 14) * DAY
        if causes == ["slow database"] and len(hosts) > len(outage.get("keys", ())):
            first, length, *_ = made.faults["slow database"]
            outage = fold.describe(incident, now, len(made.rows))
            ended = times.to_milliseconds(outage["ended"]) if outage["ended"] else now
            overrun = abs((ended / 1000 - MONDAY) / 60 - first - length)
    deploys = [counts[at] for at in made.deploys if at >= (days - 14) * DAY]
    return Pages({n: counts[n] for n in made.faults}, deploys, counts["other"], outage, overrun)
