"""Topics full of noise, and a job timed as it reads them."""

import contextlib
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from connectors import times
from gsr_core.compiled import Floats
from tests.support.broker import wait_until
from tests.support.site import Job, Site

BROKER_TIME = {"message.timestamp.type": "LogAppendTime"}

_POOL, _START = 20_000, 1_773_446_400


def payloads(d: int, form: str, shift: float = 0) -> list[bytes]:
    """A pool to draw from: encoding each record anew would take longer than the job does."""
    rows = np.random.default_rng(0).standard_normal((_POOL, d)) + shift
    if form == "json":
        return [json.dumps(row).encode() for row in rows.tolist()]
    if form == "named":
        return [json.dumps(row).encode() for row in _named(rows)]
    return [row.tobytes() for row in rows.astype("<f4")]


def _named(rows: Floats) -> list[dict[str, float | None]]:
    return [{f"sensor_{c}": value for c, value in enumerate(row)} for row in rows.tolist()]


def _otlp(host: str, turn: int, values: Floats, form: str) -> bytes:
    """Three series in five are gauges, and the others are cumulative sums."""

    def attribute(key: str, value: str) -> list[dict]:
        return [{"key": key, "value": {"stringValue": value}}]

    span = {
        "startTimeUnixNano": f"{_START}000000000",
        "timeUnixNano": f"{_START + 10 * turn}000000000",
    }
    metrics = []
    for group, part in enumerate(values.reshape(-1, 5).round(5).tolist()):
        is_sum = group % 5 > 2
        points = [
            span
            | {"attributes": attribute("part", f"p{i}"), "asDouble": value + 100 * turn * is_sum}
            for i, value in enumerate(part)
        ]
        kind = {"aggregationTemporality": 2, "isMonotonic": True} if is_sum else {}
        metrics.append(
            {"name": f"group{group}", "sum" if is_sum else "gauge": kind | {"dataPoints": points}}
        )
    resource = {
        "resource": {"attributes": attribute("host.name", host)},
        "scopeMetrics": [{"metrics": metrics}],
    }
    if form == "otlp_json":
        return json.dumps({"resourceMetrics": [resource]}).encode()
    return json_format.ParseDict({"resourceMetrics": [resource]}, MetricsData()).SerializeToString()


