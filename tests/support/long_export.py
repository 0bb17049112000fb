"""Three weeks of a fleet's readings, ten minutes apart, of which some hosts' end early."""

import json

import numpy as np

START, PERIOD, ROWS_A_DAY = 1_773_446_400, 600, 144
HOSTS, DAYS, STEP_DAY = 8, 21, 17
# Wide enough that the export is several of the blocks in which a replay reads.
NAMES = ["host", "time", "load", "mem", *(f"disk{i}" for i in range(30))]
LAST_DAYS = {0: 4, 3: 11}
"""By host, for those that leave."""


def readings():
    """Sorted by host. The memory of each host that is still there steps on `STEP_DAY`."""
    for host in range(HOSTS):
        row = np.arange(LAST_DAYS.get(host, DAYS) * ROWS_A_DAY)
        values = np.random.default_rng(host).normal(50, 1, (len(row), len(NAMES) - 2))
        values[:, 0] += 5 * np.sin(2 * np.pi * row / ROWS_A_DAY)
        values[STEP_DAY * ROWS_A_DAY :, 1] += 15
        for i, numbers in enumerate(values.round(3).tolist()):
            yield [f"host-{host}", START + PERIOD * i, *numbers]


def by_time():
    return sorted(readings(), key=lambda reading: reading[1])


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [NAMES, *rows]).encode()


def as_messages(rows):
    return [(row[0], json.dumps(dict(zip(NAMES, row, strict=True)))) for row in rows]


def in_parts(text, count):
    size = len(text) // count + 1
    return [text[start : start + size] for start in range(0, len(text), size)]


def without_offsets(events):
    """In order, and without what only a topic has."""
    places = "detected", "change"
    bare = [e | {at: (e[at]["index"], e[at]["timestamp"]) for at in places} for e in events]
    return sorted(bare, key=lambda event: (event["key"], event["detected"], event["id"]))
