"""The detector's speed against its peers, in one process and on the same rows."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np
from krcf import RandomCutForest
from scipy.signal import lfilter

from benchmarks.peers import AdwinPerChannel, pdist_ratios
from gsr_core import Detector, Settings
from gsr_core.compiled import Floats

Row = list[object]
"""Measure, the two sides, and the ratio."""

Timer = Callable[[], float]
"""Does some work, and gives its microseconds per record."""

_PAPER_WINDOWS = (40, 70, 100)
_TURNS, _BLOCK = 10, 20_000


def _independent(d: int = 128) -> Iterator[Floats]:
    """An endless stream, in long blocks."""
    rng = np.random.default_rng(0)
    while True:
        yield rng.standard_normal((_BLOCK, d))


def _sharing_factors(d: int = 128) -> Iterator[Floats]:
    rng = np.random.default_rng(1)
    loadings, memory = rng.standard_normal((2, d)), np.zeros((1, 2))
    for noise in _independent(d):
        shocks = rng.standard_normal((_BLOCK, 2))
        factors, memory = lfilter([1], [1, -0.9], shocks, axis=0, zi=memory)
        yield factors @ loadings + noise


def _seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median of a few runs."""
    spent = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        spent.append(time.perf_counter() - began)
    return float(np.median(spent))


def _scanning(
    stream: Iterator[Floats], settings: Settings | None = None, has_times: bool = False
) -> Timer:
    """Past the warm-up, in batches of 1,000. With times it has a calendar: the records are then a
    minute apart, and are timed from the fourteenth day on.

    Each timing takes new rows. Repeated rows would repeat a false alarm among them in every pass.
    """
    detector, minutes = Detector(settings), np.arange(1000.0)

    def timer() -> float:
        batches = np.split(next(stream), _BLOCK // 1000)
        began = time.perf_counter()
        for batch in batches:
            detector.update(batch, 60 * (detector.count + minutes) if has_times else None)
        return 1e6 * (time.perf_counter() - began) / _BLOCK

    timer()
    return timer


def _recomputing(rows: Floats, windows: tuple[int, ...], graph: str = "complete") -> Timer:
    spans = [rows[end - n : end] for end in range(100, 300) for n in windows]
    count = len(spans) // len(windows)
    return lambda: 1e6 * _seconds(lambda: [pdist_ratios(span, graph) for span in spans], 1) / count


def _per_record(update: Callable[[list[float]], object], rows: Floats) -> Timer:
    parts = itertools.cycle(part.tolist() for part in np.split(rows, _TURNS))

    def timer() -> float:
        part = next(parts)
        return 1e6 * _seconds(lambda: list(map(update, part)), 1) / len(part)

    return timer


def _in_turns(measure: str, slow: Timer, fast: Timer) -> Row:
    """A shared machine's speed changes by the second, so the two sides take turns."""
    times = np.median([(slow(), fast()) for _ in range(3 * _TURNS)], axis=0)
    return _row(measure, *times, "µs")


def _row(measure: str, slow: float, fast: float, unit: str) -> Row:
    return [
        measure,
        f"{slow:,.3g} ÷ {fast:,.3g} {unit}" if slow < 1000 else f"{slow:,.0f} ÷ {fast:,.3g} {unit}",
        f"{slow / fast:,.1f}×",
    ]


def measure() -> Iterator[Row]:
    for name, stream in (("two shared factors", _sharing_factors), ("independent", _independent)):
        rows = next(stream())
        adwin, ours = _per_record(AdwinPerChannel(128).update, rows), _scanning(stream())
        yield _in_turns(f"ADWIN per channel ÷ scanning, {name}", adwin, ours)
    adwin = _per_record(AdwinPerChannel(128).update, rows)
    timed = _scanning(_independent(), has_times=True)
    yield _in_turns("ADWIN per channel ÷ scanning, with the calendar", adwin, timed)
    yield _in_turns("scipy's pdist ÷ scanning", _recomputing(rows, Settings().windows), ours)
    forest = RandomCutForest({"dimensions": 128, "shingle_size": 1, "random_seed": 0})
    cut = _per_record(lambda row: (forest.score(row), forest.update(row)), rows[:2000])
    yield _in_turns("Random Cut Forest ÷ scanning", cut, ours)
    yield _in_turns("d = 1,280 ÷ d = 128", _scanning(_independent(1280)), ours)
    longer = Settings(windows=tuple(10 * n for n in Settings().windows), warmup=4000)
    yield _in_turns("windows ten times longer ÷ default", _scanning(_independent(), longer), ours)

    def calibration(settings: Settings) -> float:
        return 1e3 * _seconds(lambda: Detector(settings).update(rows[: settings.warmup]))

    permutation = calibration(Settings(calibration="permutation"))
    yield _row(
        "permutation ÷ adaptive calibration",
        permutation,
        calibration(Settings()),
        "ms",
    )

    # A few of the permutations stand for all 1,000: each costs the same.
    orders = [np.random.default_rng(seed).permutation(rows[:400]) for seed in range(3)]
    slow = _seconds(
        lambda: [
            pdist_ratios(order[t : t + n])
            for order in orders
            for n in _PAPER_WINDOWS
            for t in range(401 - n)
        ],
        3,
    )
    fast = calibration(Settings(calibration="permutation", windows=_PAPER_WINDOWS))
    yield _row(
        "pdist ÷ permutation calibration, windows (40, 70, 100)",
        slow / 3 * 1e6,
        fast,
        "ms",
    )

    tree = Detector.from_reference(
        rows[:100], Settings(graph="mst", windows=_PAPER_WINDOWS, permutations=20)
    )
    tree._monitor.thresholds()[:] = np.inf  # an alarm would empty the windows, and flatter the time
    tree.update(rows[:100])
    scanning = 1e6 * _seconds(lambda: tree.update(rows[:2000])) / 2000
    yield _row(
        "scipy ÷ MST scanning, windows (40, 70, 100)",
        _recomputing(rows, _PAPER_WINDOWS, "mst")(),
        scanning,
        "µs",
    )

    detector = Detector()
    detector.update(rows[:1000])
    yield [
        "saved state of a scanning key",
        "",
        f"{len(detector.to_bytes()) / 1000:.0f} KB",
    ]


def warm_up_pauses(keys: int = 10_000, d: int = 32) -> Iterator[Row]:
    """The time to give one record to each of many keys that began together."""
    rows = next(_independent(d))[:450]
    Detector().update(rows[:1])  # This loads the kernels.
    detectors = [Detector() for _ in range(keys)]
    ticks = [_seconds(lambda row=row: [each.update(row) for each in detectors], 1) for row in rows]
    slowest = 1 + int(np.argmax(ticks[1:]))
    yield [
        f"{keys:,} keys in step, d = {d}: an ordinary record each; the first, which makes the "
        "keys; the slowest later one, through the warm-up",
        f"{np.median(ticks):.2f} s; {ticks[0]:.2f} s; {ticks[slowest]:.2f} s "
        f"(record {slowest + 1})",
    ]
