"""A real Alertmanager, a real Prometheus, a webhook, and `gsr alert`, all on loopback."""

import contextlib
import json
import os
import shutil
import subprocess
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.broker import free_port, wait_until
from tests.support.kafka_jars import ROOT
from tests.support.site import GSR, Job


def program(*names):
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"{names[0]} is not installed")
    return path


def get_json(url):
    with contextlib.suppress(OSError), urllib.request.urlopen(url, timeout=10) as answer:
        return json.load(answer)


@contextlib.contextmanager
def running(command, log):
    with log.open("a") as output:
        process = subprocess.Popen([*map(str, command)], stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def alertmanager(folder, port, config=ROOT / "docker/alertmanager.yaml"):
    """Yields a function that lists its firing alerts."""
    url = f"http://127.0.0.1:{port}/api/v2/alerts"
    command = [
        program("prometheus-alertmanager", "alertmanager"),
        f"--config.file={config}",
        f"--storage.path={folder / f'alertmanager-{port}'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    with running(command, folder / "alertmanager.log"):
        wait_until(lambda: get_json(url) is not None, "Alertmanager")
        yield lambda: get_json(url)


@contextlib.contextmanager
def webhook(tls=None):
    """The server has `url`, the `posts` that it took, and the `status` to answer with.

    That is a function of the body, and gives a number, or a number and headers.
    """

    class Routes(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            answer = server.status(body)
            status, headers = answer if isinstance(answer, tuple) else (answer, {})
            if status == 200:
                server.posts.append((self.path, self.headers["Authorization"], body))
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Routes) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.posts, server.status = [], lambda _: 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


class Alerter(Job):
    def __init__(self, site, *flags, env=None, program=GSR):
        self.site, self.port = site, free_port(run=2)
        self._log = site.folder / f"{self.port}.log"
        own = (
            "--output-topic",
            site.output,
            "--metrics-port",
            self.port,
            "--page-port",
            self.port + 1,
        )
        with self._log.open("w") as log:
            command = [*program, "alert", *site.flags(), *map(str, (*own, *flags))]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | (env or {})
            )
        site.adopt(self)
