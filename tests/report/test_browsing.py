"""The report's lists and controls, and what it says of each outcome."""

import re

import numpy as np
import pytest

from gsr_core import Detector
from tests.support.browsing import drawn, is_on_screen, plot, shapes_named
from tests.support.fleet import stream
from tests.support.reports import NOW, assert_nothing_is_cut_off, choose, written
from tests.support.site import events_of, gsr

pytestmark = pytest.mark.long


def test_a_fleets_incident_opens_to_its_events_and_the_address_follows(show, fleet_file):
    page, events = show(*fleet_file)
    incidents = page.locator("#incidents > li:visible > button")
    assert incidents.count() == 3
    assert "a rose on 4 of 6 keys" in incidents.nth(1).text_content()
    assert [note["text"] for note in plot(page, "dates", "layout.annotations")] == ["4 keys"]
    assert len(set(page.locator("#names div").all_text_contents())) == 6
    assert_nothing_is_cut_off(page)

    ranked = sorted(events, key=lambda event: -event["severity"])
    incidents.nth(1).click()
    page.locator("#struck-keys button").nth(1).click()
    for step in (page.reload, lambda: None):
        assert drawn(page).get_attribute("body", "data-event") == ranked[2]["id"]
        assert "began at 2026-03-14 11:40:00 UTC" in page.text_content("#when")
        step()
    shapes = plot(page, "plot", "layout.shapes")
    assert [s["x0"][:16] for s in shapes if s.get("name") == "chosen"] == ["2026-03-14T11:40"]
    page.go_back()
    page.wait_for_selector(f"body[data-event='{ranked[1]['id']}']")
    page.evaluate("scrollTo(0, 0)")
    page.locator("#timeline .point").first.click(force=True)  # The slightest are drawn first.
    page.wait_for_selector(f"body[data-event='{ranked[4]['id']}']")


def test_the_slider_counts_all_that_is_listed_and_keeps_the_zoom(show, fleet_file):
    page, events = show(*fleet_file, "--min-severity", "7")
    assert (len(events), page.text_content("#flag")) == (5, "--min-severity 7")
    assert "leaves 5 events, or 5 a day with data" in page.text_content("#left")
    area = page.locator("#plot .nsewdrag").first
    area.scroll_into_view_if_needed()
    area.drag_to(
        area, source_position={"x": 100, "y": 20}, target_position={"x": 300, "y": 20}, force=True
    )
    zoomed = plot(page, "plot", "layout.xaxis.range")
    page.press("#severity", "End")
    assert plot(page, "plot", "layout.xaxis.range") == zoomed
    assert zoomed[0] > "2026-03-14 01"
    drawn(page).reload()
    least = float(drawn(page).text_content("#flag").split()[1])
    assert least == pytest.approx(max(event["severity"] for event in events), abs=0.1)
    assert "leaves 2 events" in page.text_content("#left")  # The silence is always written.
    page.click("#copy")
    assert page.text_content("#copied") == "Copied."


