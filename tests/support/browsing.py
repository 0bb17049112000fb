"""A real browser, whose pages must show no error and ask no other host for anything."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.support.monitoring import program


@contextlib.contextmanager
def chromium():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextlib.contextmanager
def new_page(browser, own=(), **options):
    """`own` is the start of the addresses that it may ask for."""
    options = {"viewport": {"width": 1280, "height": 900}, "offline": not own} | options
    page, troubles = browser.new_page(**options), []
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on(
        "request",
        lambda sent: (
            sent.url.startswith("http")
            and not sent.url.startswith(own)
            and troubles.append(sent.url)
        ),
    )
    yield page
    page.close()
    assert troubles == []


def drawn(page):
    page.wait_for_selector("body[data-drawn]")
    return page


def plot(page, name, part):
    return drawn(page).evaluate(f"document.getElementById('{name}').{part}")
