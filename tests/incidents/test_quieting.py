"""The rules that the page offers, tried by folding the events again under them."""

import tomllib

import numpy as np
import pytest

from dataflows.incidents.quieting import quieting_rules
from dataflows.incidents.timed_event import TimedEvent
from tests.support.scripted import Script, new_fold


def incidents_of(script, rules=()):
    fold = new_fold(channels=list(rules))
    fold.take(map(TimedEvent.of, script.events))
    return fold.incidents


def offered(incident):
    return tomllib.loads(quieting_rules(incident))["channels"]


@pytest.mark.parametrize("seed", range(40))
def test_under_its_rules_no_alarm_of_an_incident_is_in_any(seed):
    rng, script = np.random.default_rng(seed), Script()
    channels = ["cpu", 'a "b"\\', "io[0]", "é\x7f\n", "mem", "net", "x" * 300, "up"]
    own_rules = [{"names": ["cpu"], "direction": "up", "labels": {"team": 'a"'}}] * (seed % 2)
    own_rules += [{"names": ["mem"], "keys": ["web-1"], "min_change": "50%"}] * (seed % 3 == 0)
    for key in range(rng.integers(1, 9)):
        level, off = 10.0, set()
        for row in np.sort(rng.choice(200, 4, replace=False)).tolist():
            names = rng.choice(channels, rng.choice([1, 1, 2, 7]), replace=False).tolist()
            after = level + rng.choice([-7.5, 0.31, 20, 1e6])
            script.goes_off(f"web-{key}", row, names, span=(level, after))
            level, off = after, off | {*names}
        script.comes_back(f"web-{key}", 300, off)

    incidents = incidents_of(script, own_rules)
    assert incidents
    for incident in incidents:
        left = incidents_of(script, offered(incident) + own_rules)
        assert not {a.id for a in incident.alarms} & {a.id for each in left for a in each.alarms}


def test_a_worse_move_another_key_and_the_labels_are_left_as_they_were():
    script, own_rules = Script(), [{"names": ["cpu"], "direction": "up", "labels": {"team": "a"}}]
    script.goes_off("db", 0, span=(10, 20))
    script.comes_back("db", 50)
    (incident,) = incidents_of(script, own_rules)
    rules = offered(incident) + own_rules

    script.goes_off("web", 1000, span=(10, 20))
    script.goes_off("db", 2000, span=(10, -50))
    script.comes_back("db", 2050)
    script.goes_off("db", 3000, span=(10, 25))
    left = incidents_of(script, rules)
    assert [(each.keys, each.began) for each in left] == [
        (["web"], script.at(1000)),
        (["db"], script.at(3000)),
    ]
    assert left[1].lead[0].labels == (("team", "a"),)
