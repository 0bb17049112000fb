"""The fold from events to incidents, case by case."""

import pytest
from msgspec.structs import replace

from connectors.events import Event
from dataflows.incidents.timed_event import TimedEvent
from tests.support.scripted import DELAY, HOUR, START, Script, described, new_fold

HOSTS = [f"h{i:02}" for i in range(40)]
TIMEOUT = 720


@pytest.fixture
def script():
    return Script()


def test_what_begins_together_or_rolls_is_one_and_other_channels_are_another(script):
    for host in HOSTS[:38]:
        script.goes_off(host, 0, "p99_ms errors")
    for i in range(5):
        script.goes_off(f"r{i}", 20 * i, "mem", span=(10, 0))
    script.goes_off("x", 0)
    script.goes_off("y", 200)
    assert sorted(each["summary"] for each in described(script.events)) == [
        "mem fell on 5 of 40 keys",
        "p99_ms and errors rose on 38 of 40 keys",
        "x: moved",
        "y: moved",
    ]


def test_it_is_open_until_its_last_key_is_back_and_says_which_is_not(script):
    for host in HOSTS:
        script.goes_off(host, 0, "rps cpu")
        script.comes_back(host, 90, "rps" if host == "h07" else "rps cpu")
    (swell,) = described(script.events, 300)
    assert (swell["ended"], swell["outcome"], swell["off"]) == (None, None, ["h07"])
    assert swell["summary"] == "rps and cpu rose on 40 of 40 keys; still off: h07"

    script.comes_back("h07", 360)
    (ended,) = described(script.events, 370)
    assert (ended["id"], ended["ended"]) == (swell["id"], script.text(360))
    assert (ended["outcome"], ended["off"]) == ("recovered", [])
    assert sorted(ended["events"]) == sorted(event.id for event in script.events)


def test_it_times_out_if_nothing_ends_it_and_a_later_return_changes_nothing(script):
    script.goes_off("a", 0)
    assert described(script.events, TIMEOUT + DELAY - 1)[0]["outcome"] is None
    (timed_out,) = described(script.events, TIMEOUT + DELAY)
    assert (timed_out["outcome"], timed_out["ended"]) == ("timed_out", script.text(TIMEOUT + DELAY))
    script.comes_back("a", TIMEOUT + 50)
    (later,) = described(script.events, 0)
    assert (later["outcome"], later["ended"]) == (timed_out["outcome"], timed_out["ended"])


@pytest.mark.parametrize("settling", ["cpu", "mem"])
def test_one_channel_that_settles_makes_it_timed_out(script, settling):
    script.goes_off("a", 0, "cpu mem")
    for row, name in ((100, "cpu"), (200, "mem")):
        script.comes_back("a", row, name, settles=name == settling)
    assert described(script.events, 210)[0]["outcome"] == "timed_out"


@pytest.mark.parametrize("ids", ["xy", "yx"])
def test_two_endings_at_one_row_keep_their_own_outcomes(script, ids):
    script.goes_off("a", 0, "cpu")
    script.goes_off("a", 100, "mem")
    script.comes_back("a", 300, "cpu", settles=True)
    script.comes_back("a", 300, "mem")
    endings = [
        replace(event, id=id_, off=[], off_count=0)
        for event, id_ in zip(script.events[2:], ids, strict=True)
    ]
    found = described(script.events[:2] + endings, 310)
    assert [each["outcome"] for each in found] == ["timed_out", "recovered"]


def test_a_move_towards_the_baseline_is_no_recovery_while_off_lists_the_channel(script):
    script.goes_off("a", 0, span=(10, 20))
    script.goes_off("a", 100, span=(20, 9))
    assert [each["ended"] for each in described(script.events, 200)] == [None, None]


