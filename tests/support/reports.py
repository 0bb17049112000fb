"""Helpers for the tests of the report."""

import csv

from tests.support.browsing import drawn

NOW = 1_773_446_400


def written(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def choose(page, pattern):
    page.evaluate(f"chooseItem(data.events.findLast((event) => event.pattern === '{pattern}'))")
    return drawn(page)


def assert_nothing_is_cut_off(page):
    wider = "e => e.scrollWidth > e.clientWidth + 1"
    assert (
        page.evaluate(f"[...document.querySelectorAll('html, #key-table, ol')].some({wider})")
        is False
    )
