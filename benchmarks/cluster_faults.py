"""Two hosts and three brokers, under kills, lost leaders and a cut link: is the output exact?

It runs in Linux namespaces of its own, so it changes nothing in the machine's network.
"""

import argparse
import contextlib
import os
import random
import sys
import tempfile
import time
import uuid
from collections import Counter
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition

from dataflows.pipeline.preparation import load_kernels
from gsr_core import Settings
from tests.support.broker import wait_until
from tests.support.fleet import essence, expected, interleaved, stream
from tests.support.hosts import ADDRESSES, KAFKA_HOST, Hosts
from tests.support.kafka_jars import kafka_jars
from tests.support.site import Job, Site
from tests.support.trio import Trio

UNSHARE = ["unshare", "--net", "--mount", *["--map-root-user"] * bool(os.geteuid())]

_KEYS, _ROWS_PER_KILL = 40, 150
_MOMENTS = ["event", "random", "leader", "starting", "cut", "event", "random", "both"]
_MOMENTS += ["event", "starting", "random", "event"]
# One cut of a long run outlasts the job's patience with a dead link.
_LONG_CUT_AT, _LONG_CUT_SECONDS = 28, 70
_LOGS_SHOWN = 16


class FaultRun:
    def __init__(self, site: Site, trio: Trio, hosts: Hosts, kills: int, seed: int) -> None:
        self.site, self.trio, self.hosts, self.kills = site, trio, hosts, kills
        self.rng, self.done, self.group = random.Random(seed), Counter(), uuid.uuid4().hex
        count = _ROWS_PER_KILL * (kills + 3) + 400
        self.streams = {f"key-{i}": stream(i, count, 16, every=410 + 7 * i) for i in range(_KEYS)}
        self.jobs: list[Job] = [self._start(host) for host in range(2)]
        self.producer, self.sent = Producer(site.client | {"enable.idempotence": True}), 0
        self.watcher = Consumer(site.client | {"group.id": "watcher", "fetch.wait.max.ms": 10})
        self.watcher.assign([TopicPartition(site.output, p, OFFSET_BEGINNING) for p in range(4)])

    def _start(self, host: int) -> Job:
        flags = "--addresses", ADDRESSES, "--process-id", host, "--snapshot-interval", "0.4s"
        return self.site.start(*flags, group=self.group, launcher=self.hosts.launcher(host))

    def _wait(self, condition, what: str, seconds: float = 180) -> None:
        """Meanwhile a process that has ended is started again, as by an orchestrator."""

        def holds():
            for host, job in enumerate(self.jobs):
                if job.returncode is not None:
                    assert not any(word in job.stderr for word in ("stale", "damaged")), job.stderr
                    self.jobs[host] = self._start(host)
            return condition()

        try:
            wait_until(holds, what, seconds)
        except AssertionError as error:
            raise AssertionError("\n".join([str(error), *(j.stderr for j in self.jobs)])) from None

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self._wait(lambda: time.monotonic() >= end, "a pause", seconds + 60)

    def _send(self, rows: int) -> None:
        for key, value in interleaved(self.streams, self.sent, self.sent + rows):
            self.producer.produce(self.site.input, value, key)
        self.producer.produce(self.site.input, b"unusable %d" % self.sent, b"key-0")
        self.producer.poll(0)
        self.sent += rows
        self.done["dead letters"] += 1

    def _send_until_an_event(self) -> int | None:
        """Returns the partition that the event went to."""
        while self.watcher.poll(0):
            pass
        self._send(_ROWS_PER_KILL)
        message = self.watcher.poll(3)
        return None if message is None or message.error() else message.partition()

    def _partitions(self):
        with contextlib.suppress(KafkaException):
            return (
                self.site.admin.list_topics(self.site.output, 5).topics[self.site.output].partitions
            )
        return {}

    def _kill_a_leader(self) -> None:
        self._wait(lambda: {len(p.isrs) for p in self._partitions().values()} == {3}, "replicas")
        # Node 1 is the only controller, so it stays.
        leaders = {p.id: p.leader for p in self._partitions().values() if p.leader != 1}
        node = leaders.get(self._send_until_an_event(), min(leaders.values(), default=2))
        self.trio.kill(node)
        self.done["leaders killed"] += node in leaders.values()
        self._pause(self.rng.uniform(0, 8))
        self.trio.start(node)

    def _fault(self, number: int) -> None:
        moment, rng = _MOMENTS[number % len(_MOMENTS)], self.rng
        if moment == "starting":
            self._pause(rng.uniform(0.5, 4))
        else:
            self._wait(lambda: all(" reading " in job.stderr for job in self.jobs), "the job")
        if moment == "leader":
            self._kill_a_leader()
        elif moment in ("event", "cut"):
            self._send_until_an_event()
        else:
            self._send(_ROWS_PER_KILL)
            time.sleep(rng.uniform(0, 0.8))
        if moment == "cut":
            self._cut(_LONG_CUT_SECONDS if number == _LONG_CUT_AT else rng.uniform(0.5, 3))
        self._wait(lambda: True, "both processes")
        for host in range(2) if moment == "both" else [rng.randrange(2)]:
            self.jobs[host].kill()
        self.done["kills"] += 1
        self.hosts.set_link(is_up=True)
        self._pause(0.3)

    def _cut(self, seconds: float) -> None:
        """Half the cuts heal first. In the others the kill comes while the peer cannot see it."""
        before = list(self.jobs)
        self.hosts.set_link(is_up=False)
        self.done["links cut"] += 1
        self._pause(seconds)
        if seconds == _LONG_CUT_SECONDS:
            assert all(job.returncode for job in before), "a dead link went unnoticed"
        if self.rng.random() < 0.5:
            self.hosts.set_link(is_up=True)
            self._pause(2)

    def run(self) -> None:
        self._send(400)
        for number in range(self.kills):
            self._fault(number)
        self._send(3 * _ROWS_PER_KILL)
        assert self.producer.flush(120) == 0

        def has_read_all() -> bool:
            is_reading = all(" reading " in job.stderr for job in self.jobs)
            return is_reading and self.site.has_read_all(self.group)

        self._wait(has_read_all, "the job to catch up")
        self.jobs[0].stop()
        assert self.jobs[1].ended().returncode == 0, self.jobs[1].stderr
        self.watcher.close()


