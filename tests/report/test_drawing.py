"""How the report draws each kind of record and event."""

import re

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks import scenarios
from dataflows.sample import pumps
from tests.support.browsing import plot, shapes_named
from tests.support.embeddings import clusters
from tests.support.fleet import stream
from tests.support.reports import NOW, assert_nothing_is_cut_off, choose, written

pytestmark = pytest.mark.long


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
