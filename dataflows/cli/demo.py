"""`gsr demo`: the real job, on generated streams, against librdkafka's in-process broker."""

import json
import logging
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Producer, TopicPartition

from connectors.kafka.cluster import Cluster
from connectors.kafka.writer import Outgoing, Writer
from dataflows import terminal
from dataflows.cli import logs
from dataflows.config import RunConfig
from dataflows.live.cluster.control import STOP
from dataflows.live.job import Job
from dataflows.pipeline.preparation import load_kernels
from dataflows.replay.scoring import Score
from dataflows.sample import CHANNELS, KEYS, RECORDS, pumps
from gsr_core import Settings
from gsr_core.compiled import Floats

_ROWS_AT_ONCE, _PAUSE_SECONDS = 20, 0.03
_LONGEST_SECONDS = 30
# The in-process broker holds an empty fetch for its whole wait, even if records arrive meanwhile.
_SHORT_FETCHES = {"fetch.wait.max.ms": "10"}


def demo() -> None:
    console, streams = terminal.console(stderr=False), pumps()
    console.print(f"{KEYS} pumps with {len(CHANNELS)} sensors each; five in six will change.")
    load_kernels(Settings())
    logs.configure(level="warning")

    host = Producer({"test.mock.num.brokers": 1}, logger=logging.getLogger("gsr.kafka"))
    (broker,) = host.list_topics("readings", 10).brokers.values()
    address = f"{broker.host}:{broker.port}"
    alarms: defaultdict[str, list[int]] = defaultdict(list)

    def show(event: dict[str, Any]) -> None:
        if event["pattern"] not in ("eased", "settled"):
            alarms[event["key"]].append(event["detected"]["index"])
        console.print(
            f"{event['key']}  {event['pattern']:9}  began at {event['change']['index']:4}, seen at "
            f"{event['detected']['index']:4}  {event['summary']}"
        )

    with tempfile.TemporaryDirectory() as folder:
        # Built without reading GSR_* variables, which may point at real brokers.
        config = RunConfig.model_construct(
            brokers=address,
            input_topic=("readings",),
            output_topic="changes",
            state_dir=Path(folder),
            metrics_port=0,
            kafka=_SHORT_FETCHES,
        )
        job, cluster = Job(config), Cluster(address, _SHORT_FETCHES)
        cluster.ensure_topic("changes")
        audience = threading.Thread(target=_feed_and_watch, args=(job, cluster, streams, show))
        audience.start()
        try:
            job.run()
        finally:
            job.control.ask(STOP)
            audience.join()

    score = Score.total(
        [Score.of(alarms[key], changes, RECORDS, 100) for key, (_, changes) in streams.items()]
    )
    found = len(score.delays)
    console.print(
        f"\n{job.tally.records:,} records, {score.changes} planted changes: "
        f"found {found}, missed {score.changes - found}, false {score.false_alarms}"
    )


def _feed_and_watch(
    job: Job, cluster: Cluster, streams: dict[str, tuple[Floats, list[int]]], show: Any
) -> None:
    writer, consumer = Writer(cluster, "readings"), cluster.consumer("demo")
    partitions = range(cluster.topic("changes").partitions)
    consumer.assign([TopicPartition("changes", p, OFFSET_BEGINNING) for p in partitions])
    deadline, sent, shown = time.monotonic() + _LONGEST_SECONDS, 0, 0
    try:
        while not job.control.request and time.monotonic() < deadline:
            # The in-process broker keeps only a few megabytes, so the job must not fall behind.
            if sent < RECORDS and job.tally.records >= (sent - 5 * _ROWS_AT_ONCE) * KEYS:
                writer.write(
                    Outgoing(key.encode(), _record(rows[t]), {})
                    for t in range(sent, sent + _ROWS_AT_ONCE)
                    for key, (rows, _) in streams.items()
                )
                sent += _ROWS_AT_ONCE
            for message in consumer.consume(100, _PAUSE_SECONDS):
                if not message.error():
                    show(json.loads(message.value() or b""))
                    shown += 1
            if job.tally.records == KEYS * RECORDS and shown == job.tally.events:
                break
    finally:
        consumer.close()
        job.control.ask(STOP)


def _record(row: Floats) -> bytes:
    return msgspec.json.encode(dict(zip(CHANNELS, row.tolist(), strict=True)))