def _output(site: Site) -> list[list[tuple[bytes, bytes]]]:
    topics = site.output, f"{site.output}.dead-letter"
    return [sorted((m.key(), m.value()) for m in site.read(topic)) for topic in topics]


def _differences(found: list[tuple], wanted: list[tuple]) -> str:
    surplus, missing = Counter(found) - Counter(wanted), Counter(wanted) - Counter(found)
    repeated = [event for event in surplus if event in wanted]
    wrong = [event for event in surplus if event not in wanted]
    return f"repeated: {repeated}\nwrong: {wrong}\nmissing: {list(missing)}"


def _logs(folder: Path) -> str:
    paths = sorted(folder.glob("*.log"), key=lambda path: path.stat().st_mtime)
    return "\n".join(path.read_text() for path in paths[-_LOGS_SHOWN:])


def fault_run(folder: Path, kills: int, seed: int) -> str:
    with (
        contextlib.closing(Hosts(folder / "state")) as hosts,
        contextlib.closing(Trio(KAFKA_HOST)) as trio,
    ):
        trio.wait_until_ready()
        with contextlib.closing(Site(trio, folder, replicas=3)) as site:
            site.create(site.output, replicas=3)
            run = FaultRun(site, trio, hosts, kills, seed)
            run.run()
            disturbed = _output(site)
            found, wanted = essence(site.events()), expected(run.streams, in_bulk=True)
            assert found == wanted, f"{_logs(folder)}\n{_differences(found, wanted)}"
            assert len(disturbed[1]) == run.done["dead letters"]
            shares = [{part.name for part in d.glob("recovery/*.sqlite3")} for d in hosts.disks]
            assert all(shares)
            assert not shares[0] & shares[1]

            site.output += "-undisturbed"
            site.run_through()
            assert disturbed == _output(site)
    spared = sum("will not be repeated" in log.read_text() for log in folder.glob("*.log"))
    counts = ", ".join(f"{count} {name}" for name, count in run.done.items())
    return f"exact: {len(disturbed[0])} events, {counts}; {spared} resumes skipped repeats"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        kafka_jars()  # there is no network inside
        load_kernels(Settings())
        os.execvp(UNSHARE[0], [*UNSHARE, sys.executable, *sys.orig_argv[1:], "--inside"])
    with tempfile.TemporaryDirectory() as folder:
        print(fault_run(Path(folder), options.kills, options.seed))


if __name__ == "__main__":
    main()
