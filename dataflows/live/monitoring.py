"""What the job shows of itself: metrics, a health route and a status line."""

import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import AF_INET, AF_INET6
from typing import Any, get_args

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from connectors.errors import log
from connectors.kafka.cluster import Cluster
from connectors.records import ABSENT, PARTITIONS_PER_TOPIC, REASONS
from dataflows.live.progress import Progress
from dataflows.pipeline.keys import Keys
from gsr_core.monitor import Phase

_COUNTERS = {
    "records": "Records taken by a detector.",
    "events": "Events raised, counting those raised again after a crash.",
    "minor_events": "Events left out for being under min_severity.",
    "routine_events": "Events left out as routine, under skip_routine.",
    "repeated_records": "Records skipped because the history held them.",
    "tombstones": "Tombstones skipped.",
    "imputed": "Missing values filled in.",
    "partition_changes": "Times that a key arrived on another partition than before.",
    "unordered": "Records whose time is not after that of their key's last.",
    "unknown_fields": "Records with fields that their key does not have yet.",
    "rearranged_keys": "Times that a key gained or lost channels, and kept the others.",
    "reshaped_keys": "Times that a key learned afresh because its channels changed.",
    "expired_keys": "Keys forgotten after idling.",
    "calibration_seconds": "Time spent on keys that were warming up or relearning.",
}
_SNAPSHOT_GRACE_SECONDS = 60


@dataclass(eq=False)
class Monitoring(Collector):
    keys: Keys
    progress: Progress
    cluster: Cluster
    snapshot_interval: float
    kafka_answers: bool = True
    started_at: float = field(default_factory=time.time)

    @property
    def snapshot_age(self) -> float:
        return time.monotonic() - self.progress.snapshot_at

    def phases(self) -> Counter[str]:
        counts = Counter(dict.fromkeys(get_args(Phase), 0))
        counts.update(stream.detector.phase for stream in list(self.keys.live.values()))
        return counts

    def ailment(self) -> str | None:
        if not self.kafka_answers:
            return "Kafka does not answer"
        if self.snapshot_age > 3 * self.snapshot_interval + _SNAPSHOT_GRACE_SECONDS:
            return f"no snapshot for {self.snapshot_age:.0f} seconds"
        return self.progress.stall(time.monotonic())

    def collect(self) -> Iterator[Metric]:
        tally = self.keys.tally
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"gsr_{name}", meaning, getattr(tally, name))
        yield CounterMetricFamily(
            "gsr_kafka_errors", "Errors from Kafka clients.", self.cluster.errors
        )
        yield GaugeMetricFamily("gsr_kafka_up", "1 if Kafka answers.", self.kafka_answers)
        yield GaugeMetricFamily(
            "gsr_snapshot_age_seconds", "Since the last snapshot, or the start.", self.snapshot_age
        )
        yield CounterMetricFamily("gsr_polls", "Looks for new records.", self.progress.polls)
        yield CounterMetricFamily("gsr_snapshots", "Snapshots stored.", self.progress.snapshots)
        yield CounterMetricFamily(
            "gsr_snapshot_seconds",
            "Time for which snapshots kept the job from reading.",
            self.progress.snapshot_seconds,
        )
        dead = CounterMetricFamily("gsr_dead_letters", "Unusable records.", labels=["reason"])
        for reason in REASONS:
            dead.add_metric([reason], tally.rejections[reason])
        yield GaugeMetricFamily(
            "gsr_newest_record_age_seconds",
            "By its own time. Before the first record, the time since the start.",
            time.time() - (self.started_at if tally.newest == ABSENT else tally.newest / 1000),
        )
        labels = ["partition", "topic"][: 1 + (len(self.keys.topics) > 1)]
        lag = GaugeMetricFamily("gsr_lag", "Offsets not yet read.", labels=labels)
        for each, behind in self.progress.lag.items():
            number, partition = divmod(each, PARTITIONS_PER_TOPIC)
            lag.add_metric([str(partition), self.keys.topics[number]][: len(labels)], behind)
        keys = GaugeMetricFamily("gsr_keys", "Keys in this process.", labels=["phase"])
        for phase, count in self.phases().items():
            keys.add_metric([phase.replace(" ", "_")], count)
        yield from (dead, lag, keys)

    def log_status(self) -> None:
        tally, phases = self.keys.tally, self.phases()
        figures = {
            "records": tally.records,
            "events": tally.events,
            "dead_letters": sum(tally.rejections.copy().values()),
            "routine_events": "Events left out as routine, under skip_routine.",
            "repeated_records": "Records skipped because the history held them.",
            "tombstones": tally.tombstones,
            "lag": sum(self.progress.lag.values()),
            **{f"keys_{phase.replace(' ', '_')}": count for phase, count in phases.items()},
            "snapshot_age": round(self.snapshot_age),
        }
        line = " ".join(f"{name}={value}" for name, value in figures.items())
        log.info("status: %s", line, extra={"figures": figures})

    def serve(self, host: str, port: int) -> None:
        """Raises `OSError` if the address cannot be had."""
        registry, ailment = CollectorRegistry(), self.ailment
        registry.register(self)
        ProcessCollector(registry=registry)

        class Routes(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                path = self.path.partition("?")[0]
                status, kind, body = 404, "text/plain", b"Try /metrics or /health.\n"
                if path == "/metrics":
                    status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest(registry)
                elif path in ("/health", "/healthz"):
                    problem = ailment()
                    status, kind = 503 if problem else 200, "application/json"
                    body = json.dumps({"healthy": not problem, "problem": problem}).encode()
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: Any) -> None:
                pass

        class Server(ThreadingHTTPServer):
            address_family = AF_INET6 if ":" in host else AF_INET

            def handle_error(self, request: Any, client_address: Any) -> None:
                log.debug("a metrics request failed", exc_info=True)

        threading.Thread(target=Server((host, port), Routes).serve_forever, daemon=True).start()
