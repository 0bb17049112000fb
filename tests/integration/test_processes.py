"""Several processes on one host."""

import subprocess

import psutil
import pytest

from tests.support.broker import free_port, wait_until
from tests.support.fleet import essence, expected, fleet, interleaved


def children_of(job):
    return psutil.Process(job.process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_rescaling_and_losing_a_process_change_no_event(site):
    streams = fleet(keys=24, count=2500)
    site.send(interleaved(streams, end=505))
    site.run_through()

    site.send(interleaved(streams, 505, 1100))
    job = site.start("--processes", 2, "--snapshot-interval", "1s")
    job.catch_up()
    site.send(interleaved(streams, 1100, 1600))
    children_of(job)[1].kill()
    assert job.ended().returncode == 1
    assert "all were stopped" in job.stderr

    site.run_through("--processes", 3)
    site.send(interleaved(streams, 1600))
    site.run_through()
    assert essence(site.events()) == expected(streams, in_bulk=True)


def test_processes_do_not_outlive_their_supervisor(site):
    job = site.start("--processes", 2)
    job.catch_up()
    children = children_of(job)
    assert len(children) == 2
    job.kill()
    wait_until(lambda: all(map(is_gone, children)), "the processes to end", 10)


def test_signalling_one_process_of_a_cluster_stops_all_cleanly(site):
    addresses = f"127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    first, second = (site.start("--addresses", addresses, "--process-id", i) for i in range(2))
    first.wait_for_log("reading")
    second.wait_for_log("reading")
    second.stop()
    assert first.ended().returncode == 0


def test_processes_wait_for_their_own_names(site):
    """Each sees a hosts file of the test's, and asks no name server."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a private hosts file needs a mount namespace, and so root")
    hosts, switch = site.folder / "hosts", site.folder / "nsswitch.conf"
    hosts.write_text("127.0.0.1 localhost\n")
    switch.write_text("hosts: files\n")
    script = (
        'mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/nsswitch.conf && shift && exec "$@"'
    )
    launcher = ["unshare", "--mount", "sh", "-c", script, hosts, switch]
    addresses = f"job-0.job:{free_port()},job-1.job:{free_port()}"
    jobs = [
        site.start("--addresses", addresses, "--process-id", i, launcher=launcher) for i in range(2)
    ]
    for i, job in enumerate(jobs):
        job.wait_for_log(f"cannot listen on job-{i}.job")
    with hosts.open("a") as file:
        file.write("127.0.0.1 job-0.job job-1.job\n")
    for job in jobs:
        job.wait_for_log("reading")
    jobs[0].stop()
    assert jobs[1].ended().returncode == 0