def test_it_works_by_keyboard(show, fleet_file):
    page, _ = show(*fleet_file)
    page.focus("#find")
    for key in ("Tab", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    assert "a rose on 4 of 6 keys" in drawn(page).text_content("#incident-summary")
    page.focus("#struck-keys .chosen")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert "north/2/pump" in drawn(page).text_content("#summary")
    page.focus("#incidents .chosen")
    copying = (
        "new KeyboardEvent('keydown', {key: 'c', ctrlKey: true, cancelable: true, bubbles: true})"
    )
    assert page.evaluate(f"document.activeElement.dispatchEvent({copying})")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('#incidents')") is None
    page.focus("#filter")
    for key in ("Tab", "End", "Space"):
        page.keyboard.press(key)
    assert "north/5/pump" in drawn(page).text_content("#key")


def test_on_a_phone_it_names_a_key_and_a_tap_or_a_link_shows_its_plot(show, fleet_file):
    page, events = show(*fleet_file, viewport={"width": 390, "height": 700}, has_touch=True)
    assert page.locator("h1").bounding_box()["height"] < 30
    assert "north/4/pump" in page.text_content("#headline")
    assert is_on_screen(page, "#headline")
    page.tap("#incidents > li > button >> nth=1")
    assert is_on_screen(drawn(page), "#keys-plot")
    page.tap("#struck-keys button >> nth=2")
    assert [is_on_screen(drawn(page), part) for part in ("#summary", "#closeup")] == [True] * 2
    assert [plot(page, name, "layout.dragmode") for name in ("closeup", "plot")] == [False] * 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.goto(f"{page.url.partition('#')[0]}#event={events[0]['id']}")
    page.reload()
    assert [is_on_screen(drawn(page), part) for part in ("#summary", "#closeup")] == [True] * 2


def test_a_link_scrolls_the_list_to_its_event_and_drops_an_old_zoom(show, tmp_path):
    rows = np.vstack([stream(key, count=1300, d=2, every=10**6) for key in range(30)])
    for key in range(30):  # Far enough apart to be an incident each.
        rows[1300 * key :][600 + 20 * key : 650 + 20 * key, key % 2] += 10 + key
    keyed = ([f"host-{i // 1300:02}", *row] for i, row in enumerate(rows))
    path = written(tmp_path / "hosts.csv", ["host", "a", "b"], keyed)
    page, events = show(path, "--key-column", "host", "--incident-gap", "1m")
    alarm, recovery = (event for event in events if event["key"] == "host-00")

    page.evaluate(f"location.hash = 'event={alarm['id']}'")
    page.wait_for_selector(f"body[data-event='{alarm['id']}']")
    assert page.evaluate("byId('incidents').scrollTop") > 0
    box, chosen = (page.locator(s).bounding_box() for s in ("#incidents", "#incidents .chosen"))
    assert box["y"] <= chosen["y"] <= box["y"] + box["height"] - chosen["height"]

    page.evaluate("Plotly.relayout('plot', {'xaxis.range': [0, 100]})")
    page.evaluate(f"location.hash = 'event={recovery['id']}'")
    page.wait_for_selector(f"body[data-event='{recovery['id']}']")
    assert plot(page, "plot", "layout.xaxis.range")[1] > recovery["detected"]["index"]

    page.evaluate("byId('rows').scrollTop = 200")
    assert page.locator("#dates").bounding_box()["y"] == page.locator("#rows").bounding_box()["y"]
    assert page.locator("#dates .xtick").count() > 2


def test_an_incident_shows_its_keys_beside_those_spared_and_what_followed(show, tmp_path):
    rows = []
    for host in range(8):
        values = stream(host, count=1000, d=2, every=10**6)
        values[700:760, 0] += 10 * (host + 1) * (host < 3)
        values[705:760, 1] += 90 * (host == 7)
        values[500:530, 1] += 50 * (host == 6)
        rows += ([f"db-{host}", NOW + 60 * t, *row] for t, row in enumerate(values))
    path = written(tmp_path / "data.csv", ["host", "time", "load", "errors"], rows)
    page, events = show(path, "--key-column", "host")

    headings = page.locator("#incidents > li > button > div:first-child").all_text_contents()
    assert [heading[:9] for heading in headings] == ["load rose", "db-7: err", "db-6: err"]
    assert "db-7" in page.text_content("#summary"), "the worst is chosen, wherever it stands"
    page.click("#sequence a")
    assert page.locator("#struck-keys b").all_text_contents() == ["db-2", "db-1", "db-0"]
    afters = [e["channels"][0]["after"] for e in events if e["change"]["index"] == 700]
    assert f"and {min(afters):.3g} to {max(afters):.3g} when" in page.text_content("#moves")
    peaks = {
        (line["meta"]["key"], line["meta"]["isStruck"]): max(line["y"])
        for line in plot(page, "keys-plot", "data")
    }
    assert {key: peak > 8 for key, peak in peaks.items()} == {
        (f"db-{host}", host < 3): host < 3 for host in range(8)
    }
    page.fill("#find", "DB-6")
    assert drawn(page).locator("#incidents > li").count() == 2, "the chosen one stays"


def test_a_silence_is_a_gap_and_each_outcome_is_said_in_words(show, fleet_file):
    page, _ = show(*fleet_file[:-1], "2h", "--incident-timeout", "10h")
    tags = page.locator("#incidents > li > button .tag:first-child").all_text_contents()
    assert sorted(tags) == ["open", "timed out", "timed out"]
    (gap,) = shapes_named(choose(page, "silent"), "off")
    assert (gap["x0"][11:16], gap["x1"][11:16]) == ("14:59", "23:59")
    assert plot(page, "closeup", "layout.xaxis.range[1]") == gap["x1"]
    assert plot(page, "closeup", "data[0].x.at(-1)") == gap["x0"]
    assert page.is_visible("#no-rules")


def test_suppressed_alarms_are_marked_and_explain_a_miss(show, tmp_path):
    rows, truth = stream(0, count=12_000, d=2, every=10**6), np.zeros(12_000, int)
    for start in range(600, 12_000, 600):
        rows[start : start + 40, 0] += 20
    truth[9000:9040] = 1
    path = written(tmp_path / "jobs.csv", ["a", "b", "truth"], np.c_[rows, truth])
    page, _ = show(path, "--label-column", "truth")
    detector = Detector()
    detector.update(rows)
    routine = next(each for each in plot(page, "plot", "data") if each.get("name") == "routine")
    assert len(routine["x"]) == detector.held_back["routine"] > 10, "more than a key remembers"
    assert all(x % 600 < 20 for x in routine["x"])
    assert "suppressed by routine<br>a" in routine["text"]
    page.click("#total a")
    assert "1 by routine" in drawn(page).text_content("#when")


def test_the_offered_rule_keeps_the_incident_quiet(show, fleet_file, tmp_path):
    page, _ = show(*fleet_file)
    page.click("#incidents > li > button >> nth=1")
    page.click("#copy-rules")
    (tmp_path / "gsr.toml").write_text(page.evaluate("getSelection().toString()"))
    left = events_of(gsr("replay", *fleet_file, "--incidents", "--config", tmp_path / "gsr.toml"))
    assert [len(incident["keys"]) for incident in left] == [1, 1]


def test_at_each_severity_the_page_agrees_with_the_command(show, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for host in range(6):
        values, truth = stream(host, count=3000, d=3, every=10**6), np.zeros(3000, int)
        for start in (
            700,
            1400,
            2100,
        ):  # Faults that overlap, grow, and ease one channel at a time.
            size = rng.choice([3, 7, 12, 25, 60])
            values[start : start + 150, 0] += size
            values[start + 60 : start + 220, host % 3] += size * rng.uniform(0.5, 2)
            truth[start : start + 220] = 1
        if host == 5:
            values[2150:, 0] = np.nan  # Its key goes on without a channel that is off.
        rows += ([f"h{host}", NOW + 60 * t, truth[t], *row] for t, row in enumerate(values))
    path = written(tmp_path / "data.csv", ["host", "time", "truth", *"abc"], rows)
    (tmp_path / "gsr.toml").write_text('[[rules]]\nkeys = "h0"\nmin_severity = 9')
    flags = path, "--key-column", "host", "--label-column", "truth"
    flags += ("--config", tmp_path / "gsr.toml")
    page, _ = show(*flags, "--min-severity", "10")

    counts = set()
    for least in (0, 8, 20, 50):
        page.evaluate(f"go({{severity: {least}}})")
        offered = drawn(page).text_content("#flag").split()
        done = gsr("replay", *flags, *offered, "--incidents", env={"COLUMNS": "200"})
        listed = page.evaluate("view.groups.flatMap(group => group.incident ?? [])")
        fields = "id", "summary", "began", "ended", "outcome"
        assert sorted(
            [*map(each.get, fields), each["keyCount"], each["eventCount"]] for each in listed
        ) == sorted(
            [*map(each.get, fields), len(each["keys"]), len(each["events"])]
            for each in events_of(done)
        )
        printed = [line.split() for line in done.stderr.splitlines() if re.match(r"h\d ", line)]
        table = [row.split("\t") for row in page.locator("#keys tr").all_inner_texts()[1:]]
        assert sorted(table) == sorted(printed)
        assert all(each in done.stderr for each in page.locator("#remarks li").all_text_contents())

        events = events_of(gsr("replay", *flags, *offered))
        assert f"leaves {len(events)} events" in page.text_content("#left")
        found = {
            (event["key"], start)
            for event in events
            for start in (700, 1400, 2100)
            if start <= event["detected"]["index"] < start + 240
            and event["pattern"] not in ("eased", "settled")
        }
        assert page.text_content("#total").endswith(f"found{len(found)}missed{18 - len(found)}")
        counts.add(len(found))
    assert len(counts) > 2
    assert_nothing_is_cut_off(page)


def test_one_key_gets_no_table_and_a_stuck_sensor_reads_as_one(show, tmp_path):
    rows = stream(0, d=2, every=5000)
    rows[600:, 0], rows[550, 0] = 1.25, 1e9
    page, _ = show(written(tmp_path / "pump.csv", "ab", rows))
    assert not page.is_visible("#keys")
    assert page.text_content("#summary") == "a stopped moving at 1.25"
    assert "standard deviation before" in page.text_content("#channels")
    assert plot(page, "closeup", "layout.yaxis.range")[1] < 10
