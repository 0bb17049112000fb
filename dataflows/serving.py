"""The small HTTP servers of the long-running commands. They answer GET alone."""

import json
import sys
import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from typing import Any, NamedTuple

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.registry import Collector

from connectors.errors import UserError, log


class Answer(NamedTuple):
    status: int
    body: bytes
    kind: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


Routes = Callable[[str, Mapping[str, str]], Answer]
"""A function from a request's path and query, and its headers, to the answer."""


def serve(host: str, port: int, routes: Routes) -> int:
    """Returns the port. Raises `OSError` if the address cannot be bound."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            answer = routes(self.path, {name.lower(): v for name, v in self.headers.items()})
            self.send_response(answer.status)
            own = {"Content-Type": answer.kind, "Content-Length": str(len(answer.body))}
            for name, value in {**own, **answer.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = AF_INET6 if ":" in host else AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            error = sys.exception()
            if not isinstance(error, OSError):  # An OSError only means that the client has gone.
                log.warning("a request to port %s failed: %r", self.server_port, error)
            log.debug("a request failed", exc_info=True)

    server = Server((host, port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


def serve_metrics(
    host: str, port: int, is_chosen: bool, metrics: Collector, ailment: Callable[[], str | None]
) -> None:
    """/metrics and /health. A port that is taken is an error only if the user has chosen it."""
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)

    def routes(target: str, _: Mapping[str, str]) -> Answer:
        path = target.partition("?")[0]
        if path == "/metrics":
            return Answer(200, generate_latest(registry), CONTENT_TYPE_LATEST)
        if path in ("/health", "/healthz"):
            problem = ailment()
            body = json.dumps({"healthy": not problem, "problem": problem}).encode()
            return Answer(503 if problem else 200, body, "application/json")
        return Answer(404, b"Try /metrics or /health.\n")

    try:
        serve(host, port, routes)
    except OSError as error:
        problem = f"cannot serve metrics on {host}:{port} ({error.strerror}): see --metrics-port"
        if is_chosen:
            raise UserError(problem) from None
        log.warning("%s", problem)
