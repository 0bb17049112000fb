"""What a host whose series come and go costs over a day, beside one whose series stay."""

import time
from collections.abc import Iterator

import numpy as np

from tests.support.worker import Worker

_SERIES, _LIFE, _ROWS_PER_HOUR, _START = 160, 30, 360, 1_773_446_400


def _messages(rows: range, life: int) -> list[bytes]:
    """A message of line protocol every ten seconds."""
    values = np.random.default_rng(rows.start).normal(20, 1, (len(rows), _SERIES)).tolist()
    return [
        "\n".join(
            f"cpu,host=a,pod=p{slot}-{(row + slot) // life} value={value:.3f} {_START + 10 * row}"
            for slot, value in enumerate(each)
        ).encode()
        for row, each in zip(rows, values, strict=True)
    ]


def measure() -> Iterator[list[str]]:
    """The two hosts take turns by the hour, and each gets a row at a time, as in a live job."""
    timing = {"every": 10_000, "lateness": 20_000}
    workers = {life: Worker({"name": "influx"}, timing) for life in (_LIFE, 10**9)}
    spent, sizes = np.zeros((2, 24, 2))
    for hour, (side, (life, worker)) in (
        (h, w) for h in range(24) for w in enumerate(workers.items())
    ):
        messages = _messages(range(hour * _ROWS_PER_HOUR, (hour + 1) * _ROWS_PER_HOUR), life)
        began = time.process_time()
        for message in messages:
            worker.feed([message]).fire_timers(())
        spent[hour, side] = 1000 * (time.process_time() - began) / _ROWS_PER_HOUR
        sizes[hour, side] = len(worker.logics["a"].snapshot()) / 1000
        worker.rows.clear()
    for name, figures, unit in (("time for a row", spent, "ms"), ("stored state", sizes, "KB")):
        for hours in (range(1, 5), range(20, 24)):
            churning, steady = figures[hours].mean(axis=0)
            measure = f"series that come and go ÷ that stay, {name}, from hour {hours[0]}"
            yield [measure, f"{churning:.3g} ÷ {steady:.3g} {unit}", f"{churning / steady:.2f}×"]
