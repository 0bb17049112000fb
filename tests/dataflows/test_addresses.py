"""A process waits for its own name, and the image's health check finds its command's port."""

import errno
import socket

import pytest
from prometheus_client import CollectorRegistry

from connectors.errors import UserError
from dataflows.cli import healthcheck
from dataflows.live.cluster import addresses
from dataflows.serving import serve_metrics
from tests.support.broker import free_port

UNKNOWN = socket.gaierror(socket.EAI_NONAME, "Name or service not known")
NOT_OURS = OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")


@pytest.fixture
def resolver(monkeypatch):
    """Look-ups raise the errors in this list, and then give loopback."""
    failures, real = [], socket.getaddrinfo

    def look_up(host, port, **options):
        if failures:
            raise failures.pop(0)
        return real("127.0.0.1", port, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(addresses, "_PAUSE_SECONDS", 0)
    return failures


def test_a_name_that_is_unknown_or_anothers_at_first_is_waited_for(resolver, caplog):
    resolver += [UNKNOWN, UNKNOWN, NOT_OURS]
    assert addresses.wait_for_own("job-1.job:2101", lambda: False) == "127.0.0.1:2101"
    assert caplog.text.count("cannot listen on job-1.job:2101") == 1


def test_the_wait_ends_with_a_stop_or_in_time(resolver, monkeypatch):
    resolver += [UNKNOWN] * 5
    assert addresses.wait_for_own("job-1.job:2101", lambda: len(resolver) < 3) is None
    monkeypatch.setattr(addresses, "PATIENCE_SECONDS", -1)
    with pytest.raises(UserError, match=r"job-1.job:2101 \(Name or.*--addresses"):
        addresses.wait_for_own("job-1.job:2101", lambda: False)


@pytest.mark.parametrize(
    ("command", "environment", "wanted"),
    [
        ("python /opt/gsr/bin/gsr run", {}, ("127.0.0.1", 9464)),
        ("python /opt/gsr/bin/gsr alert", {}, ("127.0.0.1", 9465)),
        ("docker-init -- gsr alert", {"GSR_METRICS_HOST": "0.0.0.0"}, ("127.0.0.1", 9465)),
        ("gsr alert", {"GSR_METRICS_PORT": "7000"}, ("127.0.0.1", 7000)),
        ("gsr run", {"GSR_METRICS_PORT": "tcp://10.0.0.1:9464"}, ("127.0.0.1", 9464)),
        ("gsr run --metrics-port 7001 --metrics-host ::", {}, ("::1", 7001)),
        ("gsr run --config gsr.toml", {}, ("127.0.0.1", 7002)),
        ("gsr alert --config gsr.toml", {}, ("127.0.0.1", 9465)),
        ("sh /start.sh", {"GSR_METRICS_PORT": "7003"}, ("127.0.0.1", 7003)),
        ("gsr run --metrics-port 0", {}, None),
        ("gsr replay export.csv", {}, None),
    ],
)
def test_the_health_check_asks_where_the_command_listens(
    command, environment, wanted, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gsr.toml").write_text("metrics_port = 7002\n")
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert healthcheck.health_address(command.split()) == wanted


def test_the_health_check_fails_with_the_cause():
    port, ailments = free_port(), [None, "Kafka is down"]
    command = ["gsr", "alert", "--metrics-port", str(port)]
    assert "refused" in healthcheck.problem(command)
    serve_metrics("127.0.0.1", port, True, CollectorRegistry(), lambda: ailments.pop(0))
    assert healthcheck.problem(command) is None
    assert "Kafka is down" in healthcheck.problem(command)
