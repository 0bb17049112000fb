"""A real browser, whose pages must show no error and ask no other host for anything."""

import contextlib
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import sync_playwright

from tests.support.monitoring import program


@contextlib.contextmanager
def chromium():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextlib.contextmanager
def new_page(browser, own=(), may_be_refused=False, **options):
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
    if may_be_refused:
        troubles = [each for each in troubles if "net::ERR_" not in str(each)]
    assert troubles == []


def drawn(page):
    page.wait_for_selector("body[data-drawn]")
    return page


def plot(page, name, part):
    return drawn(page).evaluate(f"document.getElementById('{name}').{part}")


def shapes_named(page, name, within="closeup"):
    return [shape for shape in plot(page, within, "layout.shapes") if shape.get("name") == name]


def is_on_screen(page, selector):
    """Whether all of it is."""
    box = page.locator(selector).first.bounding_box()
    return box["y"] >= -1 and box["y"] + box["height"] <= page.viewport_size["height"] + 1


@contextlib.contextmanager
def proxy(port, target_port, path):
    """Hands on what is under `path` without that, and under its own host name, as nginx does."""

    class Routes(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(path):
                return self.send_error(404)
            url = f"http://127.0.0.1:{target_port}/{self.path.removeprefix(path).lstrip('/')}"
            with urllib.request.urlopen(url) as answer:
                self.send_response(answer.status)
                self.send_header("Content-Type", answer.headers["Content-Type"])
                self.end_headers()
                return self.wfile.write(answer.read())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Routes) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield
        server.shutdown()
