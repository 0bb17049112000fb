"""Serves the report's page for the recent incidents. It changes nothing, and asks for no login."""

import contextlib
import ipaddress
import threading
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from connectors import times
from connectors.errors import UserError, log
from connectors.events import Event
from dataflows.alert import page_plots
from dataflows.alert.event_log import EventLog, now
from dataflows.alert.page_state import Address, state_of
from dataflows.alert.records import NoRecordsError, Records
from dataflows.alert.sampling import MOST_SECONDS
from dataflows.config import AlertConfig
from dataflows.incidents.incident import Incident
from dataflows.report.off_periods import OffPeriod, leading_period, off_periods
from dataflows.report.writing import page_text
from dataflows.serving import Answer, serve

Query = Mapping[str, str]

_STALE_AFTER = 10_000  # Milliseconds. Kafka's client takes longer than this to give up.
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Page:
    def __init__(self, config: AlertConfig, events: EventLog) -> None:
        self._config, self._events, self._cluster = config, events, config.cluster()
        self._reading = threading.Lock()
        self.url = (config.page_url or "").rstrip("/")
        if self.url and not self.url.startswith(("http://", "https://")):
            raise UserError("--page-url takes an http or https URL")

    def serve(self) -> None:
        """If the default port is taken, any other will do, since the alerts carry the link."""
        host, port = self._config.page_host, self._config.page_port
        try:
            port = serve(host, port, self._answer)
        except OSError as error:
            if self._config.model_fields_set & {"page_port", "page_host", "page_url"}:
                problem = f"cannot serve the page on {host}:{port} ({error.strerror})"
                raise UserError(f"{problem}: see --page-port") from None
            port = serve(host, 0, self._answer)
        shown = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = self.url or f"http://{shown}:{port}"
        log.info("the page of recent incidents is on port %s", port)

    def _answer(self, target: str, headers: Mapping[str, str]) -> Answer:
        asked = urlsplit(target)
        if not self._is_ours(headers.get("host", "localhost")):
            return Answer(403, b"This is not the page's address: see --page-url.\n")
        # A proxy may or may not strip the path of --page-url.
        path = asked.path.removeprefix(urlsplit(self.url).path).strip("/")
        routes = {"state": self._state, "records": self._event_plots, "keys": self._keys_plot}
        if route := routes.get(asked.path.rpartition("/")[2]):
            found = route(dict(parse_qsl(asked.query)))
            return Answer(200, msgspec.json.encode(found), "application/json", _HEADERS)
        if path:
            return Answer(404, b"Try /.\n")
        text = page_text(f"gsr alert: {self._config.output_topic}", {"isLive": True})
        return Answer(200, text.encode(), "text/html; charset=utf-8", _HEADERS)

    def _is_ours(self, host: str) -> bool:
        """Check the Host header, against DNS rebinding by another site."""
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            known = "localhost", self._config.page_host, urlsplit(self.url).hostname
            return name in known or ipaddress.ip_address(name) is not None
        return False

    def _state(self, query: Query) -> dict[str, Any]:
        address, events = Address(*(query.get(name, "") for name in Address._fields)), self._events
        with events.lock:
            state = state_of(events.fold, address, now())
        as_of = None if events.as_of is None else times.to_text(events.as_of)
        return state | {"asOf": as_of, "problem": _problem_of(events)}

    def _event_plots(self, query: Query) -> dict[str, Any]:
        timed = self._events.fold.events.get(query.get("event", ""))
        if timed is None:
            return {"notice": "This event is no longer among the recent ones."}
        event = timed.event

        def draw() -> dict[str, Any]:
            records = Records(self._config, self._cluster, event, self._period_of(event))
            return page_plots.event_plots(event, records)

        return self._one_at_a_time(draw)

    def _keys_plot(self, query: Query) -> dict[str, Any]:
        with self._events.lock:
            incidents = self._events.fold.incidents
        incident = next((each for each in incidents if each.id == query.get("incident")), None)
        if incident is None:
            return {"notice": "This incident is no longer among the recent ones."}
        return self._one_at_a_time(lambda: self._draw_keys(incident))

    def _draw_keys(self, incident: Incident) -> dict[str, Any]:
        move, _ = incident.lead
        event = next(alarm.timed.event for alarm in incident.alarms if move in alarm.moves)
        period = page_plots.until_the_end(self._period_of(event), incident.end(now()))
        chooser = page_plots.key_chooser(incident, incident.settings.rulebook.watches)
        records = Records(self._config, self._cluster, event, period, chooser)
        return page_plots.keys_plot(incident, move.channel or records.channels()[0], records)

    def _period_of(self, event: Event) -> OffPeriod:
        with self._events.lock:
            events = self._events.fold.events_of(event.key)
        return leading_period(event, off_periods(events).get(event.id, {}))

    def _one_at_a_time(self, draw: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Draw one plot at a time, so that many open tabs cannot starve the alerts."""
        if not self._reading.acquire(timeout=2 * MOST_SECONDS):
            return {"notice": "Other records are being read.", "mayRetry": True}
        try:
            return draw()
        except NoRecordsError as error:
            return {"notice": str(error)}
        except UserError as error:
            log.warning("%s", error)  # The log hides secrets, which Kafka's client may quote.
            notice = "Kafka does not answer, or refuses its records: see the log of gsr alert."
            return {"notice": notice, "mayRetry": True}
        finally:
            self._reading.release()


def _problem_of(events: EventLog) -> str | None:
    """Why the page may be out of date, if it may."""
    if not events.kafka_answers:
        return "Kafka does not answer"
    if not events.has_topic:
        return "The events topic does not exist yet"
    if events.as_of is None or events.as_of < now() - _STALE_AFTER:
        return "Kafka is slow to answer, or there are still events to read"
    return None
