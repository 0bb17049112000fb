"""The parts of a key's state, and the plan by which the scan runs those that are in use."""

import functools

import numpy as np

from gsr_core import compiler
from gsr_core.adaptive import alarms, compile_pool, frame, scan, schedules, stages
from gsr_core.adaptive.conditions import following
from gsr_core.adaptive.conditions import state as conditions
from gsr_core.adaptive.memory import Layout
from gsr_core.adaptive.schema import Schema
from gsr_core.adaptive.scorers.all import SCORERS
from gsr_core.adaptive.stages import Stage
from gsr_core.compiled import Integers

SCHEMAS = (
    frame.STATE,
    alarms.STATE,
    conditions.STATE,
    schedules.STATE,
    *(scorer.state for scorer in SCORERS),
)
"""In the order in which they are stored."""


@functools.lru_cache(maxsize=128)
def plan_for(layout: Layout) -> Integers:
    """Compiles what the layout uses, or loads it from the cache."""
    plan = [_row(layout, alarms.STATE), _row(layout, frame.STATE)]
    to_run = [Stage(frame.take, frame.STATE.head)]
    for place, scorer in enumerate(SCORERS):
        if scorer.state.name in layout.with_rows:
            plan.append(_row(layout, scorer.state, scorer.every, place))
            to_run.append(Stage(scorer.take, scorer.state.head))
    plan.append(_row(layout, conditions.STATE))
    to_run.append(Stage(following.take, conditions.STATE.head))

    table = np.array(plan)
    # The conditions take long to compile, so they must not be left for one worker at the end.
    with compile_pool.filling_cache([to_run[-1], *to_run]):
        _load_scan(layout, table)
    # The first row is that of the alarms, which have no stage.
    table[1:, scan.FUNCTION] = [stages.compiled(stage).address for stage in to_run]
    return table


def _load_scan(layout: Layout, plan: Integers) -> None:
    """Scan no rows. That compiles the loop itself, and calls no stage."""
    assert layout.blank
    no_rows, nothing, no_conditions = np.empty((0, 1)), np.empty(0), np.empty(0, np.uint8)
    arrays = no_conditions, *scan.workspace(1), *layout.blank.arrays
    with compiler.announcing():
        scan.scan(no_rows, nothing, nothing, plan, *arrays)


def _row(layout: Layout, schema: Schema, every: int = 1, scorer: int = -1) -> Integers:
    assert layout.heads.fields
    bounds, row = layout.bounds[layout.parts[schema.name]], np.zeros(scan.PLAN_WIDTH, np.int64)
    row[scan.EVERY], row[scan.SCORER] = every, scorer
    row[scan.HEAD_OFFSET] = layout.heads.fields[schema.name][1]
    row[scan.FIRST_ROWS : scan.HEIGHTS] = bounds[:, 0]
    row[scan.HEIGHTS :] = bounds[:, 1] - bounds[:, 0]
    return row
