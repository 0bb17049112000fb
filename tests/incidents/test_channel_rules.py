"""`[[channels]]` rules: which moves may open or prolong an incident."""

import json
import re

import numpy as np
import pytest

from connectors.errors import UserError
from dataflows.cli.sources import load
from dataflows.config import AlertConfig, RunConfig
from tests.support.scripted import Script, described
from tests.support.site import events_of, gsr

UP = {"names": "p99*", "direction": "up"}


@pytest.fixture
def script():
    return Script()


@pytest.mark.parametrize(
    ("rule", "span", "opens"),
    [
        (UP, (100, 50), False),
        (UP, (100, 150), True),
        (UP | {"direction": "down"}, (100, 50), True),
        (UP | {"direction": "down"}, (100, 150), False),
        (UP | {"direction": "none"}, (100, 150), False),
        (UP | {"names": "p50*"}, (100, 50), True),
        (UP | {"keys": ["db-*"]}, (100, 50), True),
        (UP | {"keys": ["db-*", "web-?"]}, (100, 50), False),
        (UP | {"min_change": 50}, (100, 149), False),
        (UP | {"min_change": 50}, (100, 150), True),
        (UP | {"min_change": "150%"}, (100, 249), False),
        (UP | {"min_change": "150%"}, (100, 250), True),
        (UP | {"min_change": "150%"}, (0, 1), True),
        ({"names": "*", "min_change": "50%"}, (-100, -140), False),
        ({"names": "*", "min_change": "50%"}, (-100, -160), True),
        (UP, (100, 101, 200), False),
        (UP | {"direction": "down", "min_change": "40%"}, (100, 101, 200), True),
    ],
)
def test_a_rule_decides_by_direction_and_size_against_what_was_expected(script, rule, span, opens):
    script.goes_off("web-1", 0, "p99_ms", span=span)
    assert bool(described(script.events, channels=[rule])) == opens


def test_the_first_rule_that_matches_wins_and_none_mutes_a_silence(script):
    script.goes_off("a", 0, "errors")
    script.goes_off("b", 0, "disk")
    silence = script.goes_off("c", 0, "", kind="silent", pattern="silent", severity=1)
    rules = [{"names": "errors"}, {"names": "*", "direction": "none"}]
    assert not silence.channels
    assert sorted(each["keys"] for each in described(script.events, channels=rules)) == [
        *(["a"], ["c"])
    ]


def test_small_steps_add_up_against_the_baseline_until_the_channel_is_back(script):
    rules = [{"names": "mem", "min_change": "50%"}]
    script.goes_off("a", 0, "mem", span=(100, 130))
    script.comes_back("a", 50, "mem", settles=True)
    script.goes_off("a", 100, "mem", span=(130, 160))
    assert described(script.events, channels=rules) == []
    script.goes_off("a", 200, "mem", span=(160, 200))
    assert [each["began"] for each in described(script.events, channels=rules)] == [
        script.text(200)
    ]


@pytest.mark.parametrize(("errors_share", "opens"), [(0.001, False), (0.01, True)])
def test_only_the_moves_that_matter_count_towards_the_severity(script, errors_share, opens):
    shares = [1 - errors_share, errors_share]
    script.goes_off("a", 0, "p99_ms errors", 100, [(100, 50), (1, 9)], shares)
    found = described(script.events, channels=[UP])
    assert [(each["summary"], each["severity"]) for each in found] == opens * [
        ("errors rose on a", pytest.approx(10))
    ]


def test_a_move_that_does_not_matter_prolongs_nothing(script):
    script.goes_off("a", 0, "errors p99_ms", span=[(1, 9), (100, 50)])
    script.comes_back("a", 30, "errors")
    (incident,) = described(script.events, 40, channels=[UP])
    assert (incident["ended"], incident["outcome"]) == (script.text(30), "recovered")


def test_a_rise_is_over_once_the_channel_has_fallen_through_its_baseline(script):
    script.goes_off("a", 0, "p99_ms", span=(100, 400))
    script.goes_off("a", 20, "p99_ms", span=(400, 300))
    script.goes_off("a", 30, "p99_ms", span=(300, 50))
    assert [each["ended"] for each in described(script.events, 40, channels=[UP])] == [
        script.text(30)
    ]


