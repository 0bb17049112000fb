"""Drift in embeddings and in a model's features: the tables of docs/drift.md."""

import argparse
import functools
import statistics
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import drift_peers, recordings, relations, scenarios
from benchmarks.detecting import alarm_rows, alarms_in, turning_rows
from benchmarks.scenarios import CHANGE_AT
from benchmarks.tables import print_table
from dataflows.config import Incidents
from gsr_core import Change, Detector, Settings
from gsr_core.compiled import Floats, Mask

EMBEDDINGS = Settings(neighbours=True)
FEATURES = Settings(neighbours=True, categories=scenarios.CATEGORIES)

INCIDENT_SEVERITY = Incidents.model_fields["incident_severity"].default

TOPIC_CASES = {
    "A new topic is 10% of the texts": {"share": 0.1},
    "25%": {"share": 0.25},
    "All of them": {"share": 1},
    "All of them, in sessions": {"share": 1, "sessions": True},
}
UNCHANGED_IN_SESSIONS = {"share": 0, "sessions": True, "retries": True}

Stream = tuple[Floats, Mask]
"""Rows, and which of them are of the new kind."""


class Found(NamedTuple):
    share: float
    delay: float
    """The median, in records."""
    true_examples: list[bool]

    def __str__(self) -> str:
        return f"{self.share:.0%} ({self.delay:.0f})" if self.share else "0%"


def topic_streams(data: Path, seeds: Iterable[int], **case: float) -> Iterator[Stream]:
    with np.load(data / "topics" / "embeddings.npz") as file:
        rows, topics = file["rows"], file["topic"]
    return (scenarios.topic_stream(rows, topics, seed, **case) for seed in seeds)


def image_classes(data: Path, name: str) -> list[Floats]:
    if name == "svhn":
        return [np.load(path)["rows"].astype(float) for path in sorted((data / name).glob("*.npz"))]
    table = np.loadtxt(data / "mnist" / "mnist_5k.csv.gz", delimiter=",")
    return [table[table[:, -1] == digit, :-1] for digit in range(10)]


def image_streams(classes: list[Floats], seeds: Iterable[int], share: float) -> Iterator[Stream]:
    """Each class in turn is new, among up to five of the others."""
    for seed in seeds:
        rng, count = np.random.default_rng(seed), CHANGE_AT + 600
        new, *others = (classes[(seed + i) % len(classes)] for i in range(min(len(classes), 6)))
        rows = rng.permutation(np.vstack(others))[:count]
        is_new = (np.arange(count) >= CHANGE_AT) & (rng.random(count) < share)
        rows[is_new] = rng.permutation(new)[: is_new.sum()]
        yield rows, is_new


def found(streams: Iterable[Stream], settings: Settings = EMBEDDINGS) -> Found:
    delays, examples, count = [], [], 0
    for rows, is_new in streams:
        count += 1
        late = [c for c in alarms_in(rows, None, settings) if c.detected_index >= CHANGE_AT]
        if late:
            delays.append(late[0].detected_index - CHANGE_AT)
            examples += is_new[list(late[0].examples)].tolist()
    return Found(len(delays) / count, statistics.median(delays or [0]), examples)


def false_events(streams: Iterable[Stream], settings: Settings = EMBEDDINGS) -> int:
    return sum(len(alarms_in(rows, None, settings)) for rows, _ in streams)


def feature_change(change: str, seed: int) -> Change | None:
    """The first event after the change that has its field among the first two channels."""
    field = scenarios.FEATURE_CHANGES[change]
    for event in Detector(FEATURES).update(scenarios.predictions(seed, change)):
        is_named = field in [channel.name for channel in event.channels[:2]]
        if event.is_alarm and event.detected_index >= CHANGE_AT and is_named:
            return event
    return None


def against_the_promise(keys: Iterable[Floats], settings: Settings) -> float:
    """False events ÷ promised."""
    events = records = 0
    for rows in keys:
        events += len(alarms_in(rows, None, settings))
        records += len(rows) - settings.warmup
    return events * settings.false_alarm_every / records


def shuffled(rows: Floats, keys: int) -> Iterator[Floats]:
    for seed in range(keys):
        yield rows[np.random.default_rng(seed).permutation(len(rows))[:1300]].astype(float)


def pod_severities(seed: int, pods: int = 30, errors: float = 1) -> list[float]:
    """The worst event of each of so many pods that live for an hour, at all times of the day.

    The reference is another host's two weeks, and the pods come in the week after.
    """
    fleet, days = scenarios.fleet(seed), 14 * scenarios.DAY
    saved = Detector.from_reference(fleet.rows[1, :days], times=fleet.times[:days]).to_bytes()
    hosts, worst = [host for host in range(2, 40) if host % 5], []  # The others run a nightly job.
    for pod in range(pods):
        born = days + pod % 7 * scenarios.DAY + pod * scenarios.DAY // pods
        life = slice(born, born + 60)
        rows = fleet.rows[hosts[pod % len(hosts)], life].copy()
        rows[:, scenarios.CHANNELS.index("errors")] *= errors
        events = Detector.from_bytes(saved).update(rows, fleet.times[life])
        worst.append(max((event.severity for event in events if event.is_alarm), default=0))
    return worst


def _peers(changed: list[Stream], thresholds: Floats) -> list[Found]:
    """Each test alarms above its threshold."""
    ends = drift_peers.FIRST_TEST + drift_peers.EVERY * np.arange(1000)
    delays: list[list[int]] = [[] for _ in thresholds]
    for rows, _ in changed:
        course = drift_peers.course(rows, _PEER_TESTS)
        is_alarm = (course > thresholds) & (ends[: len(course), None] > CHANGE_AT)
        for own, alarms in zip(delays, is_alarm.T, strict=True):
            own += [ends[alarms.argmax()] - CHANGE_AT] * bool(alarms.any())
    return [Found(len(own) / len(changed), statistics.median(own or [0]), []) for own in delays]


