"""How the cost of the fold grows with an incident's keys, and with the history before an event."""

import gc
import random
import statistics
import time
from collections.abc import Iterator

from benchmarks.kernels import Row
from dataflows.alert.notices import NoticeBoard
from dataflows.incidents.timed_event import TimedEvent
from tests.support.scripted import MINUTE, Script, live, new_fold

_BATCHES = 10
_HOSTS, _NEW_EVENTS = 1_000, 400


def _outage(keys: int) -> list[TimedEvent]:
    """On all keys within five minutes, in the mixed order in which partitions would be read."""
    script, rng = Script(), random.Random(0)
    for key in range(keys):
        script.goes_off(f"web-{key}", rng.randrange(5), "errors p99_ms")
    for key in range(keys):
        script.comes_back(f"web-{key}", 25, "errors p99_ms")
    return [*map(live, script.events)]


def outage_seconds(keys: int) -> float:
    """To fold it as `gsr alert` would, in ten reads with the notices after each."""
    events, fold, board = _outage(keys), new_fold(), NoticeBoard("changes")
    size = len(events) // _BATCHES
    gc.collect()
    began = time.process_time()
    for start in range(0, len(events), size):
        fold.take(events[start : start + size])
        notices = board.notices(fold, events[-1].written + MINUTE)
    spent = time.process_time() - began
    assert [(len(each.incident["keys"]), each.is_open) for each in notices] == [(keys, False)]
    return spent


def new_event_seconds(history: int) -> float:
    """The median for one event and the notices after it. A fault comes every 20 minutes."""
    script, rng = Script(), random.Random(0)
    for fault in range((history + _NEW_EVENTS) // 2):
        key, channel = f"web-{rng.randrange(_HOSTS)}", f"c{rng.randrange(10)}"
        script.goes_off(key, 20 * fault, channel)
        script.comes_back(key, 20 * fault + 10, channel)
    events, fold, board = [*map(live, script.events)], new_fold(), NoticeBoard("changes")
    fold.take(events[:history])
    spent = []
    for timed in events[history:]:
        began = time.perf_counter()
        fold.take([timed])
        board.notices(fold, timed.written + MINUTE)
        spent.append(time.perf_counter() - began)
    return statistics.median(spent)


def measure() -> Iterator[Row]:
    many, few = outage_seconds(10_000), statistics.median(outage_seconds(1_000) for _ in range(5))
    sides = f"{1e3 * many:,.0f} ÷ {1e3 * few:,.0f} ms"
    title = "folding an outage and its end into an incident, in ten reads: 10,000 keys ÷ 1,000"
    yield [title, sides, f"{many / few:.1f}×"]
    long, short = new_event_seconds(100_000), new_event_seconds(1_000)
    sides = f"{1e6 * long:,.0f} ÷ {1e6 * short:,.0f} µs"
    yield [
        "folding one new event: after 100,000 others ÷ after 1,000",
        sides,
        f"{long / short:.1f}×",
    ]
