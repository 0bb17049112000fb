"""Sends twenty noisy streams until stopped, with a fault on most of them every other minute."""

import itertools
import json
import signal
import sys
import time

import numpy as np
from confluent_kafka import Producer

KEYS, CHANNELS = 20, ("flow", "pressure", "temperature", "vibration")
FIRST_FAULT, CYCLE = 600, 5000  # In records, of which a key sends about 40 a second.

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    brokers, topic = sys.argv[1:]
    producer, rng = Producer({"bootstrap.servers": brokers}), np.random.default_rng(0)
    levels = np.zeros((KEYS, len(CHANNELS)))
    for tick in itertools.count():
        if (tick - FIRST_FAULT) % CYCLE == 0:
            channel = rng.integers(len(CHANNELS))
            levels[3:, channel] = 6
            print(f"record {tick}: {CHANNELS[channel]} rises on {KEYS - 3} pumps", flush=True)
        elif (tick - FIRST_FAULT) % CYCLE == CYCLE // 2:
            levels[:] = 0
            print(f"record {tick}: all are back", flush=True)
        for key, row in enumerate(50 + levels + rng.standard_normal(levels.shape)):
            fields = dict(zip(CHANNELS, row.round(3).tolist(), strict=True))
            producer.produce(topic, json.dumps(fields), f"pump-{key}")
        producer.flush()
        time.sleep(0.02)
