"""What follows when conditions end: the scorers are notified, and events are closed."""

import numpy as np

from gsr_core.adaptive import description, schedules, tuning
from gsr_core.adaptive import frame as at
from gsr_core.adaptive.conditions import shares
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.ending import Endings
from gsr_core.adaptive.description import Report
from gsr_core.adaptive.key import Key
from gsr_core.compiled import Mask, Records
from gsr_core.small_arrays import is_in, joined


def close(key: Key, endings: Endings) -> list[Report]:
    back, settled = endings.back, endings.settled
    if not len(back) and not len(settled):
        return []
    values_back = back[~states.is_of_a_share(back)]
    _count_runs(key, values_back[states.is_standing(values_back)])
    _rebase(key, joined(settled, back[back["status"] == states.SETTLED]))
    _forget_faults(key, values_back)
    _tell_scorers(key, back, settled)

    ended = joined(back[back["status"] != states.EXCUSED], settled)
    has_settled = np.arange(len(ended)) >= len(ended) - len(settled)
    is_normal = ~is_in(ended["channel"], key.conditions.off())  # It may have another condition.
    return _close_events(key, ended[is_normal], has_settled[is_normal])


def _close_events(key: Key, ended: Records, has_settled: Mask) -> list[Report]:
    """A closing report for each event with no channel left off, and one `eased` for the rest."""
    reports, eased, is_reported = [], [], np.zeros(len(ended), bool)
    for event in key.ledger.events:
        is_its = is_in(ended["channel"], event.channels)
        if not is_its.any():
            continue
        event.channels = sorted(set(event.channels) - set(ended["channel"].tolist()))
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


def _tell_scorers(key: Key, back: Records, settled: Records) -> None:
    conditions, is_all_normal = key.conditions, not key.conditions.off()
    was_reported = len(settled) or np.any(back["status"] != states.EXCUSED)
    ended = [*((each, False) for each in back), *((each, True) for each in settled)]
    for scorer, own in key.scorers:
        if was_reported:
            scorer.on_ending(own, key.frame, is_all_normal, not len(back))
        if not (test := scorer.share_test):
            continue
        for condition, has_settled in ended:
            is_alike = shares.of_pattern(conditions, test.pattern, condition["channel"])
            is_last = not np.any(is_alike & states.is_standing(conditions.records))
            if condition["signal"] == shares.SIGNALS[test.pattern] and is_last:
                test.on_ended(own, key.frame, condition, has_settled)


def _count_runs(key: Key, over: Records) -> None:
    """Count each ended condition as a possible run of a scheduled job."""
    for began in sorted(set(over["began"].tolist())):
        run = over[over["began"] == began]
        start = np.array([began, run["began_at"][0]])
        length = max(key.count - began - int(run["near_for"].min()), 1)
        shifts = key.conditions.level_shifts(run)
        schedules.count_run(key.memory.part(schedules.STATE), shifts, start, length)


def _rebase(key: Key, records: Records) -> None:
    """Move the baselines of channels that have settled, or have returned to an earlier baseline."""
    records = records[states.is_of_values(records)]
    if not len(records):
        return
    levels = records[states.is_of_a_level(records)]
    shifts = np.where(key.mask_of(records["channel"]), 0, np.nan)
    direction = np.where(levels["status"] == states.SETTLED, -1, 1)
    shifts[levels["channel"]] = direction * levels["shift"]
    for scorer, own in key.scorers:
        scorer.on_rebase(own, key.frame, shifts)
    at.on_rebase(key.frame, shifts)


def _forget_faults(key: Key, back: Records) -> None:
    """Let the scorers forget what they learned during the faults, except for scheduled runs."""
    at.on_recovery(key.frame, key.mask_of(back["channel"]))
    faults = back[back["status"] == states.OFF]
    if (channels := key.mask_of(faults["channel"])).any():
        for scorer, own in key.scorers:
            scorer.on_recovery(own, key.frame, channels, key.count - int(faults["began"].min()))
