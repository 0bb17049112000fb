"""This tree against the last release, which is taken from git and run in the same environment."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import behaviour, commands
from benchmarks.kernels import Row
from benchmarks.workloads import Watched, loaded_site
from tests.support.kafka_jars import ROOT
from tests.support.site import GSR

RELEASE = "f23945e"

_TURNS = 30


@functools.cache
def _environments() -> list[dict[str, str]]:
    """The variables under which Python imports this tree, and those for the release."""
    release = ROOT / ".cache" / f"release-{RELEASE}"
    if not release.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        release.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    return [{"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"} for tree in (ROOT, release)]


def _row(measure: str, ours: float, theirs: float, unit: str) -> Row:
    sides = " ÷ ".join(f"{side:,.0f}" if side >= 100 else f"{side:.3g}" for side in (ours, theirs))
    return [measure, f"{sides} {unit}".strip(), f"{ours / theirs:.2f}×"]


def first_run() -> Iterator[Row]:
    seconds = []
    for environment in _environments():
        with tempfile.TemporaryDirectory() as cache:
            seconds.append(_seconds_of(["demo"], environment | {"NUMBA_CACHE_DIR": cache}))
    yield _row("the first `gsr demo`, with nothing compiled", *seconds, "s")


def detector() -> Iterator[Row]:
    yield _row("scanning a record", *_probe("scanning"), "µs")
    yield _row("working out an event, d = 32", *_probe("events"), "ms")


def _probe(name: str) -> list[float]:
    """A shared machine's speed changes by the second, so the two trees take turns."""

    def timing(probe: subprocess.Popen) -> float:
        print(file=probe.stdin, flush=True)
        return float(probe.stdout.readline())

    command = sys.executable, Path(__file__).with_name("probe.py"), name
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        probes = [
            stack.enter_context(subprocess.Popen(command, env=os.environ | environment, **pipes))
            for environment in _environments()
        ]
        timings = [[timing(probe) for probe in probes] for _ in range(_TURNS)]
    return np.median(timings, axis=0).tolist()


def latency(broker) -> Iterator[Row]:
    ours, theirs = (behaviour.delays_under_load(broker, each) for each in _environments())
    for name, percent in (("median", 50), ("99th percentile", 99)):
        sides = np.percentile(ours, percent), np.percentile(theirs, percent)
        yield _row(f"record to event at 20,000 JSON records a second, d = 32: {name}", *sides, "ms")


def reading(broker) -> Iterator[Row]:
    for name, form, d, records in (
        ("JSON arrays", "json", 128, 800_000),
        ("named JSON, d = 32", "named", 32, 1_200_000),
    ):
        rates = [[], []]
        with loaded_site(broker, 100, records, d, form) as site:
            for side in (0, 1, 1, 0):  # In this order, a drift of the machine's speed cancels out.
                job = Watched(site.start(env=_environments()[side]))
                rates[side].append(job.rates(100_000, records)[1])
                shutil.rmtree(site.state)
        yield _row(f"{name}, records per CPU second", *np.mean(rates, axis=1), "")
    with tempfile.TemporaryDirectory() as folder:
        path = commands.write_csv(Path(folder, "rows.csv"), 10**6)
        replay = ["replay", "--key-column", "host", str(path)]
        rounds = [[_seconds_of(replay, each) for each in _environments()] for _ in range(3)]
    yield _row("replaying a CSV of a million rows", *np.median(rounds, axis=0), "s")


def _seconds_of(arguments: list[str], environment: dict[str, str]) -> float:
    began = time.monotonic()
    subprocess.run(
        [*GSR, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return time.monotonic() - began