def test_being_left_out_of_a_cut_list_is_no_recovery(script):
    wide = " ".join(f"c{i:03}" for i in range(150))
    script.goes_off("a", 0, "z")
    script.goes_off("a", 100, wide)
    script.comes_back("a", 150, " ".join(wide.split()[:100]))
    assert [each["ended"] for each in described(script.events, 160)] == [None, None]
    script.comes_back("a", 200, wide)
    assert [each["ended"] for each in described(script.events, 210)] == [None, script.text(200)]


def test_a_faint_shift_of_many_channels_is_one_condition_of_the_whole_key(script):
    script.goes_off("a", 0, "c1 c2 c3", off_channels=["*"])
    assert described(script.events, 100)[0]["off"] == ["a"]
    script.comes_back("a", 150, "*")
    assert described(script.events, 160)[0]["outcome"] == "recovered"


def test_a_silence_always_opens_one_and_its_end_ends_nothing_else(script):
    silence = script.goes_off("a", 0, "x", severity=1, off_channels=["*"], kind="silent")
    script.comes_back("a", 100, "*")
    stale = replace(script.events[1], kind="silent", channels=[])
    fault = replace(script.goes_off("a", 99), off=["cpu"])
    found = described([replace(silence, channels=[], pattern="silent"), fault, stale], 110)
    assert [each["outcome"] for each in found] == ["recovered", None]
    assert found[1]["summary"] == "a: moved"


def test_the_steps_of_a_leak_are_one_incident_and_each_puts_off_its_timeout(script):
    for row in (0, 500, 1000):
        script.goes_off("a", row)
    (leak,) = described(script.events, 1700)
    assert (len(leak["events"]), leak["ended"]) == (3, None)


def test_an_old_change_of_the_fleet_swallows_a_relapse_but_no_new_fault(script):
    for host in HOSTS:
        script.goes_off(host, 0)
    script.comes_back("h01", 200)
    relapse = script.goes_off("h01", 150, pattern="drift")
    script.events[-1] = replace(relapse, detected=script.events[-2].detected)
    assert len(described(script.events)) == 1
    script.goes_off("h02", 400, span=(20, 30))
    assert [len(each["keys"]) for each in described(script.events)] == [40, 1]


def test_alarms_of_one_key_that_began_together_are_one_though_one_is_found_later(script):
    script.goes_off("a", 0, "disk")
    slow = script.goes_off("a", 20, "cpu")
    assert len(described(script.events)) == 2
    assert len(described([script.events[0], replace(slow, change=script.events[0].change)])) == 1


@pytest.mark.parametrize("is_burst", [False, True])
def test_an_outage_after_a_blip_that_has_ended_has_an_id_of_its_own(script, is_burst):
    script.goes_off("h00", 0, severity=20, lasted=3 * is_burst)
    if not is_burst:
        script.comes_back("h00", 3)
    (blip,) = described(script.events, 10)
    for host in HOSTS[1:39]:
        script.goes_off(host, 20)
    still_blip, outage = described(script.events, 30)
    assert still_blip == blip
    assert (len(outage["keys"]), outage["ended"], outage["follows"]) == (38, None, blip["id"])


def test_a_cascade_follows_what_came_first_and_claims_no_cause(script):
    script.goes_off("db", 0, "query_ms")
    for row, tier, channel in ((3, "api", "latency_ms"), (7, "web", "errors")):
        for i in range(3):
            script.goes_off(f"{tier}-{i}", row, channel)
    script.goes_off("other", 38, "disk")
    database, api, web, other = described(script.events)
    assert [each["follows"] for each in (database, api, web, other)] == [
        *(None, database["id"], database["id"], None)
    ]
    assert web["summary"] == "errors rose on 3 of 40 keys; it began 7m after query_ms rose on db"


