"""The command line against the least that its work could cost."""

import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from benchmarks.kernels import Row
from tests.support.site import GSR

_KEYS, _ROUNDS = 10, 5


def _run(*command: object) -> tuple[float, int]:
    """Its seconds, and its peak memory."""
    began, peak = time.monotonic(), 0
    process = psutil.Popen(list(map(str, command)), stdout=DEVNULL, stderr=DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    assert process.returncode == 0
    return time.monotonic() - began, peak


def write_csv(path: Path, count: int) -> Path:
    turns, keys = np.divmod(np.arange(count), _KEYS)
    columns = {
        "time": np.datetime_as_string(np.datetime64("2026-03-14T00:00:00") + turns),
        "host": np.char.add("host-", keys.astype(str)),
    }
    values = np.random.default_rng(0).standard_normal((8, count)).round(4)
    table = pa.table(columns | {f"sensor_{c}": column for c, column in enumerate(values)})
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    return path


def _parse(path: Path) -> float:
    began = time.monotonic()
    csv.read_csv(path, csv.ReadOptions(use_threads=False))
    return time.monotonic() - began


def replaying_a_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        tiny, usual, long = (
            write_csv(Path(folder, f"{n}.csv"), n) for n in (5000, 10**6, 4 * 10**6)
        )
        replay = *GSR, "replay", "--key-column", "host"
        rounds = [
            (*_run(*replay, usual), _run(*replay, tiny)[0], _parse(usual)) for _ in range(_ROUNDS)
        ]
        whole, peak, start, parse = map(statistics.median, zip(*rounds, strict=True))
        _, long_peak = _run(*replay, long)
    yield [
        "replaying a CSV of a million rows (time, key, 8 channels), after start-up ÷ pyarrow's "
        "one-thread parse",
        f"{whole - start:.2f} ÷ {parse:.2f} s",
        f"{(whole - start) / parse:.1f}×",
    ]
    yield [
        "peak memory of replaying four million rows ÷ one million",
        f"{long_peak / 1e6:.0f} ÷ {peak / 1e6:.0f} MB",
        f"{long_peak / peak:.2f}×",
    ]


def showing_help() -> Iterator[Row]:
    commands = (
        (Path(sys.executable).with_name("gsr"), "--help"),
        (sys.executable, "-c", "import numpy"),
    )
    rounds = [[_run(*command)[0] for command in commands] for _ in range(2 * _ROUNDS)]
    ours, numpy = map(statistics.median, zip(*rounds, strict=True))
    yield ["`gsr --help` ÷ importing NumPy", f"{ours:.2f} ÷ {numpy:.2f} s", f"{ours / numpy:.1f}×"]