def messages(form: str, keys: int, count: int, d: int) -> Iterator[tuple[bytes | None, bytes]]:
    """Kafka keys and values, with the keys taking strict turns."""
    rng = np.random.default_rng(1)
    names, picks = [f"key-{i}".encode() for i in range(keys)], rng.integers(_POOL, size=count)
    if form == "influx":  # a message per series, and a round of all every ten seconds
        values = [b"%.6g" % value for value in rng.standard_normal(_POOL)]
        for i, pick in enumerate(picks.tolist()):
            turn, (host, series) = i // (keys * d), divmod(i % (keys * d), d)
            parts = series // 5, names[host], series % 5, values[pick], _START + 10 * turn
            yield None, b"group%d,host=%s,part=p%d value=%s %d000000000" % parts
    elif form.startswith("otlp"):  # A message for each host and round, with `d` points.
        for i in range(count):
            yield None, _otlp(names[i % keys].decode(), i // keys, rng.standard_normal(d), form)
    elif form == "messy":  # with the key and an ISO time in fields, and 2% nulls
        rows = rng.standard_normal((_POOL, d))
        rows[rng.random(rows.shape) < 0.02] = np.nan
        pool = [json.dumps(row).replace("NaN", "null").encode()[1:] for row in _named(rows)]
        stamps = np.datetime_as_string(np.datetime64(_START, "s") + np.arange(count // keys + 1))
        stamps = [stamp.encode() for stamp in stamps]
        for i, pick in enumerate(picks.tolist()):
            key, stamp = names[i % keys], stamps[i // keys]
            yield key, b'{"host": "%s", "time": "%sZ", %s' % (key, stamp, pool[pick])
    else:
        pool = payloads(d, form)
        yield from ((names[i % keys], pool[pick]) for i, pick in enumerate(picks.tolist()))


@contextlib.contextmanager
def loaded_site(broker, keys: int, records: int, d: int, form: str, config=None) -> Iterator[Site]:
    """Four partitions, read once already: a topic's first reader is far slower than the next."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Site(broker, Path(folder), config=config)) as site,
    ):
        producer = Producer(site.client | {"enable.idempotence": True, "linger.ms": 50})
        for i, (key, value) in enumerate(messages(form, keys, records, d)):
            producer.produce(site.input, value, key)
            if i % 50_000 == 0:
                producer.flush()
        producer.flush()
        assert sum(site.ends(site.input).values()) == records
        bare_rate(site, 0, records)
        yield site
        site.close()
        site.admin.delete_topics([site.input])[site.input].result()


def bare_rate(site: Site, first: int, last: int) -> float:
    """The records per second of a loop that only consumes, from `first` to `last`."""
    # It gets the setting that spares the job a stall, or it would be easy to beat.
    consumer = Consumer(site.client | {"group.id": "bare", "fetch.queue.backoff.ms": 10})
    consumer.assign([TopicPartition(site.input, p, OFFSET_BEGINNING) for p in range(4)])
    seen, began = 0, None
    while seen < last:
        seen += len(consumer.consume(1000, 0.1))
        if began is None and seen >= first:
            untimed, began = seen, time.monotonic()
    rate = (last - untimed) / (time.monotonic() - began)
    consumer.close()
    return rate


def event_delays(site: Site) -> list[tuple[float, float]]:
    """Per event: when its record reached the broker, and the milliseconds until it did itself.

    Both topics must carry the broker's times.
    """
    delays = []
    for message in site.read(site.output):
        arrived = times.to_milliseconds(json.loads(message.value())["detected"]["timestamp"])
        delays.append((arrived / 1000, message.timestamp()[1] - arrived))
    return delays


class Sample(NamedTuple):
    seconds: float
    cpu_seconds: float
    records: float


class Watched:
    """A job, its processes, and the most memory that they were seen to hold."""

    def __init__(self, job: Job, processes: int = 1, messages_per_row: int = 1) -> None:
        self.job, self._count, self.peak_bytes = job, processes, 0
        self._messages_per_row = messages_per_row
        self.stored_at = 0.0
        """When the final snapshot was safe, and a job that went on would have read again."""
        job.wait_for(lambda: job.stderr.count("reading") == processes, "the job to start", 300)
        parent = psutil.Process(job.process.pid)
        self.processes = parent.children() or [parent]

    def resident_bytes(self) -> int:
        return sum(process.memory_info().rss for process in self.processes)

    def cpu_seconds(self) -> float:
        """With that of the helpers that they have waited for."""
        return sum(sum(process.cpu_times()[:4]) for process in self.processes)

    def sample(self) -> Sample:
        records = sum(self.job.metrics(i)["gsr_records_total"] for i in range(self._count))
        self.peak_bytes = max(self.peak_bytes, self.resident_bytes())
        return Sample(time.monotonic(), self.cpu_seconds(), records * self._messages_per_row)

    def reach(self, records: int, pause: float = 0.1) -> Sample:
        def reached() -> Sample | None:
            time.sleep(pause)  # a scrape is work for the job, the more so the more keys it has
            return sample if (sample := self.sample()).records >= records else None

        return wait_until(reached, f"{records} records", 900)

    def stop(self) -> Sample:
        """The figures once the final snapshot is written."""
        last = self.sample()
        self.job.process.terminate()
        with contextlib.suppress(psutil.Error):
            while (
                self.job.stderr.count("final snapshot") < self._count
                and self.job.returncode is None
            ):
                self.peak_bytes = max(self.peak_bytes, self.resident_bytes())
                last = last._replace(cpu_seconds=self.cpu_seconds())
                if "snapshot is stored" not in self.job.stderr:
                    self.stored_at = time.monotonic()
                time.sleep(0.01)
        last = last._replace(seconds=time.monotonic())
        assert self.job.ended(300).returncode == 0, self.job.stderr
        return last

    def rates(self, first: int, last: int) -> tuple[float, float]:
        """Records per second and per CPU second from `first` to `last`, with the final snapshot."""
        began = self.reach(first)
        self.reach(last)
        ended = self.stop()
        done = ended.records - began.records
        return done / (ended.seconds - began.seconds), done / (
            ended.cpu_seconds - began.cpu_seconds
        )
