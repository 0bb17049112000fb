"""The report, in a real browser that has no network."""

import contextlib
import csv
import re

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks import scenarios
from dataflows.sample import pumps
from gsr_core import Detector
from tests.support.browsing import chromium, drawn, is_on_screen, new_page, plot, shapes_named
from tests.support.embeddings import clusters
from tests.support.fleet import stream
from tests.support.site import events_of, gsr

pytestmark = pytest.mark.long

NOW = 1_773_446_400


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path):
    with contextlib.ExitStack() as stack:

        def show(*arguments, **options):
            events = events_of(gsr("replay", *arguments, "--report", tmp_path / "report.html"))
            page = stack.enter_context(new_page(browser, **options))
            page.goto((tmp_path / "report.html").as_uri())
            return drawn(page), events

        yield show


def written(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def choose(page, pattern):
    page.evaluate(f"chooseItem(data.events.findLast((event) => event.pattern === '{pattern}'))")
    return drawn(page)


@pytest.fixture
def fleet_file(tmp_path):
    """Four hosts step together, a fifth later, and a sixth stops."""
    rows = []
    for host, size in enumerate((4, 8, 16, 32, 300, 0)):
        values = stream(host, count=1440 if size else 900, d=2, every=5000)
        values[1200 if size == 300 else 700 :, 0] += size
        name = f"{'plant/north/' * 6}{host}/{'pump/' * 6}"
        rows += ([name, NOW + 60 * t, *row] for t, row in enumerate(values))
    path = written(tmp_path / "fleet.csv", ["host", "time", "a", "b"], rows)
    return path, "--key-column", "host", "--silent-after", "1h", "--settle-after", "1d"


def assert_nothing_is_cut_off(page):
    wider = "e => e.scrollWidth > e.clientWidth + 1"
    assert (
        page.evaluate(f"[...document.querySelectorAll('html, #key-table, ol')].some({wider})")
        is False
    )


@pytest.mark.parametrize("d", [3, 30], ids=["lines", "heat map"])
def test_it_draws_each_key_and_keeps_text_as_text(show, tmp_path, d):
    key, name = "</script><img src=x onerror=alert(1)>", "<b>flow</b> %{x} @@DATA@@"
    calm = (["calm", 0, "x", *row] for row in stream(1, d=d, every=5000))
    rows = ([key, int(t == 500), "x", *row] for t, row in enumerate(stream(0, d=d)))
    header = ["key", "truth", "site", name, *(f"c{i}" for i in range(1, d))]
    path = written(tmp_path / "data.csv", header, [*calm, *rows])
    page, (event,) = show(path, "--key-column", "key", "--label-column", "truth")

    assert page.locator("#keys td:first-child").all_text_contents() == [key, "calm"]
    assert page.title() == "gsr replay: data.csv"
    for words in (event["summary"], "step", "severity", "matches a label", "began record 500"):
        assert words in page.text_content("#incidents")
    assert name in page.text_content("#plot")
    assert "left out: site (text)" in page.text_content("#reading")
    at = event["detected"]["index"]
    shapes = [[s["type"], s["x0"], s["x1"]] for s in plot(page, "plot", "layout.shapes")]
    assert shapes[:5] == [
        ["rect", 0, 400],
        ["rect", at + 1, at + 21],
        *(["line", x, x] for x in (500, 500, at)),
    ]
    traces = plot(page, "plot", "data")
    evidence = dict(zip(traces[0]["x"], traces[0]["y"], strict=True))
    assert evidence[at - 1] <= 1 <= evidence[at]
    if d == 3:
        assert traces[1]["y"] == pytest.approx(stream(0, d=d)[:, 0], abs=1e-5)
    else:
        assert np.shape(traces[1]["z"]) == (30, 500)
        page.evaluate("Plotly.relayout('plot', {'xaxis.range': [480, 520]})")
        page.wait_for_function("document.getElementById('plot').data[1].z[0].length < 50")
        hover = plot(page, "plot", "data[1].text[1][0]")
        assert hover == f"c1<br>value {stream(0, d=d)[480, 1]}<br>from record 480"
    line, leader = plot(page, "closeup", "data[0]"), header.index(event["channels"][0]["name"]) - 3
    assert line["y"] == pytest.approx(stream(0, d=d)[line["x"], leader], abs=1e-5)
    assert [shape["x0"] for shape in plot(page, "closeup", "layout.shapes")][:2] == [500, at]
    assert_nothing_is_cut_off(page)
    page.click("#keys >> text=calm")
    page.wait_for_selector("body[data-drawn=calm]")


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


def test_wild_values_are_marked_with_their_size_and_gaps_stay_gaps(show, tmp_path):
    values = stream(0, count=2880, d=1)[:, 0] % 1
    values[900], values[1000:1100] = 245e6, np.nan
    values[2000:] += 5
    rows = ([NOW + 60 * t + 86_400 * 8 * (t >= 1440), x, t % 7] for t, x in enumerate(values))
    page, events = show(written(tmp_path / "net.csv", ["time", "bytes", "b"], rows))
    line, marks = plot(page, "plot", "data")[1:3]
    assert (marks["customdata"], marks["text"]) == ([245e6], ["245,000,000"])
    assert plot(page, "plot", "layout.yaxis2.range")[1] < 20
    ends = [line["x"][i - 1][:16] for i, y in enumerate(line["y"]) if y is None]
    assert (ends, len(line["y"])) == (["2026-03-14T16:39", "2026-03-14T23:59"], 2780 + 2)
    assert f"or {len(events) / 2:g} a day with data" in page.text_content("#left")


def test_labelled_stretches_are_incidents_and_a_missed_one_opens_as_lines(show, tmp_path):
    rows, truth = stream(0, count=2000, d=12, every=5000), np.zeros(2000, int)
    rows[700:800, 3] += 9
    rows[1510, 7] += 6
    truth[690:800] = truth[1500:1520] = 1
    path = written(tmp_path / "data.csv", [*"abcdefghijkl", "truth"], np.c_[rows, truth])
    page, events = show(path, "--label-column", "truth")
    assert page.text_content("#total").endswith("labelled incidents2found1missed1")
    assert page.text_content("#incidents").count("in a labelled incident") == len(events) == 2
    shapes = plot(page, "plot", "layout.shapes")
    assert [(s["x0"], s["x1"]) for s in shapes if s.get("name") == "label"] == [
        (690, 799),
        (1500, 1519),
    ]
    assert page.locator("#incidents button").first.text_content() == "Missed: 1 labelled incident"
    page.click("#total a")
    line = plot(page, "closeup", "data[0]")
    assert line["y"] == pytest.approx(rows[line["x"], 7], abs=1e-5)


def test_a_channel_that_left_the_others_is_drawn_with_the_prediction_that_is_quoted(show, tmp_path):
    rows, _ = pumps()["pump-14"]
    page, events = show(written(tmp_path / "pump.csv", "abcdefgh", rows))
    *lines, quoted = plot(choose(page, "apart"), "closeup", "data")
    event = next(e for e in events if e["id"] == page.get_attribute("body", "data-event"))
    in_sentence = float(re.search(r"they predict (-?[\d.]*\d)", event["summary"])[1])
    assert quoted["y"] == pytest.approx([in_sentence] * 2, rel=0.01)
    assert quoted["x"] == [event["change"]["index"], event["detected"]["index"]]
    before = [np.array(line["y"][:150]) for line in lines]
    assert len(lines) == 3
    assert abs(np.corrcoef(before)[0, 1]) > 0.5, "it is drawn with channels that it had followed"


def test_an_untimely_level_is_drawn_beside_the_week_before(show, tmp_path):
    times, rows = scenarios.office(0)
    header = ["time", *(f"c{c}" for c in range(rows.shape[1]))]
    page, _ = show(written(tmp_path / "office.csv", header, np.c_[times, rows]))
    *_, earlier, expected = plot(choose(page, "untimely"), "closeup", "data")
    assert (earlier["name"], expected["name"][:9]) == ("a week earlier", "expected:")
    column = header.index(page.evaluate("view.item.channels[0][0]")) - 1
    moments = np.array(earlier["x"], "datetime64[s]").astype(float) - 7 * 86_400
    assert earlier["y"] == pytest.approx(rows[np.searchsorted(times, moments), column], rel=1e-4)


def test_a_drift_is_drawn_from_far_back_and_a_rhythm_by_its_periods(show, tmp_path):
    t, noise = np.arange(20_000), stream(0, count=20_000, d=2, every=10**6)
    tone = 3 * np.sin(2 * np.pi * t / np.where(t < 4000, 20, 8))
    rows = noise + np.c_[np.maximum(t - 6000, 0) / 1500, tone]
    page, _ = show(written(tmp_path / "mill.csv", "ab", rows), "--waveforms")
    first = plot(choose(page, "drift"), "closeup", "data[0].x[0]")
    assert first <= page.evaluate("view.item.began[0]") - 1000
    spectra = plot(choose(page, "rhythm"), "spectrum", "data")
    assert [s["x"][np.argmax(s["y"])] for s in spectra] == pytest.approx([20, 8], rel=0.1)


def test_a_long_fault_fills_its_plot_with_its_baseline_and_band(show, tmp_path):
    values = 100 + stream(0, count=34_560, d=1, every=10**6)[:, 0]
    values[30_000:30_720] += np.linspace(5, 80, 720)
    rows = ([NOW + 60 * t, value] for t, value in enumerate(values))
    page, events = show(written(tmp_path / "leak.csv", ["time", "memory"], rows))
    first = next(event for event in events if event["change"]["index"] > 29_900)

    def row_of(x):
        return (np.datetime64(x, "s").astype(int) - NOW) / 60

    (off,), (band,), (baseline,) = (shapes_named(page, n) for n in ("off", "band", "baseline"))
    assert [row_of(off["x0"]), row_of(off["x1"])] == pytest.approx([30_000, 30_720], abs=5)
    start, end = map(row_of, plot(page, "closeup", "layout.xaxis.range"))
    assert 720 / (end - start) > 1 / 3
    assert baseline["y0"] == first["channels"][0]["before"] == pytest.approx(100, abs=1)
    assert [band["y0"], band["y1"]] == first["channels"][0]["band"]
    assert np.mean((band["y0"] < values[:30_000]) & (values[:30_000] < band["y1"])) > 0.95
    assert band["y1"] < 105, "it has not learned the leak"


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


def test_an_event_from_before_its_key_expired_is_drawn_from_its_own_records(show, tmp_path):
    first, second, other = (stream(seed, count=900, d=1, every=10**6)[:, 0] for seed in range(3))
    first[600:] += 20
    rows = [["a", NOW + 60 * t, x] for t, x in enumerate(first)]
    rows += [["b", NOW + 200 * t, x] for t, x in enumerate(other)]
    rows += [["a", NOW + 60 * (2000 + t), x] for t, x in enumerate(second - 50)]
    path = written(tmp_path / "data.csv", ["key", "time", "x"], sorted(rows, key=lambda r: r[1]))
    page, _ = show(path, "--key-column", "key", "--key-expiry", "2h")
    values = plot(page, "closeup", "data[0].y")
    assert values == pytest.approx(first[-len(values) :], abs=1e-5)


def test_one_key_gets_no_table_and_a_stuck_sensor_reads_as_one(show, tmp_path):
    rows = stream(0, d=2, every=5000)
    rows[600:, 0], rows[550, 0] = 1.25, 1e9
    page, _ = show(written(tmp_path / "pump.csv", "ab", rows))
    assert not page.is_visible("#keys")
    assert page.text_content("#summary") == "a stopped moving at 1.25"
    assert "standard deviation before" in page.text_content("#channels")
    assert plot(page, "closeup", "layout.yaxis.range")[1] < 10


def test_a_thousand_keys_and_a_million_records_stay_small_and_say_what_was_thinned(show, tmp_path):
    rows = np.vstack([stream(key, d=12) for key in range(1000)])
    columns = {"key": np.repeat(np.arange(1000), 1000), **{f"c{i}": rows[:, i] for i in range(12)}}
    parquet.write_table(pa.table(columns), tmp_path / "fleet.parquet")
    page, _ = show(tmp_path / "fleet.parquet", "--key-column", "key")
    assert (tmp_path / "report.html").stat().st_size < 20_000_000
    assert page.locator("#keys tr").count() == 1001
    assert "1,000 keys have several records summarised" in page.text_content("#thinned")


def test_a_new_kind_shows_its_examples_as_text_and_where_they_lie(show, tmp_path):
    rows, is_new = clusters(0, 2200, share=0.15)
    texts = [
        f"<img src=x onerror=alert({i})> {'new' if new else 'usual'}"
        for i, new in enumerate(is_new)
    ]
    path = tmp_path / "texts.parquet"
    parquet.write_table(pa.table({"text": texts, "embedding": rows.tolist()}), path)
    page, (event,) = show(path, "--neighbours", "--example-field", "text")
    quotes = page.locator("#examples td:last-child").all_text_contents()
    assert quotes == [texts[example["index"]] for example in event["examples"]]

    before, after, examples = plot(page, "projection", "data")
    assert len(before["x"]) == 300
    records = [int(re.sub(r"\D", "", text)) for text in after["text"]]
    is_far = np.abs(after["x"]) > np.quantile(np.abs(before["x"]), 0.99)
    assert np.mean(is_far == is_new[records]) > 0.9
    assert len(examples["x"]) == 5


def test_a_category_is_drawn_as_the_share_of_its_value(show, tmp_path):
    records = scenarios.predictions(0, "boolean")
    path = written(tmp_path / "log.csv", records[0], [record.values() for record in records])
    page, (event,) = show(path, "--categories", "country,predicted,is_new")
    line = plot(page, "closeup", "data[0]")
    shares = dict(zip(line["x"], line["y"], strict=True))
    for end in (1450, 1900):
        assert shares[end] == pytest.approx(
            np.mean([r["is_new"] for r in records[end - 49 : end + 1]])
        )
    assert "share of true before" in page.text_content("#channels")
    assert shapes_named(page, "baseline")[0]["y0"] == event["channels"][0]["before"]
