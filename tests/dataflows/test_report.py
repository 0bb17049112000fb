"""The report, in a real browser that has no network."""

import contextlib
import csv

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks import scenarios
from dataflows.sample import pumps
from tests.support.browsing import chromium, drawn, new_page, plot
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
    page.evaluate(f"choose(data.events.findLast((event) => event.pattern === '{pattern}'))")
    return drawn(page)


def is_on_screen(page, selector):
    return (
        0
        <= page.locator(selector).first.bounding_box()["y"] + 1
        < page.viewport_size["height"] - 200
    )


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
        page.evaluate(f"[...document.querySelectorAll('html, nav div, ol')].some({wider})") is False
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
    page.click("#incidents button >> nth=0")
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
    assert traces[0]["y"][at - 1] <= 1 <= traces[0]["y"][at]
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
    assert [note["text"] for note in plot(page, "timeline", "layout.annotations")] == ["4 keys"]
    assert len(set(page.locator("#names div").all_text_contents())) == 6
    assert_nothing_is_cut_off(page)

    ranked = sorted(events, key=lambda event: -event["severity"])
    incidents.nth(1).click()
    page.locator("#incidents ol button:visible").nth(1).click()
    for step in (page.reload, lambda: None):
        assert drawn(page).get_attribute("body", "data-event") == ranked[2]["id"]
        assert "began at 2026-03-14 11:40:00" in page.text_content("#when")
        step()
    shapes = plot(page, "plot", "layout.shapes")
    assert [s["x0"][:16] for s in shapes if s.get("name") == "chosen"] == ["2026-03-14T11:40"]
    page.go_back()
    page.wait_for_selector(f"body[data-event='{ranked[1]['id']}']")
    page.locator("#timeline .point").nth(1).click(force=True)  # The slightest are drawn first.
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
    page.focus("#copy")
    for key in ("Tab", "ArrowDown", "ArrowRight", "ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert "north/2/pump" in drawn(page).text_content("#summary")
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


def test_on_a_phone_it_says_what_happened_and_a_tap_shows_its_plot(show, fleet_file):
    page, _ = show(*fleet_file, viewport={"width": 390, "height": 700}, has_touch=True)
    assert (is_on_screen(page, "#headline"), is_on_screen(page, "#incidents")) == (True, True)
    page.tap("#incidents button >> nth=1")
    page.tap("#incidents ol button >> nth=0")
    assert is_on_screen(drawn(page), "#closeup")
    assert [plot(page, name, "layout.dragmode") for name in ("closeup", "plot")] == [False] * 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_wild_values_are_marked_with_their_size_and_gaps_stay_gaps(show, tmp_path):
    values = stream(0, count=2880, d=1)[:, 0] % 1
    values[900], values[1000:1100] = 245e6, np.nan
    values[2000:] += 5
    rows = ([NOW + 60 * t + 86_400 * 8 * (t >= 1440), x, t % 7] for t, x in enumerate(values))
    page, events = show(written(tmp_path / "net.csv", ["time", "bytes", "b"], rows))
    line, marks = plot(page, "plot", "data")[1:3]
    assert (marks["customdata"], marks["text"]) == ([245e6], ["245,000,000"])
    assert plot(page, "plot", "layout.yaxis2.range")[1] < 20
    assert [i for i, y in enumerate(line["y"]) if y is None] == [*range(1000, 1100), 1440]
    assert f"or {len(events) / 2:g} a day with data" in page.text_content("#left")


def test_labelled_stretches_are_incidents_and_a_missed_one_opens_as_lines(show, tmp_path):
    rows, truth = stream(0, count=2000, d=12, every=5000), np.zeros(2000, int)
    rows[700:800, 3] += 9
    rows[1510, 7] += 6
    truth[690:800] = truth[1500:1520] = 1
    path = written(tmp_path / "data.csv", [*"abcdefghijkl", "truth"], np.c_[rows, truth])
    page, events = show(path, "--label-column", "truth")
    assert page.text_content("#total").endswith("labelled incidents2found1missed1")
    page.click("#incidents button >> nth=0")
    assert page.text_content("#incidents").count("in a labelled incident") == len(events) == 2
    shapes = plot(page, "plot", "layout.shapes")
    assert [(s["x0"], s["x1"]) for s in shapes if s.get("name") == "label"] == [
        (690, 799),
        (1500, 1519),
    ]
    page.click("text=Missed: 1 labelled incident")
    line = plot(page, "closeup", "data[0]")
    assert line["y"] == pytest.approx(rows[line["x"], 7], abs=1e-5)


def test_a_channel_that_left_the_others_is_drawn_beside_what_they_predict(show, tmp_path):
    rows, (start,) = pumps()["pump-14"]
    page, events = show(written(tmp_path / "pump.csv", "abcdefgh", rows))
    line, predicted, quoted = plot(choose(page, "apart"), "closeup", "data")
    event = next(event for event in reversed(events) if event["pattern"] == "apart")
    assert quoted["y"] == [event["channels"][0]["expected"]] * 2
    assert quoted["x"] == [event["change"]["index"], event["detected"]["index"]]
    misses, is_after = np.subtract(line["y"], predicted["y"]), np.array(line["x"]) >= start
    assert misses[is_after].mean() > 4 * misses[~is_after].std()


def test_an_untimely_level_is_drawn_beside_the_week_before(show, tmp_path):
    times, rows = scenarios.office(0)
    header = ["time", *(f"c{c}" for c in range(rows.shape[1]))]
    page, _ = show(written(tmp_path / "office.csv", header, np.c_[times, rows]))
    names = [trace.get("name") for trace in plot(choose(page, "untimely"), "closeup", "data")]
    assert names[-2:] == ["a week earlier", "expected when it was seen"]


def test_a_drift_is_drawn_from_far_back_and_a_rhythm_by_its_periods(show, tmp_path):
    t, noise = np.arange(20_000), stream(0, count=20_000, d=2, every=10**6)
    tone = 3 * np.sin(2 * np.pi * t / np.where(t < 4000, 20, 8))
    rows = noise + np.c_[np.maximum(t - 6000, 0) / 1500, tone]
    page, _ = show(written(tmp_path / "mill.csv", "ab", rows), "--waveforms")
    assert plot(choose(page, "drift"), "closeup", "data[0].x[0]") == 0
    spectra = plot(choose(page, "rhythm"), "spectrum", "data")
    assert [s["x"][np.argmax(s["y"])] for s in spectra] == pytest.approx([20, 8], rel=0.1)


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
