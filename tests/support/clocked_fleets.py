"""Fleets with wrong clocks, pauses and flushes, and a plain model of what should come of them."""

import itertools
import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np

NOW, SECOND = 1_773_446_400_000, 1000
PERIOD, HOUR, DAY, YEAR = 10_000, 3_600_000, 86_400_000, 365 * 86_400_000


class Sent(NamedTuple):
    written: int
    """When it reached the topic, by a right clock."""
    key: bytes
    stamp: int
    value: float

    @property
    def message(self):
        return json.dumps({"ts": self.stamp, "x": self.value}).encode()


def host(name, count=700, error=lambda i: 0, pause=range(0), held=range(0), phase=0, step=None):
    """It takes no readings in `pause`, and sends those of `held` in one go when that ends."""
    rng = np.random.default_rng(list(name.encode()))
    values = (rng.standard_normal(count) + 8 * (np.arange(count) >= (step or count))).round(3)
    return [
        Sent(
            NOW + (held.stop if i in held else i) * PERIOD + phase,
            name.encode(),
            NOW + i * PERIOD + phase + int(error(i)),
            float(values[i]),
        )
        for i in range(count)
        if i not in pause
    ]


def in_turn(*hosts):
    return sorted(itertools.chain(*hosts), key=lambda sent: (sent.written, sent.key))


def generated(seed, count=260):
    """The readings of some right clocks and of fewer wrong ones. Names begin with their kind."""
    rng = np.random.default_rng(seed)
    right, wrong = int(rng.integers(7, 14)), int(rng.integers(1, 4))
    is_staggered, hosts = rng.random() < 0.5, []
    outage = range(200, 200 + int(rng.choice([0, 30])))
    for number in range(right + wrong):
        at, size = (
            int(rng.integers(30, 120)),
            int(rng.choice([1, -1]) * rng.choice([3e5, DAY, YEAR])),
        )
        stretch = range(at, at + int(rng.choice([4, 20, 60])))
        faults = {
            "skewed": {"error": lambda i, size=size: size},
            "drifting": {"error": lambda i, size=size: np.sign(size) * 300 * i},
            "jumping": {"error": lambda i, size=size, at=at: size * (i >= at)},
            "straying": {"error": lambda i, size=size, stretch=stretch: size * (i in stretch)},
        }
        kinds = {"right": {}, "pausing": {"pause": stretch}, "flushing": {"held": stretch}}
        if number >= right:
            kind = str(rng.choice(list(faults)))
        else:
            kind = str(rng.choice(list(kinds))) if number < 2 else "right"
        options = {"held": outage} | (faults | kinds)[kind]
        phase = int(rng.integers(PERIOD)) * is_staggered
        hosts.append(host(f"{kind}-{number}", count, phase=phase, **options))
    return in_turn(*hosts)


def model_rows(sent, every):
    """Per key, the mean of each interval of its own clock."""
    cells = defaultdict(lambda: defaultdict(list))
    for each in sent:
        cells[each.key][each.stamp // every].append(each.value)
    return {key: [[np.mean(own[n])] for n in sorted(own)] for key, own in cells.items()}


def model_silences(sent, limit):
    """Each key and row after which most other keys wrote at intervals for over `limit`."""
    written = defaultdict(list)
    for each in sent:
        written[each.key].append(each.written)

    def went_on(key, start, end):
        return PERIOD * len({at for at in written[key] if start < at < end}) > limit

    return {
        (key, row)
        for key, moments in written.items()
        for row, (start, end) in enumerate(itertools.pairwise(moments))
        if end - start > limit and 2 * sum(went_on(k, start, end) for k in written) > len(written)
    }
