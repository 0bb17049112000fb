"""The report, in a real browser that has no network."""

import csv
import shutil

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import sync_playwright
from pyarrow import parquet

from tests.support.fleet import stream
from tests.support.site import events_of, gsr


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser, tmp_path):
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda sent: sent.url.startswith("http") and troubles.append(sent.url))

    def show(*arguments):
        events = events_of(gsr("replay", *arguments, "--report", tmp_path / "report.html"))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page, events

    yield show
    page.close()
    assert troubles == []


@pytest.mark.parametrize("d", [3, 30], ids=["lines", "heat map"])
def test_it_draws_each_key_and_keeps_text_as_text(show, tmp_path, d):
    key, name = "</script><img src=x onerror=alert(1)>", "<b>flow</b> %{x} @@DATA@@"
    with (tmp_path / "data.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["key", "truth", name, *(f"c{i}" for i in range(1, d))])
        writer.writerows(["calm", 0, *row] for row in stream(1, d=d, every=5000))
        writer.writerows([key, int(t == 500), *row] for t, row in enumerate(stream(0, d=d)))
    page, (event,) = show(tmp_path / "data.csv", "--key-column", "key", "--label-column", "truth")

    assert page.locator("#keys td:first-child").all_text_contents() == [key, "calm"]
    assert name in page.text_content("#events")
    assert name in page.text_content("#plot")
    shapes = page.evaluate(
        "document.getElementById('plot').layout.shapes.map(s => [s.type, s.x0, s.x1])"
    )
    at = event["detected"]["index"]
    assert shapes[:4] == [
        ["rect", 0, 400],
        ["rect", at + 1, at + 21],
        ["line", 500, 500],
        ["line", at, at],
    ]
    traces = page.evaluate("document.getElementById('plot').data")
    assert traces[0]["y"][at - 1] <= 1 <= traces[0]["y"][at]
    if d == 3:
        assert traces[1]["y"] == pytest.approx(stream(0, d=d)[:, 0], abs=0.03)
    else:
        assert np.shape(traces[1]["z"]) == (30, 1000)
    page.click("#keys >> text=calm")
    page.wait_for_selector("body[data-drawn=calm]")


def test_a_thousand_keys_and_a_million_records_stay_small_and_say_what_was_thinned(show, tmp_path):
    rows = np.vstack([stream(key, d=12) for key in range(1000)])
    columns = {"key": np.repeat(np.arange(1000), 1000), **{f"c{i}": rows[:, i] for i in range(12)}}
    parquet.write_table(pa.table(columns), tmp_path / "fleet.parquet")
    page, _ = show(tmp_path / "fleet.parquet", "--key-column", "key")
    assert (tmp_path / "report.html").stat().st_size < 20_000_000
    assert page.locator("#keys tr").count() == 1001
    assert "1,000 keys have several records summarised" in page.text_content("#thinned")
