"""The report is tested in a real browser that has no network."""

import contextlib

import pytest

from tests.support.browsing import chromium, drawn, new_page
from tests.support.fleet import stream
from tests.support.reports import NOW, written
from tests.support.site import events_of, gsr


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
