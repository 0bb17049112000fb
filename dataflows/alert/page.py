"""Serves the report's page for the recent incidents. It changes nothing, and asks for no login."""

import contextlib
import ipaddress
import threading
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qs, urlsplit

import msgspec

from connectors.errors import UserError, log
from connectors.events import Event
from connectors.records import key_text
from dataflows.alert.event_log import EventLog, now
from dataflows.alert.records import MOST_SECONDS, RecordReader
from dataflows.config import AlertConfig
from dataflows.incidents.incident import Incident
from dataflows.incidents.timed_event import moment
from dataflows.report import content, drawing
from dataflows.report.closeups import closeup_of
from dataflows.report.traces import Trace
from dataflows.report.writing import label, page_text
from dataflows.serving import Answer, serve

_MOST_INCIDENTS, _MOST_EVENTS_EACH = 200, 50
_COURSE_BYTES = 2**20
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
        if asked.path.endswith("/records"):
            found = self._records(parse_qs(asked.query).get("event", [""])[0])
            return Answer(200, msgspec.json.encode(found), "application/json", _HEADERS)
        if asked.path.rstrip("/") not in ("", urlsplit(self.url).path):
            return Answer(404, b"Try /.\n")
        text = page_text(f"gsr alert: {self._config.output_topic}", self._data())
        return Answer(200, text.encode(), "text/html; charset=utf-8", _HEADERS)

    def _is_ours(self, host: str) -> bool:
        """Another site could point its own name at this address, to read it through a browser."""
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            known = "localhost", self._config.page_host, urlsplit(self.url).hostname
            return name in known or ipaddress.ip_address(name) is not None
        return False

    def _data(self) -> dict[str, Any]:
        at = now()
        with self._events.lock:
            fold = self._events.fold
            shown = sorted(fold.incidents, key=lambda each: (bool(each.end(at)), -each.began))
            described = [fold.describe(incident, at) for incident in shown[:_MOST_INCIDENTS]]
        entries, homes = content.incident_entries(described)
        events = [event for each in shown[:_MOST_INCIDENTS] for event in _listed(each)]
        places = {key: i for i, key in enumerate(sorted({event.key for event in events}))}
        severities = sorted((e.severity for e in events if e.kind != "silent"), reverse=True)
        remarks = [f"Only the first {_MOST_INCIDENTS} are listed."] * (len(shown) > len(entries))
        if any(entry["events"] > _MOST_EVENTS_EACH for entry in entries):
            remarks.append(f"An incident lists its {_MOST_EVENTS_EACH} most severe events.")
        return {
            "isLive": True,
            "total": {},
            "remarks": remarks,
            "keyFigures": [],
            "keys": [{"name": label(key_text(key))} for key in places],
            "incidents": entries,
            "events": [content.event_entry(e, places[e.key], homes[e.id]) for e in events],
            "hasTimes": True,
            "span": [min((moment(event.change) for event in events), default=at), at],
            "dots": content.dots_of(events, places, has_times=True),
            "severities": severities,
            "stride": 1,
            "silences": len(events) - len(severities),
            "minSeverity": 0,
            "records": 0,
        }

    def _records(self, event_id: str) -> dict[str, Any]:
        timed = self._events.fold.events.get(event_id)
        if timed is None:
            return {"notice": "This event is no longer among the recent ones."}
        event = timed.event
        if not self._reading.acquire(timeout=MOST_SECONDS):
            return {"notice": "Other records are being read. Reload in a moment."}
        try:
            taken, notice = RecordReader(self._config, self._cluster, event).read()
        except UserError as error:
            log.warning("%s", error)  # The log hides secrets, which Kafka's client may quote.
            return {"notice": "Its records cannot be read: see the log of gsr alert."}
        finally:
            self._reading.release()
        if taken is None:
            return {"notice": notice}
        trace, shown = Trace(taken.layout), list(range(taken.rows.shape[1]))
        trace.add(taken, len(taken.rows))
        course = drawing.draw_course(trace, shown, _COURSE_BYTES)
        return {
            "closeup": drawing.draw_closeup(closeup_of(event, taken)),
            "course": course | {"names": content.names_shown(trace, shown)},
            "notice": notice,
        }


def _listed(incident: Incident) -> list[Event]:
    ranked = sorted(incident.events.values(), key=lambda e: (not e.is_alarm, -e.severity))
    return ranked[:_MOST_EVENTS_EACH]
