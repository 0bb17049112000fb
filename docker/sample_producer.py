"""Sends twenty noisy streams to a topic until stopped, and now and then shifts a channel."""

import itertools
import json
import signal
import sys
import time

import numpy as np
from confluent_kafka import Producer

KEYS, CHANNELS = 20, 16

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    brokers, topic = sys.argv[1:]
    producer, rng = Producer({"bootstrap.servers": brokers}), np.random.default_rng(0)
    levels = np.zeros((KEYS, CHANNELS))
    for tick in itertools.count():
        if tick >= 500 and tick % 100 == 0:
            key, channel = rng.integers(KEYS), rng.integers(CHANNELS)
            levels[key, channel] += 4
            print(f"record {tick}: shifted channel {channel} of pump-{key}", flush=True)
        for key, row in enumerate(levels + rng.standard_normal(levels.shape)):
            producer.produce(topic, json.dumps(row.round(3).tolist()), f"pump-{key}")
        producer.flush()
        time.sleep(0.02)
