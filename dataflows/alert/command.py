"""Reads the events topic, folds it, and hands the result to the receivers, until stopped."""

import signal
import threading
import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from connectors.errors import UserError, log
from dataflows.alert.event_log import EventLog, now
from dataflows.alert.notices import Notice, notices_of
from dataflows.alert.page import Page
from dataflows.alert.posting import Address
from dataflows.alert.receivers import Alertmanager, Receiver, Webhook
from dataflows.config import AlertConfig
from dataflows.incidents.fold import incidents_of, look_back
from dataflows.incidents.incident import Grouping, Incident
from dataflows.serving import serve_metrics

_TURN_SECONDS, _LOOK_SECONDS = 0.5, 2.0


def alert(config: AlertConfig, _: list[str]) -> None:
    stopped = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopped.set())
    alerter = Alerter(config)
    if config.metrics_port:
        is_chosen = "metrics_port" in config.model_fields_set
        serve_metrics(config.metrics_host, config.metrics_port, is_chosen, alerter, alerter.ailment)
    if config.page_port and config.input_topic:
        page = Page(config, lambda: alerter.incidents)
        page.serve()
        alerter.page_url = page.url
    elif config.page_port:
        log.info("alerts will link to no page, since that needs --input-topic")
    for receiver in alerter.receivers:
        receiver.start()
    names = ", ".join(receiver.address.name for receiver in alerter.receivers)
    log.info("reading %r, and posting its incidents to %s", config.output_topic, names)
    while not stopped.wait(alerter.turn()):
        pass
    log.info("stopped")


class Alerter(Collector):
    def __init__(self, config: AlertConfig) -> None:
        self.receivers: list[Receiver] = [
            *(
                Alertmanager(Address("--alertmanager", url, config, "/api/v2/alerts"))
                for url in config.alertmanager
            ),
            *(Webhook(Address("--webhook", url, config)) for url in config.webhook),
        ]
        if not self.receivers:
            raise UserError("give --alertmanager or --webhook")
        self.incidents: list[Incident] = []
        self.page_url = ""
        self._topic, self._grouping = config.required("output_topic"), Grouping.of(config)
        self._rulebook, cluster = config.rulebook(), config.cluster()
        self._log = EventLog(cluster, self._topic, look_back(self._grouping))
        cluster.reports_errors = True
        self._notices: list[Notice] = []
        self._looked_at, self._has_news, self._kafka_answers = time.monotonic(), True, True

    def turn(self) -> float:
        """Returns the seconds to wait before the next."""
        came = self._log.read()
        self._has_news |= came
        if self._log.is_caught_up:
            self._publish()
        if time.monotonic() > self._looked_at + _LOOK_SECONDS:
            try:
                self._log.look()
                self._kafka_answers = True
            except UserError as error:
                log.warning("%s", error)
                self._kafka_answers = False
            self._looked_at = time.monotonic()
        return 0 if came and not self._log.is_caught_up else _TURN_SECONDS

    def ailment(self) -> str | None:
        """One replica of Alertmanager is enough, but each webhook is on its own."""
        if not self._kafka_answers:
            return "Kafka does not answer"
        replicas = [each.problem for each in self.receivers if isinstance(each, Alertmanager)]
        problems = [each.problem for each in self.receivers if isinstance(each, Webhook)]
        return next(filter(None, problems + replicas * all(replicas)), None)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("gsr_alert_kafka_up", "1 if Kafka answers.", self._kafka_answers)
        opened = sum(notice.is_open for notice in self._notices)
        yield GaugeMetricFamily("gsr_alert_open_incidents", "Incidents that are open.", opened)
        yield CounterMetricFamily("gsr_alert_events", "Events read.", self._log.read_events)
        meaning = "Messages that were no events."
        yield CounterMetricFamily("gsr_alert_unreadable", meaning, self._log.unreadable)
        labels = ["receiver", "address"]
        posts = CounterMetricFamily("gsr_alert_posts", "Posts that were taken.", labels=labels)
        failures = CounterMetricFamily("gsr_alert_failures", "Posts that failed.", labels=labels)
        up = GaugeMetricFamily("gsr_alert_receiver_up", "0 while its posts fail.", labels=labels)
        for number, each in enumerate(self.receivers):
            values = [f"{each.kind.lower()}-{number}", each.address.name]
            posts.add_metric(values, each.posts)
            failures.add_metric(values, each.failures)
            up.add_metric(values, not each.problem)
        yield from (posts, failures, up)

    def _publish(self) -> None:
        if self._has_news:
            members = (m for m in self._log.members.values() if self._rulebook.watches(m.event.key))
            self.incidents = incidents_of(members, self._grouping, self._rulebook.labels_of)
            self._has_news = False
        were_open = {each.incident["id"] for each in self._notices if each.is_open}
        self._notices = notices_of(self.incidents, now(), self._topic, self.page_url)
        for notice in self._notices:
            if notice.is_open != (notice.incident["id"] in were_open):
                news = "is open" if notice.is_open else "has ended"
                log.info(
                    "incident %s %s: %s", notice.incident["id"], news, notice.incident["summary"]
                )
        for receiver in self.receivers:
            receiver.notices = self._notices