_PEER_TESTS = [(drift_peers.mmd, 25), (drift_peers.mmd, 200), (drift_peers.knn, 200)]


def _thresholds(unchanged: Iterable[Stream]) -> Floats:
    """The highest that each test reaches on these streams."""
    courses = [drift_peers.course(rows, _PEER_TESTS) for rows, _ in unchanged]
    return np.asarray(np.vstack(courses).max(axis=0))


def side_by_side(data: Path, keys: int = 40) -> Iterator[list[object]]:
    seeds, other_seeds = range(keys), range(1000, 1000 + keys)
    cases = [
        (
            name,
            topic_streams(data, seeds, **case),
            topic_streams(data, other_seeds, **case | {"share": 0}),
        )
        for name, case in TOPIC_CASES.items()
    ]
    for name, title in (("mnist", "A new digit is 20% of MNIST"), ("svhn", "Of SVHN's embeddings")):
        classes = image_classes(data, name)
        cases.append(
            (title, image_streams(classes, seeds, 0.2), image_streams(classes, other_seeds, 0))
        )
    examples = []
    for name, streams, unchanged in cases:
        changed = list(streams)
        own = found(changed)
        examples += own.true_examples * (name in TOPIC_CASES)
        yield [name, own, found(changed, Settings()), *_peers(changed, _thresholds(unchanged))]

    quiet = list(topic_streams(data, seeds, **UNCHANGED_IN_SESSIONS))
    thresholds = _thresholds(topic_streams(data, other_seeds, share=0))
    peaks = np.array([drift_peers.course(rows, _PEER_TESTS).max(axis=0) for rows, _ in quiet])
    ours = (
        sum(bool(alarms_in(rows, None, s)) for rows, _ in quiet) for s in (EMBEDDINGS, Settings())
    )
    yield [
        f"Of {keys} keys in sessions, those that alarm",
        *ours,
        *(peaks > thresholds).sum(axis=0),
    ]
    yield ["Examples that are of the new topic", f"{np.mean(examples):.0%} of {len(examples)}"]


def quiet_and_features(data: Path) -> Iterator[list[object]]:
    sessions = false_events(topic_streams(data, range(100), **UNCHANGED_IN_SESSIONS))
    yield ["False events on 100 keys with sessions and retries", sessions]
    for change in scenarios.FEATURE_CHANGES:
        events = [event for seed in range(100) if (event := feature_change(change, seed))]
        delay = statistics.median(event.detected_index - CHANGE_AT for event in events)
        yield [f"Predictions: {change}", Found(len(events) / 100, delay, [])]
    logs = (scenarios.predictions(seed) for seed in range(500))
    yield ["Unchanged predictions, false ÷ promised", f"{against_the_promise(logs, FEATURES):.1f}"]
    with np.load(data / "topics" / "embeddings.npz") as file:
        sets = {"texts": file["rows"], "MNIST": np.vstack(image_classes(data, "mnist"))}
    for name, rows in (sets | {"SVHN": image_classes(data, "svhn")[1]}).items():
        rarer, oftener = EMBEDDINGS, Settings(neighbours=True, false_alarm_every=10_000)
        ratios = (
            against_the_promise(shuffled(rows, 100), oftener),
            against_the_promise(shuffled(rows, 1000), rarer),
        )
        yield [f"Shuffled {name}, at 10,000; 100,000", "{:.1f}; {:.1f}".format(*ratios)]
    turning = functools.partial(turning_rows, neighbours=True)
    yield ["MNIST's digits in turn: F1", f"{recordings.mnist(turning, data).score:.2f}"]
    switches = relations.svhn(functools.partial(alarm_rows, neighbours=True), data)
    yield ["SVHN embeddings switch to another digit", f"{switches:.0%}"]
    for errors in (1, 20):
        worst = np.concatenate([pod_severities(seed, errors=errors) for seed in range(10)])
        paging = np.count_nonzero(worst >= INCIDENT_SEVERITY)
        yield [
            f"Of 300 pods with errors × {errors}: events; incidents",
            f"{np.count_nonzero(worst)}; {paging}",
        ]


def speed(data: Path) -> Iterator[list[object]]:
    """On one thread, and the median of three."""
    for name, case in (("Independent texts", {"share": 0}), ("In sessions", UNCHANGED_IN_SESSIONS)):
        rows = np.vstack([rows for rows, _ in topic_streams(data, range(3), **case)])
        seconds = []
        for scan in 3 * [lambda rows: Detector(EMBEDDINGS).update(rows), drift_peers.scan_with_mmd]:
            began = time.process_time()
            scan(rows)
            seconds.append(time.process_time() - began)
        own, peer = (statistics.median(seconds[i::2]) for i in range(2))
        yield [
            name,
            f"{1e6 * own / len(rows):.0f} µs",
            f"{1e6 * peer / len(rows):.0f} µs",
            f"{own / peer:.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public recordings")
    data = parser.parse_args().data
    peers = ["MMD, last 25", "MMD, last 200", "kNN, last 200"]
    print_table(["Found (median delay)", "`neighbours`", "Without it", *peers], side_by_side(data))
    print_table(["Measure", "Result"], quiet_and_features(data))
    print_table(["A record takes", "`neighbours`", "MMD every 25 records", "Ratio"], speed(data))


if __name__ == "__main__":
    main()
