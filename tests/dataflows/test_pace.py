"""Epochs that stay in step, and lag that does not move. Time is simulated."""

import pytest

from connectors.kafka.reader import Bookmark
from dataflows.engine.epochs import Epochs
from dataflows.live.reading.progress import STALL_SECONDS, Progress


def last_waits(rests, aligned, monkeypatch):
    """Bytewax's rule: the first waking after the interval ends a process's epoch."""
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    processes, began, stored = [Epochs(1.0) for _ in rests], [0.0] * len(rests), 0.0
    for _ in range(1000):
        for process in processes:
            process.wake(stored, 0)
        waits = [process.last_wait for process in processes] if aligned else []
        for i, (process, wanted) in enumerate(zip(processes, rests, strict=True)):
            now = stored
            while now - began[i] < 1:
                now += (rest := process.rest(wanted, waits, now))
                process.wake(now, rest)
            process.end()
            began[i] = now
        stored = max(began) + 0.01
    return [process.last_wait.seconds for process in processes]


def test_processes_that_wake_at_different_rates_stay_in_step(monkeypatch):
    assert max(last_waits([0.002, 0.035], False, monkeypatch)) > 0.9
    assert max(last_waits([0.002, 0.035], True, monkeypatch)) < 0.1


@pytest.mark.parametrize(
    ("end", "moves", "busy", "stalled"),
    [
        (9, False, False, True),
        (5, False, False, False),
        (9, True, False, False),
        (9, False, True, False),
    ],
    ids=["lag and no progress", "no lag", "progress", "waiting for its turn"],
)
def test_only_lag_without_progress_is_a_stall(end, moves, busy, stalled):
    progress = Progress(bookmarks={0: Bookmark(None, 5)})
    progress.look({0: end}, 0)
    assert progress.stall(STALL_SECONDS - 1) is None
    progress.bookmarks[0], progress.was_busy = Bookmark(None, 5 + moves), busy
    progress.look({0: end}, STALL_SECONDS)
    assert bool(progress.stall(STALL_SECONDS + 1)) == stalled
