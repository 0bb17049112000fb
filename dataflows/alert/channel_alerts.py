"""Makes an incident's alerts: one for its leading move, and one for each move that would have
opened the incident alone.

So silencing one channel hides no other. An alert's labels come from the events that had been
written when it was first published, and do not change as the incident grows.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from connectors.records import key_text
from dataflows.incidents.alarm import Alarm, Condition, LabelPairs, Move
from dataflows.incidents.incident import End, Incident
from dataflows.incidents.opening import opening_alarms, publishing_time
from dataflows.terminal import printable

MOST_ALERTS = 8

_LONGEST_LABEL = 500

_Subject = tuple[str, str, LabelPairs]
"""What an alert is about: the channel, the direction and the rules' labels."""


class ChannelAlert(NamedTuple):
    labels: dict[str, str]
    published: int
    """The time from which it is posted."""
    end: End | None
    """When its last condition ended. None while any is open."""


def alerts_of(incident: Incident, topic: str) -> list[ChannelAlert]:
    """The leading one comes first. It also stands for the moves that have no alert of their own."""
    alarms_of: defaultdict[_Subject, list[Alarm]] = defaultdict(list)
    for alarm in incident.alarms:
        for subject in dict.fromkeys(map(_subject, alarm.moves)):
            alarms_of[subject].append(alarm)
    leading_move, leading_pattern = incident.lead
    leading = _subject(leading_move)
    others = _other_openers(incident, {s: a for s, a in alarms_of.items() if s != leading})

    conditions_of: defaultdict[_Subject, list[Condition]] = defaultdict(list)
    for condition in incident.conditions:
        subject = _subject(condition.move)
        conditions_of[subject if subject in others else leading].append(condition)

    def alert(subject: _Subject, openers: Sequence[Alarm], pattern: str) -> ChannelAlert:
        channel, direction, rule_labels = subject
        labels = dict(rule_labels) | {
            "alertname": "GsrIncident",
            "incident": incident.id,
            "topic": topic,
            "key": key_text(openers[0].key),
            "scope": "one" if len({each.key for each in openers}) == 1 else "many",
            "channel": channel,
            "pattern": pattern,
            "direction": direction,
        }
        return ChannelAlert(
            labels={name: as_label(value) for name, value in labels.items() if value},
            published=publishing_time(openers),
            end=incident.end_of(conditions_of[subject], alarms_of[subject]),
        )

    return [
        alert(leading, incident.openers, leading_pattern),
        *(alert(subject, own, own[0].timed.event.pattern) for subject, own in others.items()),
    ]


def as_label(text: str) -> str:
    return printable(text)[:_LONGEST_LABEL]


def _other_openers(
    incident: Incident, alarms_of: dict[_Subject, list[Alarm]]
) -> dict[_Subject, list[Alarm]]:
    """The first subjects to become severe enough, so that a later one never displaces an alert."""
    ranked = []
    for subject, alarms in alarms_of.items():
        weight = functools.partial(_weight, subject)
        if openers := opening_alarms(alarms, incident.settings.least_severity, weight):
            last_written = max(each.timed.written for each in openers)
            ranked.append((last_written, -sum(map(weight, openers)), subject, openers))
    ranked.sort(key=lambda entry: entry[:3])
    return {subject: openers for _, _, subject, openers in ranked[: MOST_ALERTS - 1]}


def _weight(subject: _Subject, alarm: Alarm) -> float:
    return alarm.weight(sum(s for move, s in alarm.moves.items() if _subject(move) == subject))


def _subject(move: Move) -> _Subject:
    return move.channel, move.direction, move.labels
