"""Times the detector of whichever tree is on the path, once for each line of its input.

It uses only released names, so that `against_release` can run it on both trees.
"""

import itertools
import sys
import time

import numpy as np

from gsr_core import Detector

_KEYS, _STRETCH = 4, 500


def scanning():
    """Microseconds for a record at d = 128, in batches of 1,000.

    The noise is always new. Repeated rows would repeat a false alarm among them in every pass.
    """
    rng, detector = np.random.default_rng(0), Detector()
    while True:
        batches = rng.standard_normal((20, 1000, 128))
        began = time.perf_counter()
        for batch in batches:
            detector.update(batch)
        yield 1e6 * (time.perf_counter() - began) / 20_000


def events():
    """Milliseconds that an event adds at d = 32: of one channel or all, and its end."""
    for seed in itertools.count():
        rng, added, count = np.random.default_rng(seed), 0.0, 0
        for moved, shift in [(slice(1), 5.0), (slice(None), 1.5)] * _KEYS:
            calm = rng.standard_normal((4 * _STRETCH, 32))
            faulty = calm.copy()
            faulty[2 * _STRETCH : 3 * _STRETCH, moved] += shift
            for sign, rows in ((1, faulty), (-1, calm)):
                began = time.perf_counter()
                count += sign * len(Detector().update(rows))
                added += sign * (time.perf_counter() - began)
        yield 1e3 * added / count


if __name__ == "__main__":
    timings = {"scanning": scanning, "events": events}[sys.argv[1]]()
    next(timings)  # This loads the kernels.
    for _ in sys.stdin:
        print(next(timings), flush=True)
