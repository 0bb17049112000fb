"""The job's monitoring: metrics, a health route and a status line."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from connectors.errors import log
from connectors.kafka.cluster import Cluster
from connectors.records import ABSENT, PARTITIONS_PER_TOPIC, REASONS
from dataflows.live.reading.progress import Progress
from dataflows.pipeline.key.shared import Keys
from gsr_core.monitor import Phase

_COUNTERS = {
    "records": "Records taken by a detector.",
    "events": "Events raised, counting those raised again after a crash.",
    "minor_events": "Events left out for being under min_severity.",
    "routine_events": "Events left out as routine, under skip_routine.",
    "repeated_records": "Records skipped because the history held them.",
    "ignored_records": "Records of keys that are not watched.",
    "tombstones": "Tombstones skipped.",
    "imputed": "Missing values filled in.",
    "partition_changes": "Times that a key arrived on another partition than before.",
    "unordered": "Records whose time is not after that of their key's last.",
    "unknown_fields": "Records with fields that their key does not have yet.",
    "rearranged_keys": "Times that a key gained or lost channels, and kept the others.",
    "reshaped_keys": "Times that a key learned afresh because its channels changed.",
    "expired_keys": "Keys forgotten after idling.",
    "clocks_set_back": "Times that a key's clock went back for good, and was followed.",
    "calibration_seconds": "Time spent on keys that were warming up or relearning.",
}
_SNAPSHOT_GRACE_SECONDS = 60
_PHASE_SECONDS_PER_KEY = 1e-4
_REFUSAL_SECONDS, _FEWEST_REFUSALS = 60, 20


@dataclass(eq=False)
class Monitoring(Collector):
    keys: Keys
    progress: Progress
    cluster: Cluster
    snapshot_interval: float
    kafka_answers: bool = True
    started_at: float = field(default_factory=time.time)
    _counts: deque[tuple[float, int, int]] = field(default_factory=lambda: deque([(0.0, 0, 0)]))
    """The last minute's samples: a time, and the refused and accepted records by then."""
    _phases: Counter[str] = field(default_factory=Counter)
    _phases_until: float = 0.0

    @property
    def snapshot_age(self) -> float:
        return time.monotonic() - self.progress.snapshot_at

    def phases(self) -> Counter[str]:
        counts = Counter(dict.fromkeys(get_args(Phase), 0))
        counts.update(map(attrgetter("phase"), list(self.keys.live.values())))
        return counts

    def _recent_phases(self) -> Counter[str]:
        """Counting many keys pauses the job, so the count is cached over several scrapes."""
        if time.monotonic() >= self._phases_until:
            self._phases = self.phases()
            self._phases_until = time.monotonic() + self._phases.total() * _PHASE_SECONDS_PER_KEY
        return self._phases

    def count_refusals(self, now: float) -> None:
        tally, counts = self.keys.tally, self._counts
        counts.append((now, tally.rejections.copy().total(), tally.arrivals - tally.turned_away))
        while counts[1][0] < now - _REFUSAL_SECONDS:
            counts.popleft()

    def ailment(self) -> str | None:
        if not self.kafka_answers:
            return "Kafka does not answer"
        if self.snapshot_age > 3 * self.snapshot_interval + _SNAPSHOT_GRACE_SECONDS:
            return f"no snapshot for {self.snapshot_age:.0f} seconds"
        first, last = self._counts[0], self._counts[-1]
        if (refused := last[1] - first[1]) > max(last[2] - first[2], _FEWEST_REFUSALS):
            return f"most records are refused ({refused:,} in a minute): see the dead letters"
        return self.progress.stall(time.monotonic())

    def collect(self) -> Iterator[Metric]:
        tally = self.keys.tally
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"gsr_{name}", meaning, getattr(tally, name))
        yield CounterMetricFamily(
            "gsr_kafka_errors", "Errors from Kafka clients.", self.cluster.errors
        )
        yield GaugeMetricFamily("gsr_kafka_up", "1 if Kafka answers.", self.kafka_answers)
        yield GaugeMetricFamily(
            "gsr_snapshot_age_seconds", "Since the last snapshot, or the start.", self.snapshot_age
        )
        yield CounterMetricFamily("gsr_polls", "Looks for new records.", self.progress.polls)
        yield CounterMetricFamily("gsr_snapshots", "Snapshots stored.", self.progress.snapshots)
        yield CounterMetricFamily(
            "gsr_snapshot_seconds",
            "Time for which snapshots kept the job from reading.",
            self.progress.snapshot_seconds,
        )
        dead = CounterMetricFamily("gsr_dead_letters", "Unusable records.", labels=["reason"])
        for reason in REASONS:
            dead.add_metric([reason], tally.rejections[reason])
        yield GaugeMetricFamily(
            "gsr_newest_record_age_seconds",
            "By its own time. Before the first record, the time since the start.",
            time.time() - (self.started_at if tally.newest == ABSENT else tally.newest / 1000),
        )
        labels = ["partition", "topic"][: 1 + (len(self.keys.topics) > 1)]
        lag = GaugeMetricFamily("gsr_lag", "Offsets not yet read.", labels=labels)
        for each, behind in self.progress.lag.items():
            number, partition = divmod(each, PARTITIONS_PER_TOPIC)
            lag.add_metric([str(partition), self.keys.topics[number]][: len(labels)], behind)
        keys = GaugeMetricFamily("gsr_keys", "Keys in this process.", labels=["phase"])
        for phase, count in self._recent_phases().items():
            keys.add_metric([phase.replace(" ", "_")], count)
        yield from (dead, lag, keys)

    def log_status(self) -> None:
        tally, phases = self.keys.tally, self.phases()
        figures = {
            "records": tally.records,
            "events": tally.events,
            "dead_letters": sum(tally.rejections.copy().values()),
            "tombstones": tally.tombstones,
            "lag": sum(self.progress.lag.values()),
            **{f"keys_{phase.replace(' ', '_')}": count for phase, count in phases.items()},
            "snapshot_age": round(self.snapshot_age),
        }
        line = " ".join(f"{name}={value}" for name, value in figures.items())
        log.info("status: %s", line, extra={"figures": figures})