@pytest.mark.parametrize(("last", "opens"), [("disk6", False), ("errors", True)])
@pytest.mark.parametrize("direction", ["none", "down"])
def test_a_channel_that_the_event_has_no_room_for_has_its_rule_too(script, direction, last, opens):
    script.goes_off("a", 0, f"disk1 disk2 disk3 disk4 disk5 {last}", severity=30)
    rules = [{"names": "disk*", "direction": direction}]
    found = described(script.events, 10, channels=rules)
    assert [(each["summary"], each["off"]) for each in found] == opens * [
        ("errors changed on a", ["a"])
    ]


def test_a_channels_labels_join_its_keys_and_outrank_them(script):
    script.goes_off("db-1", 0, "disk")
    rules = [{"keys": "db-*", "labels": {"team": "db", "tier": "1"}}]
    channels = [{"names": "disk", "labels": {"team": "storage"}}]
    (incident,) = described(script.events, rules=rules, channels=channels)
    assert incident["labels"] == {"team": "storage", "tier": "1"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('direction = "up"', r"\(rule 1, names\)"),
        ('names = "a"\ndirection = "higher"', "direction.*up, down, both or none"),
        ('names = "a"\nmin_change = "much"', 'min_change.*"150%"'),
        ('names = "a"\nmin-change = -1', "min_change.*from 0 up"),
        ('names = "a"\nmin_change = nan', "min_change"),
        ('names = "a"\nmin_change = true', "min_change"),
        ('names = "a"\nlabels = {channel = "x"}', "cannot be a label"),
        ('names = "a"\nmin_severity = 3', "min_severity.*only names, keys, direction"),
    ],
)
def test_a_wrong_rule_is_named(tmp_path, text, words):
    (path := tmp_path / "gsr.toml").write_text(f"[[channels]]\n{text}")
    with pytest.raises(UserError, match=rf"\[\[channels\]\] is wrong.*{words}"):
        load(AlertConfig, {}, path)
    load(RunConfig, {}, path)  # The job shares the file, and has no use for these rules.


def test_a_rule_in_single_brackets_or_in_the_environment_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "gsr.toml").write_text('[channels]\nnames = "a"')
    with pytest.raises(UserError, match=r"write \[\[channels\]\]"):
        load(AlertConfig, {}, path)
    monkeypatch.setenv("GSR_CHANNELS", "a")
    with pytest.raises(UserError, match="rules belong in --config"):
        load(AlertConfig, {}, None)


def test_a_backtest_and_its_report_follow_the_rules_and_warn_of_one_that_matches_nothing(tmp_path):
    rows = np.random.default_rng(0).normal([100, 50, 7], 2, (1500, 3))
    rows[600:700, 0] /= 2
    rows[1100:1200, 0] *= 2
    data, config, report = (tmp_path / name for name in ("a.csv", "gsr.toml", "report.html"))
    np.savetxt(data, rows, delimiter=",", header="p99_ms,cpu,disk", comments="")
    config.write_text(
        '[[channels]]\nnames = ["p99_ms", "p95_ms"]\ndirection = "up"\n'
        '[[channels]]\nnames = "disk"\ndirection = "none"\n'
    )
    assert [each["began"] for each in events_of(gsr("replay", data, "--incidents"))] == [600, 1100]

    done = gsr("replay", data, "--incidents", "--config", config, "--report", report)
    (incident,) = events_of(done)
    assert (incident["began"], incident["ended"], incident["outcome"]) == (1100, 1200, "recovered")
    assert re.findall(r"rule (\d) matches nothing with '(\w+)'", done.stderr) == [("1", "p95_ms")]
    shown = json.JSONDecoder().raw_decode(report.read_text().partition('"incidents":')[2])[0]
    assert [each["id"] for each in shown] == [incident["id"]]
    assert events_of(gsr("replay", data, "--config", config)) == events_of(gsr("replay", data))
