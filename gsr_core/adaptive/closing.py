"""What follows when conditions end: the scorers are told, and events are closed."""

import numpy as np

from gsr_core.adaptive import description, schedules, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.ending import Endings
from gsr_core.adaptive.description import Report
from gsr_core.adaptive.key import Key
from gsr_core.compiled import Mask, Records


def close(key: Key, endings: Endings) -> list[Report]:
    back, settled = endings.back, endings.settled
    if not len(back) and not len(settled):
        return []
    _count_runs(key, back[states.is_standing(back)])
    _rebase(key, np.concatenate([settled, back[back["status"] == states.SETTLED]]))
    _forget_faults(key, back)

    ended = np.concatenate([back[back["status"] != states.EXCUSED], settled])
    has_settled = np.arange(len(ended)) >= len(ended) - len(settled)
    is_normal = ~np.isin(ended["channel"], key.conditions.off())  # It may have another condition.
    return _close_events(key, ended[is_normal], has_settled[is_normal])


def _close_events(key: Key, ended: Records, has_settled: Mask) -> list[Report]:
    """A report for each event that has no channel left, and one `eased` for the other channels."""
    reports, eased, is_reported = [], [], np.zeros(len(ended), bool)
    for event in key.ledger.events:
        is_its = np.isin(ended["channel"], event.channels)
        if not is_its.any():
            continue
        event.channels = np.setdiff1d(event.channels, ended["channel"]).tolist()
        event.has_settled |= bool(has_settled[is_its].any())
        if event.channels:
            eased.append(event)
            continue
        is_reported |= is_its
        reports.append(description.of_ending(key, ended[is_its], has_settled[is_its], event))
        if event.is_slight and key.count - event.count < tuning.FALSE_ALARM_ROWS:
            key.alarms.head.false_alarms += 1
    key.ledger.events = [event for event in key.ledger.events if event.channels]

    if (is_left := ~is_reported).any():
        worst = max(eased, key=lambda event: event.severity, default=None)
        reports.append(description.of_ending(key, ended[is_left], has_settled[is_left], worst))
    return reports


def _count_runs(key: Key, over: Records) -> None:
    """Any condition that is over may have been a run of a job."""
    for began in np.unique(over["began"]).tolist():
        run = over[over["began"] == began]
        start = np.array([began, run["began_at"][0]])
        length = max(key.count - began - int(run["near_for"].min()), 1)
        shifts = key.conditions.level_shifts(run)
        schedules.count_run(key.memory.part(schedules.STATE), shifts, start, length)


def _rebase(key: Key, records: Records) -> None:
    """These channels have settled, or returned to the baseline from which they had."""
    records = records[records["channel"] != states.WHOLE_KEY]
    if not len(records):
        return
    levels = records[states.is_of_a_level(records)]
    shifts = np.where(key.mask_of(records["channel"]), 0, np.nan)
    direction = np.where(levels["status"] == states.SETTLED, -1, 1)
    shifts[levels["channel"]] = direction * levels["shift"]
    for scorer, own in key.scorers():
        scorer.on_rebase(own, key.frame, shifts)
    at.on_rebase(key.frame, shifts)


def _forget_faults(key: Key, back: Records) -> None:
    """A run that kept its schedule is no fault, and the scorers may learn from it."""
    at.on_recovery(key.frame, key.mask_of(back["channel"]))
    faults = back[back["status"] == states.OFF]
    if (channels := key.mask_of(faults["channel"])).any():
        for scorer, own in key.scorers():
            scorer.on_recovery(own, key.frame, channels, key.count - int(faults["began"].min()))
