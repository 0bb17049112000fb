"""What the page of `gsr alert` is told, and the periods that it shades."""

import msgspec

from dataflows.alert.page_state import Address, state_of
from dataflows.report.off_periods import off_periods
from tests.support.scripted import Script, live, new_fold


def state(script, minute, **asked):
    fold = new_fold()
    fold.take(map(live, script.events))
    return state_of(fold, Address("", "", "", "")._replace(**asked), script.at(minute))


def names(told, incident):
    return [told["keys"][place]["name"] for place, *_ in incident["keys"]]


def test_any_key_of_a_large_incident_is_found_with_its_recovery_in_a_small_answer():
    script = Script()
    for host in range(3000):
        script.goes_off(f"web-{host:04}", 0, severity=10 + host)
    script.comes_back("web-0007", 30)

    told = state(script, 60)
    (incident,) = told["incidents"]
    assert (incident["keyCount"], incident["offCount"]) == (3000, 2999)
    assert names(told, incident)[:2] == ["web-0000", "web-2999"], "the alert's key, then the worst"
    assert len(msgspec.json.encode(told)) < 30_000

    told = state(script, 60, incident=incident["id"], find="B-0007")
    assert names(told, told["incidents"][0]) == ["web-0007"]
    assert [event["pattern"] for event in told["events"]] == ["step", "recovered"]
    by_link = state(script, 60, event=script.events[-1].id)
    assert [each["id"] for each in by_link["events"]] == [each["id"] for each in told["events"]]


def test_a_link_finds_its_incident_beyond_those_that_are_listed():
    script = Script()
    for number in range(230):
        script.goes_off(f"db-{number}", 100 * number, f"channel-{number}")
    (oldest,) = state(script, 23_000, find="db-0")["incidents"]
    assert oldest["id"] not in [each["id"] for each in state(script, 23_000)["incidents"]]
    told = state(script, 23_000, incident=oldest["id"])
    assert (told["chosen"], len(told["incidents"]), len(told["events"])) == (oldest["id"], 201, 1)
    assert state(script, 23_000, incident="unknown")["chosen"] is None


def test_a_channel_is_off_from_its_first_move_to_its_own_return():
    script = Script()
    first = script.goes_off("db", 10, "cpu disk", span=(10, 20))
    further = script.goes_off("db", 20, "cpu", span=(20, 40))
    script.comes_back("db", 30, "disk")
    burst = script.goes_off("db", 40, "net", lasted=3)
    script.comes_back("db", 50, "cpu", settles=True)
    again = script.goes_off("db", 60, "cpu", span=(40, 80))

    periods_of = off_periods(script.events)

    def spans(event):
        return {
            name: (period.began.index, period.ended and period.ended.index, period.baseline)
            for name, period in periods_of[event.id].items()
        }

    assert spans(first) == {"cpu": (10, 54, 10), "disk": (10, 30, 10)}
    assert spans(further) == {"cpu": (10, 54, 10)}
    assert spans(script.events[2]) == {"disk": (10, 30, 10)}
    assert spans(burst) == {"net": (40, 43, 10)}
    assert spans(again) == {"cpu": (60, None, 40)}
