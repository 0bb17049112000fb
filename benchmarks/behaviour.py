"""How the job behaves apart from throughput: latency, idling, starting and snapshots."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from benchmarks.kernels import Row
from benchmarks.workloads import BROKER_TIME, Watched, event_delays, loaded_site, payloads
from dataflows.engine.recovery_db import read_snapshots
from dataflows.pipeline.flow import DETECT_STEP

_KEYS, _RATE, _WARMING_SECONDS, _SECONDS = 100, 20_000, 20, 65


def _send_steadily(site, seconds: float) -> None:
    """Each key's level flips about every 500 of its records. The waits are irregular, since the
    detector would learn a steady period as a schedule, and stop reporting it."""
    producer, sent = Producer(site.client), 0
    pools, rng = [payloads(32, "json", shift) for shift in (0, 1.5)], np.random.default_rng(2)
    records = int(_RATE * seconds) // _KEYS + 1
    flips = np.cumsum(rng.integers(250, 750, (_KEYS, records // 250)), axis=1)
    levels = [(np.searchsorted(each, np.arange(records)) % 2).tolist() for each in flips]
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        for i in range(sent, sent := int(_RATE * elapsed)):
            pool = pools[levels[i % _KEYS][i // _KEYS]]
            producer.produce(site.input, pool[int(rng.random() * len(pool))], f"key-{i % _KEYS}")
        producer.poll(0.002)
    producer.flush()


def delays_under_load(broker, environment: dict[str, str]) -> list[float]:
    """Each event's, by the broker's clock on both topics, so the producer's queue is no part."""
    with loaded_site(broker, _KEYS, 500 * _KEYS, 32, "json", BROKER_TIME) as site:
        site.create(site.output, config=BROKER_TIME)
        job, began = Watched(site.start(env=environment)), time.time() + _WARMING_SECONDS
        _send_steadily(site, _WARMING_SECONDS + _SECONDS)
        job.job.catch_up()
        return [delay for sent, delay in event_delays(site) if sent > began]


def idling(broker) -> Iterator[Row]:
    with loaded_site(broker, _KEYS, 500 * _KEYS, 32, "json") as site:
        job = Watched(site.start())
        before = job.reach(500 * _KEYS)
        time.sleep(10)
        yield [
            "idle CPU, four partitions",
            f"{(job.sample().cpu_seconds - before.cpu_seconds) / 10:.1%} of a core",
        ]


def starting(broker) -> Iterator[Row]:
    with loaded_site(broker, 1, 100, 8, "json") as site:
        spent = []
        for name in ("cold", "warm"):
            began = time.monotonic()
            cache = {"NUMBA_CACHE_DIR": str(site.folder / "cache")}
            job = site.start(state=site.folder / name, env=cache)
            spent.append(Watched(job).reach(100).seconds - began)
            job.stop()
        yield [
            "start to first record: cold (compiling); warm",
            f"{spent[0]:.1f} s; {spent[1]:.1f} s",
        ]


def _plain_write(state: Path) -> tuple[int, float]:
    """The bytes of the stored keys, and the time to write as many to one file and sync it."""
    stored = [saved for _, saved in read_snapshots(state / "recovery", DETECT_STEP)]
    began = time.monotonic()
    with (plain := state.with_name("plain")).open("wb") as file:
        file.writelines(stored)
        file.flush()
        os.fsync(file.fileno())
    spent = time.monotonic() - began
    plain.unlink()
    return sum(map(len, stored)), spent


def snapshots(broker) -> Iterator[Row]:
    """A key's state is smaller until its windows have filled."""
    for keys, records in ((10_000, 25), (10_000, 130), (100_000, 25)):
        with loaded_site(broker, keys, records * keys, 32, "float32") as site:
            flags = "--format", "float32", "--snapshot-interval", "1h"
            job = Watched(site.start(*flags))
            caught_up = job.reach(records * keys, pause=3)
            resident = job.resident_bytes()
            stop = job.stop().seconds - caught_up.seconds
            snapshot = job.stored_at - caught_up.seconds
            size, plain = _plain_write(site.state)
            site.send([("key-0", payloads(32, "float32")[0])])
            began = time.monotonic()
            resume = Watched(site.start(*flags)).reach(1).seconds - began
            yield [
                f"{keys:,} keys of {records} records, d = 32, {size / 1e6:,.0f} MB: snapshot of "
                "all; the whole stop; a plain write of those bytes; start and resume; memory; "
                "its peak",
                f"{snapshot:.1f} s; {stop:.1f} s; {plain:.1f} s; {resume:.1f} s; "
                f"{resident / 1e6:,.0f} MB; {job.peak_bytes / 1e6:,.0f} MB",
            ]
