"""The image, a cluster of containers, and the compose stack."""

import contextlib
import os
import platform
import shutil
import subprocess
import urllib.request
import uuid

import pytest

import docker
from tests.support import images
from tests.support.broker import INSIDE_ADDRESS, free_port, wait_until
from tests.support.fleet import essence, expected, fleet, interleaved
from tests.support.kafka_jars import ROOT
from tests.support.monitoring import get_json


@pytest.fixture(scope="module")
def image():
    if not images.engine():
        pytest.skip("the image tests need a Docker engine")
    return images.job_image()


class Hosts:
    """Containers with addresses and volumes of their own, on a network with the broker."""

    def __init__(self, site, image, stack):
        self.site, self.image, self.stack, self.engine = site, image, stack, images.engine()
        pools = docker.types.IPAMConfig(pool_configs=[docker.types.IPAMPool("172.29.77.0/24")])
        self.network = self.engine.networks.create(site.input, ipam=pools, internal=True)
        stack.callback(self.network.remove)
        self.network.connect(site.broker.container, ipv4_address="172.29.77.2")
        stack.callback(self.network.disconnect, site.broker.container)
        self.volumes = [self.engine.volumes.create(f"{site.input}-{i}") for i in range(2)]
        for volume in self.volumes:
            stack.callback(volume.remove)

    def start(self, count, **options):
        self.group, places = uuid.uuid4().hex, [f"172.29.77.{10 + i}" for i in range(count)]
        settings = {
            "GSR_BROKERS": INSIDE_ADDRESS,
            "GSR_INPUT_TOPIC": self.site.input,
            "GSR_OUTPUT_TOPIC": self.site.output,
            "GSR_GROUP": self.group,
            "GSR_SNAPSHOT_INTERVAL": "1s",
            "GSR_ADDRESSES": ",".join(f"{place}:2101" for place in places),
        }
        started = []
        for i, place in enumerate(places):
            container = self.engine.containers.run(
                self.image,
                environment=settings | {"GSR_PROCESS_ID": str(i)},
                extra_hosts={"kafka": "172.29.77.2"},
                network=self.network.name,
                networking_config={
                    self.network.name: self.engine.api.create_endpoint_config(ipv4_address=place)
                },
                detach=True,
                **(options or {"volumes": [f"{self.volumes[i].name}:/state"]}),
            )
            self.stack.callback(container.remove, force=True)
            started.append(container)
        return started

    def catch_up(self, containers):
        def done():
            for container in containers:
                container.reload()
                assert container.status == "running", container.logs().decode()
            return self.site.has_read_all(self.group)

        wait_until(done, "the containers to catch up")

    def run_through(self, count):
        containers = self.start(count)
        self.catch_up(containers)
        containers[0].stop(timeout=60)
        for container in containers:
            assert container.wait(timeout=60)["StatusCode"] == 0, container.logs().decode()


@pytest.fixture
def hosts(site, image):
    with contextlib.ExitStack() as stack:
        yield Hosts(site, image, stack)


def python_in(image, script, **options):
    """The words that it prints, on standard error too: so a notice of compiling is among them."""
    run = images.engine().containers.run
    return run(
        image, ["-c", script], entrypoint="python", remove=True, stderr=True, **options
    ).split()


@pytest.mark.parametrize(
    ("options", "uid"),
    [({}, b"10001"), ({"user": "4321"}, b"4321"), ({"read_only": True}, b"10001")],
    ids=["as built", "another user", "read-only root"],
)
def test_the_image_is_not_root_and_has_its_kernels_compiled(image, options, uid):
    script = (
        "import os, dataflows.pipeline.preparation as p\n"
        "p.load_kernels(p.Settings(waveforms=True), with_calendar=True)\n"
        "print(os.getuid())"
    )
    assert python_in(image, script, **options) == [uid]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other architectures have one target")
def test_the_image_starts_without_compiling_on_a_processor_without_avx2(image, tmp_path):
    (tmp_path / "cpuinfo").write_text("flags : sse2 ssse3 sse4_1 sse4_2 popcnt\n")
    script = (
        "import os, pathlib, choose_kernels\n"
        "choose_kernels.CPU_INFO = pathlib.Path('/other/cpuinfo')\n"
        "del os.environ['NUMBA_CACHE_DIR']\n"
        "choose_kernels.choose()\n"
        "import numba, dataflows.pipeline.preparation as p\n"
        "p.load_kernels(p.Settings(), with_calendar=True)\n"
        "print(numba.config.CPU_NAME)"
    )
    tmp_path.chmod(0o755)
    shown = python_in(image, script, read_only=True, volumes=[f"{tmp_path}:/other:ro"])
    assert shown == [b"x86-64-v2"]


def test_two_containers_with_a_volume_each_outlast_the_loss_of_one(site, hosts):
    streams = fleet(keys=24, count=1600)
    site.send(interleaved(streams, end=505))
    first, second = hosts.start(2)
    hosts.catch_up([first, second])
    health = first.attrs["Config"]["Healthcheck"]["Test"][1:]
    assert first.exec_run(health).exit_code == 0
    site.send(interleaved(streams, 505, 1100))
    second.kill()
    assert first.wait(timeout=60)["StatusCode"] != 0

    site.send(interleaved(streams, 1100))
    hosts.run_through(2)
    # The image's kernels use other instructions than this machine's own, and round differently.
    wanted = [(*event[:-2], *map(pytest.approx, event[-2:])) for event in expected(streams)]
    assert essence(site.events()) == wanted


def test_a_full_disk_is_a_clear_failure(site, hosts):
    site.send(interleaved(fleet(keys=400, count=30, d=128)))
    (container,) = hosts.start(1, tmpfs={"/state": "size=10m,uid=10001"})
    assert container.wait(timeout=90)["StatusCode"] == 1
    last = container.logs().decode().splitlines()[-1]
    assert "disk is full" in last, container.logs().decode()


def test_the_compose_stack_finds_the_sample_producers_changes_and_alerts(image):
    plugin = (
        shutil.which("docker")
        and not subprocess.run(["docker", "compose"], capture_output=True).returncode
    )
    if not plugin and not shutil.which("docker-compose"):
        pytest.skip("Docker Compose is not installed")
    port = free_port(run=3)
    chosen = {
        "ALERTMANAGER_IMAGE": images.alertmanager_image(),
        "ALERTMANAGER_PORT": str(port + 1),
        "PAGE_PORT": str(port + 2),
    }
    chosen |= {"GSR_IMAGE": image, "KAFKA_IMAGE": images.kafka_image(), "METRICS_PORT": str(port)}

    def compose(*arguments):
        command = ["docker", "compose"] if plugin else ["docker-compose"]
        command += ["-p", f"gsr-test-{port}", "-f", ROOT / "docker/compose.yaml", *arguments]
        done = subprocess.run(command, env=os.environ | chosen, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def has_events():
        with (
            contextlib.suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page,
        ):
            return b"gsr_events_total 0.0" not in page.read()

    try:
        compose("up", "--detach", "--no-build")
        wait_until(has_events, "an event", 180)
        wait_until(lambda: get_json(f"http://127.0.0.1:{port + 1}/api/v2/alerts"), "an alert", 180)
        alert = images.engine().containers.get(compose("ps", "-q", "alert").strip())
        health = alert.attrs["Config"]["Healthcheck"]["Test"][1:]
        assert alert.exec_run(health).exit_code == 0
        compose("down")
        compose("up", "--detach", "--no-build")
        wait_until(has_events, "an event after down and up", 180)
    finally:
        print(compose("logs", "--tail", "20"))
        compose("down", "--volumes")
