"""A thread that polls the topics' end offsets, partitions and ids, even while the job is
blocked."""

import contextlib
import threading
import time
from collections.abc import Iterator

from connectors.errors import UserError, log
from connectors.kafka.cluster import END
from connectors.kafka.readers import numbered
from dataflows.live.cluster.control import RESTART
from dataflows.live.reading.intake import Intake
from dataflows.live.reading.monitoring import Monitoring

_SECONDS, _SECONDS_FOR_CLOCKS = 2.0, 0.5
_ADVICE_SECONDS = 10.0  # after the first record


@contextlib.contextmanager
def watching(intake: Intake, monitoring: Monitoring, status_interval: float) -> Iterator[None]:
    ended, keys = threading.Event(), intake.keys
    interval = min(_SECONDS_FOR_CLOCKS if keys.timing.needs_clocks else _SECONDS, status_interval)

    def watch() -> None:
        status_at, pause = time.monotonic() + status_interval, 0.0
        described_at, advice_at = -_SECONDS, float("inf")
        while not ended.wait(pause):
            pause, now = interval, time.monotonic()
            try:
                if now - described_at >= _SECONDS:
                    described_at = now
                    _describe_topics(intake)
                _look_at_ends(intake)
                monitoring.kafka_answers = True
            except UserError as error:
                log.warning("%s", error)
                monitoring.kafka_answers = False
            monitoring.count_refusals(now)
            if (
                keys.tally.arrivals
                or keys.tally.ignored_records
                or keys.decoder.selection.has_seen_any
            ):
                advice_at = min(advice_at, now + _ADVICE_SECONDS)
            if now >= advice_at:
                keys.advise()
            if time.monotonic() >= status_at:
                status_at += status_interval
                monitoring.log_status()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _describe_topics(intake: Intake) -> None:
    wanted = intake.subscriptions
    intake.latest_topics = {n: each.cluster.topic(each.topic.name) for n, each in wanted.items()}
    for number, topic in intake.latest_topics.items():
        if topic.partitions > wanted[number].topic.partitions and not intake.control.request:
            log.info("the topic %r has new partitions, so the job restarts", topic.name)
            intake.control.ask(RESTART)


def _look_at_ends(intake: Intake) -> None:
    asked_at, wanted = time.monotonic(), intake.subscriptions
    ends = {number: each.cluster.offsets_at(each.topic, END) for number, each in wanted.items()}
    intake.progress.look(numbered(ends), asked_at)
