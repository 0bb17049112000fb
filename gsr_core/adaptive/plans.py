"""The parts of a key's state, and the plan by which the scan runs those that are in use."""

import functools

import numpy as np

from gsr_core.adaptive import alarms, frame, scan, schedules, stages
from gsr_core.adaptive.conditions import following
from gsr_core.adaptive.conditions import state as conditions
from gsr_core.adaptive.memory import Layout
from gsr_core.adaptive.schema import Schema
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.compiled import Integers

SCHEMAS = (
    frame.STATE,
    alarms.STATE,
    conditions.STATE,
    schedules.STATE,
    *(scorer.state for scorer in SCORERS),
)
"""In the order in which they lie."""


@functools.lru_cache(maxsize=128)
def plan_for(layout: Layout) -> Integers:
    """Compiles what the layout uses, or loads it from the cache."""
    plan = [_row(layout, alarms.STATE, None), _row(layout, frame.STATE, frame.take)]
    for place, scorer in enumerate(SCORERS):
        if scorer.state.name in layout.with_rows:
            plan.append(_row(layout, scorer.state, scorer.take, scorer.every, place))
    plan.append(_row(layout, conditions.STATE, following.take))
    return np.array(plan)


def _row(
    layout: Layout, schema: Schema, take: stages.Take | None, every: int = 1, scorer: int = -1
) -> Integers:
    assert layout.heads.fields
    bounds, row = layout.bounds[layout.parts[schema.name]], np.zeros(scan.PLAN_WIDTH, np.int64)
    row[scan.FUNCTION] = stages.compiled(take, schema.head).address if take else 0
    row[scan.EVERY], row[scan.SCORER] = every, scorer
    row[scan.HEAD_OFFSET] = layout.heads.fields[schema.name][1]
    row[scan.FIRST_ROWS : scan.HEIGHTS] = bounds[:, 0]
    row[scan.HEIGHTS :] = bounds[:, 1] - bounds[:, 0]
    return row
