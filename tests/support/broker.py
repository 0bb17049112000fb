"""A real Apache Kafka: through testcontainers where a Docker engine runs, else on a local JVM."""

import contextlib
import datetime
import io
import ipaddress
import itertools
import os
import shutil
import socket
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from testcontainers.core.container import DockerContainer

from tests.support import images
from tests.support.kafka_jars import ROOT, UnavailableError, kafka_jars

USER, PASSWORD = "gsr", "test-only-7f3a91"
INSIDE_ADDRESS = "kafka:19094"
"""For other containers, which must map the name to the broker's address."""

START_SCRIPT = (ROOT / "docker" / "start-kafka.sh").read_text()


# Below the range that outgoing connections take theirs from, so none is taken before it is used.
# Each of pytest's processes has a range of its own.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.count(20_000 + _WORKER % 4 * 3000 + os.getpid() % 10 * 100)


def free_port(run=1):
    """The first of `run` free ports in a row."""
    while True:
        ports = list(itertools.islice(_PORTS, run))
        with contextlib.suppress(OSError):
            for port in ports:
                socket.create_server(("127.0.0.1", port)).close()
            return ports[0]


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return result


class _Broker:
    def __init__(self, bind):
        self.ports = plain, secure = free_port(), free_port()
        self.address, self.secure_address = f"127.0.0.1:{plain}", f"127.0.0.1:{secure}"
        key, self.certificate = self_signed()
        controller = f"127.0.0.1:{free_port()}"
        inside = 19094 if bind == "0.0.0.0" else free_port()
        settings = {
            "listeners": f"PLAINTEXT://{bind}:{plain},SASL_SSL://{bind}:{secure},"
            f"INSIDE://{bind}:{inside},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address},SASL_SSL://{self.secure_address},"
            f"INSIDE://{INSIDE_ADDRESS}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,"
            "INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "controller.quorum.voters": f"1@{controller}",
            "auto.create.topics.enable": "false",
            "log.cleaner.backoff.ms": "200",
            "log.retention.ms": "-1",
            "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
            # Takes unsigned tokens, and ends a session when its token expires.
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": "org.apache.kafka.common."
            "security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="kafka";',
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": "3600000",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": "org.apache.kafka.common.security."
            f'plain.PlainLoginModule required user_{USER}="{PASSWORD}";',
            "ssl.keystore.type": "PEM",
            "ssl.keystore.key": key.replace("\n", "\\n"),
            "ssl.keystore.certificate.chain": self.certificate.replace("\n", "\\n"),
        }
        self.settings = "\n".join(f"{name}={value}" for name, value in settings.items())

    def wait_until_ready(self):
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})

        def answers():
            assert self.is_running(), self.logs()
            with contextlib.suppress(KafkaException):
                return admin.list_topics(timeout=1).brokers

        wait_until(answers, "Kafka", 120)


class ContainerBroker(_Broker):
    def __init__(self):
        super().__init__("0.0.0.0")
        self._handle = DockerContainer(images.kafka_image()).with_env(
            "KAFKA_SETTINGS", self.settings
        )
        self._handle.with_kwargs(entrypoint=["sh", "-c", START_SCRIPT]).with_command(
            ["start-kafka"]
        )
        for port in self.ports:
            self._handle.ports[str(port)] = "127.0.0.1", port  # `with_bind_ports` takes no address
        self.container = self._handle.start().get_wrapped_container()
        self.description = f"the image {images.kafka_image()}, through testcontainers"

    def is_running(self):
        self.container.reload()
        return self.container.status == "running"

    def logs(self):
        return self.container.logs().decode()

    def stop(self):
        self.container.stop(timeout=30)

    def start(self):
        self.container.start()

    def close(self):
        self._handle.stop()

    def size_of(self, file):
        return self.container.get_archive(f"/tmp/kafka/{file}")[1]["size"]

    def crash(self):
        self.container.kill()
        self.container.wait()

    def cut(self, file, size):
        chunks, _ = self.container.get_archive(f"/tmp/kafka/{file}")
        whole, cut = tarfile.open(fileobj=io.BytesIO(b"".join(chunks))), io.BytesIO()  # noqa: SIM115
        with tarfile.open(fileobj=cut, mode="w") as tar:
            member = whole.next()
            content, member.size = io.BytesIO(whole.extractfile(member).read()), size
            tar.addfile(member, content)
        self.container.put_archive(str(Path("/tmp/kafka", file).parent), cut.getvalue())

    def tool(self, main_class, *arguments):
        command = ["java", "-cp", "/opt/kafka/libs/*", main_class, *arguments]
        return self.container.exec_run(command).output.decode()


class JvmBroker(_Broker):
    description = "a local JVM"

    def __init__(self):
        if not shutil.which("java"):
            raise UnavailableError("no Docker engine runs, and Java is not installed")
        super().__init__("127.0.0.1")
        self._jars, self._folder = kafka_jars(), Path(tempfile.mkdtemp(prefix="gsr-kafka-"))
        self.start()

    def is_running(self):
        return self._process.poll() is None

    def logs(self):
        return (self._folder / "log").read_text()

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def start(self):
        places = {"KAFKA_JARS": str(self._jars), "KAFKA_DATA": str(self._folder / "data")}
        with (self._folder / "log").open("a") as log:
            environment = os.environ | places | {"KAFKA_SETTINGS": self.settings}
            self._process = subprocess.Popen(
                ["sh", "-c", START_SCRIPT], env=environment, stdout=log, stderr=log
            )

    def close(self):
        self.crash()
        shutil.rmtree(self._folder)

    def size_of(self, file):
        return (self._folder / "data" / file).stat().st_size

    def crash(self):
        self._process.kill()
        self._process.wait()

    def cut(self, file, size):
        os.truncate(self._folder / "data" / file, size)

    def tool(self, main_class, *arguments):
        command = ["java", "-cp", f"{self._jars}/*", main_class, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=90).stdout


@contextlib.contextmanager
def running_broker():
    """Raises `UnavailableError` if this machine can run Kafka in no way."""
    with contextlib.closing(ContainerBroker() if images.engine() else JvmBroker()) as broker:
        broker.wait_until_ready()
        yield broker


def self_signed():
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=127.0.0.1")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return private.decode(), certificate.public_bytes(pem).decode()
