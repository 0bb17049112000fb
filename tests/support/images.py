"""Docker images: pulled where that works, else made from this machine's own Java or Python."""

import contextlib
import functools
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from pathlib import Path

import docker
from tests.support.kafka_jars import ROOT, VERSION, UnavailableError, kafka_jars

# What binary wheels and Kafka's compression libraries take for granted.
_SYSTEM_LIBRARIES = r"lib(stdc\+\+|gcc_s|z|m|dl|rt|pthread|util|resolv|nss_files|nss_dns)\.so\.\d+"


@functools.cache
def engine():
    """A client of the Docker engine, or None."""
    with contextlib.suppress(docker.errors.DockerException):
        client = docker.from_env(timeout=900)
        client.ping()
        return client
    return None


def _pulled(name):
    with contextlib.suppress(docker.errors.DockerException):
        return (engine().images.list(name) or engine().images.pull(name)) and name
    return None


@functools.cache
def kafka_image():
    if name := _pulled(f"apache/kafka:{VERSION}"):
        return name
    java = shutil.which("java")
    if not java or sys.platform != "linux":
        raise UnavailableError(
            "apache/kafka cannot be pulled, and making an image needs Java on Linux"
        )
    shown = subprocess.run([java, "-XshowSettings", "-version"], capture_output=True, text=True)
    home = Path(re.search(r"java\.home = (.+)", shown.stderr)[1])
    trees = {home / part: home / part for part in ("bin", "conf", "lib")}
    trees[kafka_jars()] = Path("/opt/kafka/libs")
    return _import("gsr-test-kafka", trees, home.glob("lib/*.so"), home / "bin")


@functools.cache
def python_image():
    if name := _pulled("python:3.12-slim"):
        return name
    python, library = Path(sys.executable).resolve(), Path(sysconfig.get_path("stdlib"))
    trees = {library: library, python: python.with_name("python3")}
    if bundled := sysconfig.get_config_var("WHEEL_PKG_DIR"):  # where Debian keeps pip
        trees[Path(bundled)] = Path(bundled)
    return _import(
        "gsr-test-python", trees, [python, *library.glob("lib-dynload/*.so")], python.parent
    )


@functools.cache
def alertmanager_image():
    if name := _pulled("prom/alertmanager:v0.28.1"):
        return name
    program, templates = (
        Path(shutil.which("prometheus-alertmanager")),
        Path("/usr/share/prometheus/alertmanager"),
    )
    trees = {program: Path("/bin/alertmanager"), templates: templates}
    return _import("gsr-test-alertmanager", trees, [program], "/bin")


@functools.cache
def job_image():
    """docker/Dockerfile, really built."""
    arguments = {"BASE": python_image()}
    with tempfile.TemporaryDirectory() as context:
        ignored = shutil.ignore_patterns(".[a-ce-z]*", "__pycache__", "gsr-state")
        shutil.copytree(ROOT, context, ignore=ignored, dirs_exist_ok=True)
        if wheels := os.environ.get("TEST_WHEELS"):
            shutil.copytree(wheels, Path(context, "docker/wheels"), dirs_exist_ok=True)
            arguments["PIP_OPTIONS"] = "--no-index"
        try:
            engine().images.build(
                path=context,
                dockerfile="docker/Dockerfile",
                buildargs=arguments,
                tag="gsr-test",
                rm=True,
            )
        except docker.errors.BuildError as error:
            raise AssertionError(
                "".join(step.get("stream", "") for step in error.build_log)
            ) from None
    return "gsr-test"


def _import(name, trees, binaries, bin_folder):
    """Make an image of `trees` (source to place), a shell, and the libraries that they link to."""
    tools = {Path(shutil.which(tool)): Path("/bin", tool) for tool in ("sh", "mkdir", "chown")}
    known = subprocess.run(["/sbin/ldconfig", "-p"], capture_output=True, text=True).stdout
    system = [Path(m[0]) for m in re.finditer(rf"(?<=> )\S+/{_SYSTEM_LIBRARIES}$", known, re.M)]
    linked = subprocess.run(
        ["ldd", *binaries, *tools, *system], capture_output=True, text=True
    ).stdout
    libraries = {*system, *map(Path, re.findall(r"(/\S+) \(0x", linked))}

    files = {
        os.path.normpath(place / file.relative_to(source)): file
        for source, place in {**trees, **tools, **{path: path for path in libraries}}.items()
        for file in [source, *source.rglob("*")]
        if file.is_file() and not re.search(r"/(site-packages|test|__pycache__)/|\.a$", str(file))
    }
    with tempfile.NamedTemporaryFile(suffix=".tar") as archive:
        with tarfile.open(archive.name, "w", dereference=True) as tar:
            scratch = tarfile.TarInfo("tmp")
            scratch.type, scratch.mode = tarfile.DIRTYPE, 0o1777
            tar.addfile(scratch)
            for place, file in files.items():
                tar.add(file, place)
        engine().api.import_image(archive.name, name, changes=[f"ENV PATH={bin_folder}:/bin"])
    return name
