"""`gsr alert`: reads the events topic, folds it into incidents, and updates the receivers."""

import math
import signal
import threading
import time
import traceback
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from connectors.errors import UserError, log
from dataflows.alert.alertmanager import Alertmanager
from dataflows.alert.event_log import EventLog, now
from dataflows.alert.notices import Notice, NoticeBoard
from dataflows.alert.page import Page
from dataflows.alert.posting import Address
from dataflows.alert.receiver import Receiver
from dataflows.alert.webhook import Webhook
from dataflows.config import AlertConfig
from dataflows.incidents.settings import FoldSettings
from dataflows.serving import serve_metrics

_TURN_SECONDS, _LOOK_SECONDS = 0.5, 2.0
_RULES_CHECKED_AFTER_SECONDS = 10.0  # from the first event on


def alert(config: AlertConfig, _: list[str]) -> None:
    stopped, deaths = threading.Event(), list[str]()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopped.set())

    def on_death(death: threading.ExceptHookArgs) -> None:
        # The error's own text could quote a URL.
        name = death.thread.name if death.thread else "unknown"
        deaths.append(f"the thread {name!r} has died of {death.exc_type.__name__}")
        log.debug("where it died:\n%s", "".join(traceback.format_tb(death.exc_traceback)))
        stopped.set()

    threading.excepthook = on_death
    alerter = Alerter(config)
    if config.metrics_port:
        is_chosen = "metrics_port" in config.model_fields_set
        serve_metrics(config.metrics_host, config.metrics_port, is_chosen, alerter, alerter.ailment)
    if config.page_port and config.input_topic:
        page = Page(config, alerter.events)
        page.serve()
        alerter.board.page_url = page.url
    elif config.page_port:
        log.info("alerts will link to no page, since that needs --input-topic")
    for receiver in alerter.receivers:
        receiver.start()
    names = ", ".join(receiver.address.name for receiver in alerter.receivers)
    log.info("reading %r, and posting its incidents to %s", config.output_topic, names)
    while not stopped.wait(alerter.turn()):
        pass
    if deaths:
        raise UserError(f"{deaths[0]}: start again, and --log-level debug shows where")
    log.info("stopped")


class Alerter(Collector):
    def __init__(self, config: AlertConfig) -> None:
        if not (config.alertmanager or config.webhook):
            raise UserError("give --alertmanager or --webhook")
        replicas = [
            Address("--alertmanager", url, config, "/api/v2/alerts") for url in config.alertmanager
        ]
        webhooks = [Address("--webhook", url, config) for url in config.webhook]
        self._topic, self._settings = config.required("output_topic"), FoldSettings.of(config)
        self.receivers: list[Receiver] = [
            *(
                Alertmanager(each, self._topic, self._settings.rulebook.watches)
                for each in replicas
            ),
            *map(Webhook, webhooks),
        ]
        self.board = NoticeBoard(self._topic)
        cluster = config.cluster()
        self.events = EventLog(cluster, self._topic, self._settings)
        self.events.look()
        if not self.events.has_topic:
            log.warning("waiting for the topic %r, which the job makes at its start", self._topic)
        cluster.reports_errors = True
        self._notices: list[Notice] = []
        self._looked_at = time.monotonic()
        self._check_rules_at = math.inf

    def turn(self) -> float:
        """One pass of the main loop. Returns the seconds to wait before the next."""
        came = self.events.read()
        if self.events.is_caught_up:
            self._publish()
            self._check_rules()
        if time.monotonic() > self._looked_at + _LOOK_SECONDS:
            try:
                self.events.look()
            except UserError as error:
                log.warning("%s", error)
            self._looked_at = time.monotonic()
        return 0 if came and not self.events.is_caught_up else _TURN_SECONDS

    def ailment(self) -> str | None:
        """Why it is unhealthy, if it is. One Alertmanager replica must work, and every webhook."""
        if not self.events.kafka_answers:
            return "Kafka does not answer"
        if not self.events.has_topic:
            return f"waiting for the topic {self._topic!r}"
        replicas = [each.problem for each in self.receivers if isinstance(each, Alertmanager)]
        problems = [each.problem for each in self.receivers if isinstance(each, Webhook)]
        if all(replicas):
            problems += replicas
        return next(filter(None, problems), None)

    def collect(self) -> Iterator[Metric]:
        kafka_up = self.events.kafka_answers
        yield GaugeMetricFamily("gsr_alert_kafka_up", "1 if Kafka answers.", kafka_up)
        opened = sum(notice.is_open for notice in self._notices)
        yield GaugeMetricFamily("gsr_alert_open_incidents", "Incidents that are open.", opened)
        yield CounterMetricFamily("gsr_alert_events", "Events read.", self.events.read_events)
        meaning = "Messages that were no events."
        yield CounterMetricFamily("gsr_alert_unreadable", meaning, self.events.unreadable)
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
        were_open = {notice.id for notice in self._notices if notice.is_open}
        self._notices = self.board.notices(self.events.fold, now())
        for notice in self._notices:
            if notice.is_open != (notice.id in were_open):
                outcome = notice.incident["outcome"]
                news = f"has ended ({outcome})" if outcome else "is open"
                log.info("incident %s %s: %s", notice.id, news, notice.incident["summary"])
        for receiver in self.receivers:
            receiver.notices = self._notices

    def _check_rules(self) -> None:
        if self.events.read_events:
            due = time.monotonic() + _RULES_CHECKED_AFTER_SECONDS
            self._check_rules_at = min(self._check_rules_at, due)
        if time.monotonic() > self._check_rules_at:
            self._settings.channel_rules.warn_of_unmatched("the channels of recent events")
