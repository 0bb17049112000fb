"""One deployment for one test: its own topics and state folder, and `gsr` run as a user would."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid

import psutil
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec
from prometheus_client.parser import text_string_to_metric_families

from tests.support import forking
from tests.support.broker import free_port, wait_until

GSR = [sys.executable, "-m", "dataflows"]


def gsr(*arguments, env=None, stdin=b"", pause=0, timeout=120):
    """`stdin` is bytes, or a list of parts that come `pause` seconds apart."""
    parts = [stdin] if isinstance(stdin, bytes) else stdin
    return forking.run([*map(str, arguments)], os.environ | (env or {}), parts, pause, timeout)


def events_of(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def in_order(events):
    return sorted(events, key=lambda event: (event["key"], event["detected"]["index"]))


def assert_one_line_error(done, *words):
    last = done.stderr.splitlines()[-1]
    assert done.returncode not in (0, None), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    assert all(word in last for word in words), done.stderr


def has_ended(process):
    """Of one that is not our child, which nobody may be there to reap."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Site:
    def __init__(self, broker, folder, partitions=4, config=None, replicas=-1):
        name = uuid.uuid4().hex[:8]
        self.broker, self.folder, self.state = broker, folder, folder / "state"
        self.input, self.output = f"in-{name}", f"out-{name}"
        self.client = {"bootstrap.servers": broker.address, "log_level": 0}
        self.admin = AdminClient(self.client)
        self._jobs, self._members = [], {}
        self.create(self.input, partitions, config, replicas)

    def create(self, topic, partitions=4, config=None, replicas=-1):
        wanted = NewTopic(topic, partitions, replicas, config=config or {})
        self.admin.create_topics([wanted])[topic].result()
        self.wait_for_partitions(topic, partitions)

    def wait_for_partitions(self, topic, count):
        def ready():
            try:
                return len(self.ends(topic)) == count
            except (KafkaException, ValueError):
                return False

        wait_until(ready, f"the partitions of {topic}")

    def ends(self, topic):
        partitions = self.admin.list_topics(topic, 10).topics[topic].partitions
        asked = self.admin.list_offsets(
            {TopicPartition(topic, p): OffsetSpec.latest() for p in partitions}
        )
        return {part.partition: answer.result().offset for part, answer in asked.items()}

    def send(self, records, **settings):
        """`records` are (key, value) or (key, value, further arguments of `produce`)."""
        producer = Producer(self.client | {"enable.idempotence": True, "linger.ms": 20} | settings)
        failures = []
        for key, value, *more in records:
            while len(producer) > 50_000:
                producer.poll(0.05)
            producer.produce(
                self.input,
                value,
                key,
                on_delivery=lambda error, _: error and failures.append(error),
                **dict(*more),
            )
        assert producer.flush(60) == 0
        assert not failures

    def read(self, topic):
        consumer = Consumer(self.client | {"group.id": "test", "enable.partition.eof": True})
        waiting, messages = set(self.ends(topic)), []
        consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in waiting])
        while waiting:
            message = consumer.poll(30)
            if message.error() and message.error().code() == KafkaError._PARTITION_EOF:
                waiting.discard(message.partition())
            else:
                assert not message.error()
                messages.append(message)
        consumer.close()
        return messages

    def events(self):
        return in_order(json.loads(message.value()) for message in self.read(self.output))

    def dead_letters(self):
        return [
            {"key": m.key(), "value": m.value()} | {n[4:]: v.decode() for n, v in m.headers()}
            for m in self.read(f"{self.output}.dead-letter")
        ]

    def flags(self):
        return ["--brokers", self.broker.address, "--input-topic", self.input]

    def run_flags(self, state=None):
        state = str(state or self.state)
        return ["run", *self.flags(), "--output-topic", self.output, "--state-dir", state]

    def replay(self, *flags):
        return in_order(events_of(gsr("replay", *self.flags(), *flags)))

    def start(self, *flags, env=None, **options):
        self._jobs.append(Job(self, flags, env or {}, **options))
        return self._jobs[-1]

    def adopt(self, job):
        self._jobs.append(job)

    def run_through(self, *flags, env=None):
        """Run a job until it has read all there is, and stop it."""
        job = self.start(*flags, env=env)
        job.catch_up()
        job.stop()
        return job

    def has_read_all(self, group):
        # The admin client could tell too, but crashes the process if the coordinator moves.
        if group not in self._members:
            self._members[group] = Consumer(self.client | {"group.id": group})
        try:
            ends = self.ends(self.input)
            asked = [TopicPartition(self.input, partition) for partition in ends]
            committed = self._members[group].committed(asked, timeout=3)
        except KafkaException:
            return False
        return {part.partition: part.offset for part in committed} == ends

    def close(self):
        for job in self._jobs:
            job.kill()
        while self._members:
            self._members.popitem()[1].close()


class Job:
    def __init__(self, site, flags, env, state=None, group=None, launcher=()):
        # A group of its own, so that its offsets tell how far this very process has read.
        self.site, self.group, self.port = site, group or uuid.uuid4().hex, free_port(run=3)
        self._log = site.folder / f"{self.port}.log"
        own = ["--group", self.group, "--metrics-port", self.port]
        with self._log.open("w") as log:
            command = [*launcher, *GSR, *site.run_flags(state), *map(str, (*own, *flags))]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | env)

    @property
    def stderr(self):
        return self._log.read_text()

    @property
    def returncode(self):
        return self.process.poll()

    def wait_for(self, condition, what, seconds=90):
        def holds():
            assert self.returncode is None, self.stderr
            return condition()

        try:
            return wait_until(holds, what, seconds)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.stderr}") from None

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.stderr, repr(text))

    def catch_up(self, seconds=90):
        self.wait_for(lambda: self.site.has_read_all(self.group), "the job to catch up", seconds)

    def wait_for_a_snapshot(self):
        """One that began after this call."""
        taken = self.metrics()["gsr_snapshots_total"]
        self.wait_for(lambda: self.metrics()["gsr_snapshots_total"] > taken + 1, "a snapshot")

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        assert self.process.wait(120) == 0, self.stderr

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def ended(self, seconds=60):
        self.process.wait(seconds)
        return self

    def get(self, path, process=0):
        try:
            with urllib.request.urlopen(
                f"http://127.0.0.1:{self.port + process}{path}", timeout=30
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metrics(self, process=0):
        return {
            ":".join([sample.name, *sample.labels.values()]): sample.value
            for family in text_string_to_metric_families(self.get("/metrics", process)[1])
            for sample in family.samples
        }