@pytest.mark.parametrize(
    ("keys", "options", "settings", "opens"),
    [
        (1, {"severity": 2}, {}, False),
        (5, {"severity": 2}, {}, True),
        (1, {"severity": 6, "lasted": 3}, {}, False),
        (9, {"seen_before": 3}, {}, True),
        (9, {"seen_before": 3}, {"skip_routine": True}, False),
        (9, {"seen_before": 2}, {"skip_routine": True}, True),
        (9, {"seen_before": 3}, {"rules": [{"keys": "h*", "skip_routine": True}]}, False),
        (9, {}, {"ignore_keys": ["h*"]}, False),
    ],
)
def test_what_opens_one(script, keys, options, settings, opens):
    for host in HOSTS[:keys]:
        script.goes_off(host, 0, **options)
    assert bool(described(script.events, **settings)) == opens


def test_keys_with_other_labels_get_an_incident_of_their_own(script):
    for key in ("a1", "a2", "b1"):
        script.goes_off(key, 0)
    rules = [{"keys": f"{team}*", "labels": {"team": team}} for team in "ab"]
    found = sorted(described(script.events, rules=rules), key=lambda each: each["keys"])
    assert [(each["labels"], each["keys"]) for each in found] == [
        ({"team": "a"}, ["a1", "a2"]),
        ({"team": "b"}, ["b1"]),
    ]


def test_a_key_whose_clock_is_ahead_times_out_by_the_time_of_writing():
    fold, event = new_fold(), Script(START + 9000 * HOUR).goes_off("a", 0)
    fold.take([TimedEvent.of(event, written=START)])
    (incident,) = fold.incidents
    assert incident.end(START + 12 * HOUR - 1) is None
    assert incident.end(START + 12 * HOUR).outcome == "timed_out"


def test_a_clock_that_is_set_back_does_not_lose_the_recovery(script):
    script.goes_off("a", 100)
    script.comes_back("a", 60)
    (incident,) = described(script.events, 110)
    assert (incident["outcome"], incident["ended"]) == ("recovered", incident["began"])


def test_an_event_closes_nothing_of_another_key(script):
    script.goes_off("a", 0)
    script.comes_back("a", 50)
    fault, ending = script.events
    (incident,) = described([fault, replace(ending, key=b"b")], 60)
    assert (incident["keys"], incident["ended"]) == (["a"], None)


class TestWithoutOff:
    def test_a_closed_event_ends_with_its_later_steps(self, script):
        script.goes_off("a", 0)
        script.goes_off("a", 300, span=(20, 40))
        script.comes_back("a", 600)
        (leak,) = described(script.without_off()[:3], 610)
        assert (len(leak["events"]), leak["ended"]) == (3, script.text(600))

    def test_a_return_that_is_written_as_a_change_is_told_by_its_levels(self, script):
        script.goes_off("a", 0, span=(10, 40))
        script.goes_off("a", 100, span=(40, 28))
        assert [each["ended"] for each in described(script.without_off(), 110)] == [None]
        script.goes_off("a", 200, span=(28, 11))
        assert [each["ended"] for each in described(script.without_off())] == [script.text(200)]

    def test_the_return_from_a_move_that_does_not_matter_is_no_alarm(self, script):
        script.goes_off("a", 0, span=(20, 10))
        script.goes_off("a", 100, span=(10, 20))
        assert described(script.without_off(), channels=[{"names": "*", "direction": "up"}]) == []

    def test_a_channel_that_wakes_ends_its_sticking(self, script):
        stuck = script.goes_off("a", 0, pattern="stuck", kind="variance", span=(1, 0))
        script.goes_off("a", 100, pattern="woke", kind="variance", span=(0, 1), closes=stuck.id)
        assert [each["outcome"] for each in described(script.without_off())] == ["recovered"]

    def test_an_upgraded_job_ends_what_the_earlier_one_began(self, script):
        script.goes_off("a", 0)
        script.comes_back("a", 50)
        events = [script.without_off()[0], replace(script.events[1], closes=None)]
        assert [each["ended"] for each in described(events, 60)] == [script.text(50)]


def test_an_event_reads_back_as_it_was_written(script):
    event = script.goes_off('a"\n{{x}}', 0, "c\x1b[0m")
    assert Event.from_json(event.to_json()) == event
