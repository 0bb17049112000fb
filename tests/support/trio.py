"""Three real brokers on the local JVM, for what only replicas can show."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.broker import START_SCRIPT, free_port, wait_until
from tests.support.kafka_jars import UnavailableError, kafka_jars

NODES = (1, 2, 3)


class Trio:
    """Node 1 is also the controller. `host` is the address that all of them listen on."""

    def __init__(self, host="127.0.0.1"):
        if not shutil.which("java"):
            raise UnavailableError("three brokers need Java")
        self._jars, self._folder = kafka_jars(), Path(tempfile.mkdtemp(prefix="gsr-kafka-"))
        self._controller, self._processes = f"127.0.0.1:{free_port()}", {}
        self._addresses = {node: f"{host}:{free_port()}" for node in NODES}
        self.address = ",".join(self._addresses.values())
        for node in NODES:
            self.start(node)

    def start(self, node):
        own = f"PLAINTEXT://{self._addresses[node]}"
        settings = {
            "node.id": node,
            "process.roles": "broker,controller" if node == 1 else "broker",
            "listeners": own + (f",CONTROLLER://{self._controller}" if node == 1 else ""),
            "advertised.listeners": own,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "controller.quorum.voters": f"1@{self._controller}",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 3,
            # With one copy, transactions would stop whenever a test killed the broker that has it.
            "transaction.state.log.replication.factor": 3,
            "min.insync.replicas": 2,
            "log.retention.ms": -1,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 6000,
        }
        environment = {
            "KAFKA_JARS": str(self._jars),
            "KAFKA_DATA": str(self._folder / f"data-{node}"),
            "KAFKA_SETTINGS": "\n".join(f"{name}={value}" for name, value in settings.items()),
            "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1",  # starts in half the time
        }
        with (self._folder / f"log-{node}").open("a") as log:
            self._processes[node] = subprocess.Popen(
                ["sh", "-c", START_SCRIPT], env=os.environ | environment, stdout=log, stderr=log
            )

    def kill(self, node):
        self._processes[node].kill()
        self._processes[node].wait()

    @contextlib.contextmanager
    def frozen(self, node):
        self._processes[node].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._processes[node].send_signal(signal.SIGCONT)

    def wait_until_ready(self):
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})

        def all_answer():
            for node, process in self._processes.items():
                assert process.poll() is None, (self._folder / f"log-{node}").read_text()
            with contextlib.suppress(KafkaException):
                return len(admin.list_topics(timeout=1).brokers) == len(NODES)

        wait_until(all_answer, "three brokers", 180)

    def close(self):
        for node in self._processes:
            self.kill(node)
        shutil.rmtree(self._folder)
