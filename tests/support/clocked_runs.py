"""Runs the readings of `clocked_fleets` through a worker, and sums up its events."""

import zlib

import numpy as np

from tests.support.clocked_fleets import (
    PERIOD,
)
from tests.support.worker import Worker

EVERY, SILENCE = {"every": PERIOD, "lateness": 2 * PERIOD}, {"silent_after": 120_000}
EXPIRY = {"expiry": 400_000}


def run(
    sent, timing, partitions=1, seed=None, is_live=False, home=None, kafka_time=None, finishes=True
):
    """With a seed, batches end and restarts fall at random. A backlog is read in any order.

    `kafka_time` gives each message's timestamp. Without it they show nothing, as in a bulk load.
    """
    worker, rng = Worker(timing=timing, partitions=partitions), np.random.default_rng(seed)
    home = home or (lambda each: zlib.crc32(each.key) % partitions)

    def feed(part, partition):
        if part:
            stamps = [kafka_time(each) for each in part] if kafka_time else None
            worker.feed([e.message for e in part], [e.key for e in part], stamps, partition)

    def size():
        return len(sent) if seed is None else int(rng.choice([3, 30, 300]))

    start, queues = 0, [[each for each in sent if home(each) == p] for p in range(partitions)]
    while any(queues) and start < len(sent):
        if is_live:
            end = start + size()
            while end < len(sent) and sent[end].written == sent[end - 1].written:
                end += 1
            for partition in range(partitions):
                feed([each for each in sent[start:end] if home(each) == partition], partition)
            start = end
        else:
            partition, count = int(rng.choice([p for p, q in enumerate(queues) if q])), size()
            feed(queues[partition][:count], partition)
            del queues[partition][:count]
        worker.fire_timers(() if is_live else [p for p, queue in enumerate(queues) if queue])
        if seed is not None and rng.random() < 0.1:
            worker.restart()
    return worker.finish() if finishes else worker


def told(worker, *kinds):
    """Without the offsets, which depend on the other keys."""
    return sorted(
        (e.key, e.change.index, e.pattern, e.id, e.detected.timestamp, e.statistic)
        for e in worker.events
        if e.key.startswith(kinds or b"")
    )


def steps(worker):
    return sorted(event.key for event in worker.events if event.pattern == "step")


def silences(worker):
    return {(e.key, e.change.index) for e in worker.events if e.pattern == "silent"}
