"""A cluster whose processes each keep a state folder of their own."""

import shutil
import subprocess
import sys
import uuid

import pytest

from benchmarks.cluster_faults import UNSHARE
from dataflows.live.cluster.control import MOST_BYTES_UNDER_WAY
from tests.support.broker import free_port
from tests.support.fleet import essence, expected, fleet, interleaved
from tests.support.history import send_named, write_history
from tests.support.kafka_jars import ROOT
from tests.support.site import assert_one_line_error, events_of, gsr


def start(site, disks, *flags):
    addresses = ",".join(f"127.0.0.1:{free_port()}" for _ in disks)
    common, group = ("--addresses", addresses, *flags), uuid.uuid4().hex
    return [
        site.start(*common, "--process-id", i, state=disk, group=group)
        for i, disk in enumerate(disks)
    ]


def run_through(site, disks, *flags):
    jobs = start(site, disks, *flags)
    jobs[0].catch_up()
    jobs[-1].stop()
    assert [job.ended().returncode for job in jobs] == [0] * len(jobs), jobs[0].stderr


def assert_refused(site, disks, *words):
    for job in start(site, disks):
        assert_one_line_error(job.ended(), *words)


def copies(folder, count):
    return [shutil.copytree(folder, f"{folder}-{i}", symlinks=True) for i in range(count)]


def test_hosts_go_on_from_the_same_history(site, tmp_path):
    streams = fleet(keys=6, count=1200)
    send_named(site, streams, 800, 1200)
    history = write_history(tmp_path / "past.csv", streams, 900)
    run_through(site, [tmp_path / "first", tmp_path / "second"], *history)
    assert essence(site.events()) == [event for event in expected(streams) if event[1] >= 900]


@pytest.mark.parametrize("flag", ["--history", "--key-column", "--counters"])
def test_hosts_that_would_write_different_things_are_refused(site, tmp_path, flag):
    streams = fleet(keys=2, count=60)
    common, shorter = (write_history(tmp_path / f"{end}.csv", streams, end) for end in (60, 50))
    odd = {
        "--history": shorter,
        "--key-column": [*common[:-1], "c0"],
        "--counters": [*common, "--counters", "none"],
    }
    addresses = ",".join(f"127.0.0.1:{free_port()}" for _ in range(2))
    for job in [
        site.start(
            "--addresses", addresses, "--process-id", i, *flags, state=tmp_path / f"disk-{i}"
        )
        for i, flags in enumerate((common, odd[flag]))
    ]:
        assert_one_line_error(job.ended(), flag)


def test_one_two_three_one_hosts_change_no_event(site):
    streams = fleet(keys=24, count=2100)
    site.send(interleaved(streams, end=505))
    site.run_through()

    site.send(interleaved(streams, 505, 1020))
    run_through(site, disks := copies(site.state, 2))
    shown = [gsr("inspect", disk, "--json") for disk in disks]
    assert sorted(key["key"] for each in shown for key in events_of(each)) == sorted(streams)
    assert all("one host's share" in each.stderr for each in shown)
    assert "one host's share" in gsr("inspect", disks[1]).stdout
    assert_one_line_error(site.start(state=disks[0]).ended(), "gsr merge")
    assert_one_line_error(gsr("merge", disks[0], "--into", site.folder / "half"), "every host")

    assert gsr("merge", *disks, "--into", site.folder / "whole").returncode == 0
    site.send(interleaved(streams, 1020, 1530))
    jobs = start(site, disks := copies(site.folder / "whole", 3), "--snapshot-interval", "0.3s")
    jobs[0].catch_up()
    for job in jobs:
        job.kill()

    assert gsr("merge", *disks, "--into", site.folder / "after a crash").returncode == 0
    site.send(interleaved(streams, 1530))
    site.state = site.folder / "after a crash"
    site.run_through()
    assert essence(site.events()) == expected(streams)


def test_an_empty_stale_or_swapped_disk_is_refused_and_nothing_is_harmed(site):
    streams, disks = fleet(keys=12, count=1100), [site.folder / name for name in "ab"]
    site.send(interleaved(streams, end=300))
    run_through(site, disks)
    old = [copies(disk, 1)[0] for disk in disks]
    site.send(interleaved(streams, 300, 510))
    run_through(site, disks)

    assert_refused(site, [disks[0], site.folder / "new"], "process 1", "is empty")
    assert_refused(site, [old[0], disks[1]], "process 0", "is stale")
    assert_refused(site, disks[::-1], "--process-id")
    site.send(interleaved(streams, 510))
    run_through(site, disks)
    assert essence(site.events()) == expected(streams)


def test_a_copy_of_a_disk_from_earlier_in_the_same_run_is_stale(site):
    disks = [site.folder / name for name in "ab"]
    site.send(interleaved(fleet(keys=12, count=100)))
    jobs = start(site, disks, "--snapshot-interval", "0.3s")
    jobs[0].catch_up()
    with jobs[1].frozen():
        (old,) = copies(disks[1], 1)
    then = jobs[0].metrics()["gsr_snapshots_total"]
    jobs[0].wait_for(lambda: jobs[0].metrics()["gsr_snapshots_total"] > then + 4, "snapshots")
    for job in jobs:
        job.kill()
    assert_refused(site, [disks[0], old], "process 1", "is stale")


def test_unusable_records_wait_in_kafka_while_their_dead_letters_do(site):
    """Process 1 cannot write, so process 0 must stop reading what it would send there."""
    size, count = 100_000, 6000
    jobs = start(site, [site.folder / name for name in "ab"], "--snapshot-interval", "1h")
    jobs[0].catch_up()
    with jobs[1].frozen():
        site.send(
            ((f"key-{i % 64}", b"?" * size, {"partition": 0}) for i in range(count)),
            **{"compression.type": "lz4"},
        )
        polls = jobs[0].metrics()["gsr_polls_total"]
        jobs[0].wait_for(lambda: jobs[0].metrics()["gsr_polls_total"] > polls + 200, "polls")
        jobs[0].wait_for(lambda: jobs[0].metrics()["gsr_lag:0"], "its lag")
        # Half of what it reads is its own to write, and it may overshoot by a read.
        most = 2 * (2 * MOST_BYTES_UNDER_WAY + 75e6) / size
        assert count - jobs[0].metrics()["gsr_lag:0"] < most < 0.75 * count
    letters = f"{site.output}.dead-letter"
    jobs[0].wait_for(lambda: sum(site.ends(letters).values()) == count, "the dead letters")


def test_two_hosts_and_three_brokers_outlast_kills_a_lost_leader_and_a_cut_link(broker):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "ip", "link"]).returncode:
        pytest.skip("the fault run needs Linux namespaces and iproute2")
    command = [sys.executable, "-m", "benchmarks.cluster_faults", "--kills", "6"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(part in done.stdout for part in ("6 kills", "1 leaders killed", "1 links cut"))
