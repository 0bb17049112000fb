"""The input topic does not stay as it was."""

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.support.broker import free_port, wait_until
from tests.support.fleet import essence, expected, fleet, interleaved, stream
from tests.support.site import assert_one_line_error, gsr


@pytest.mark.parametrize("processes", [1, 2])
def test_added_partitions_are_read_from_their_start(site, processes):
    job = site.start("--from", "latest", "--processes", processes)
    job.catch_up()
    site.admin.create_partitions([NewPartitions(site.input, 6)])[site.input].result()
    site.wait_for_partitions(site.input, 6)
    streams = {"late": stream(1)}
    site.send((key, value, {"partition": 5}) for key, value in interleaved(streams))
    job.catch_up()
    job.stop()
    assert essence(site.events()) == expected(streams)


def test_expired_offsets_stop_the_job_until_the_loss_is_accepted(make_site):
    site, rows = make_site(partitions=1), stream(0, count=1400)
    site.send(interleaved({"key": rows}, end=300))
    site.run_through()
    site.send(interleaved({"key": rows}, start=300))
    for answer in site.admin.delete_records([TopicPartition(site.input, 0, 350)]).values():
        answer.result()
    assert_one_line_error(site.start().ended(), "offset 300", "--on-data-loss earliest")
    site.run_through("--on-data-loss", "earliest")
    assert essence(site.events()) == expected({"key": [*rows[:300], *rows[350:]]})


@pytest.mark.parametrize("running", [False, True], ids=["while stopped", "while running"])
def test_a_topic_made_again_is_noticed_even_if_its_offsets_look_right(site, running):
    streams = fleet()
    site.send(interleaved(streams, end=100))
    job = site.start("--snapshot-interval", "0.2s")
    job.catch_up()
    if not running:
        job.stop()
    site.admin.delete_topics([site.input])[site.input].result()
    wait_until(lambda: site.input not in site.admin.list_topics(timeout=10).topics, "the deletion")
    site.create(site.input)
    site.send(interleaved(streams, start=100))
    assert_one_line_error((job if running else site.start()).ended(), "--on-data-loss earliest")
    site.run_through("--on-data-loss", "earliest")
    assert essence(site.events()) == expected(streams)


@pytest.mark.parametrize("mistake", ["topic", "address"])
def test_a_missing_topic_or_wrong_address_is_one_clear_line(site, mistake):
    wrong = {
        "topic": ("--input-topic", "no-such-topic"),
        "address": ("--brokers", f"127.0.0.1:{free_port()}"),
    }
    done = gsr(*site.run_flags(), *wrong[mistake], timeout=30)
    assert_one_line_error(done, wrong[mistake][1], "check")
    assert len(done.stderr.splitlines()) == 1
    assert not site.state.exists()


def test_a_key_on_several_partitions_is_counted_and_warned_of(site):
    site.send(("wanderer", b"[1, 2]", {"partition": t % 2}) for t in range(20))
    job = site.start()
    job.catch_up()
    assert job.metrics()["gsr_partition_changes_total"] > 0
    assert "'wanderer' arrives on several partitions" in job.stderr


def test_a_lost_tail_is_noticed_and_nothing_is_read_twice(make_site):
    """One log stays shorter than what was read. The other has grown past it again."""
    sites, rows, sizes = [make_site(partitions=1) for _ in range(2)], stream(0, count=1400), []
    broker, logs = sites[0].broker, [f"{site.input}-0/{0:020}.log" for site in sites]
    for site, log in zip(sites, logs, strict=True):
        site.state = site.folder / site.input
        site.send(interleaved({"key": rows}, end=200))
        sizes.append(broker.size_of(log))
        site.send(interleaved({"key": rows}, 200, 300))
        site.run_through()
    broker.crash()
    for log, size in zip(logs, sizes, strict=True):
        broker.cut(log, size)
    broker.start()
    broker.wait_until_ready()
    for site, regrown in zip(sites, (300, 600), strict=True):
        site.wait_for_partitions(site.input, 1)
        site.send(interleaved({"key": rows}, 300, regrown))
        assert_one_line_error(site.start().ended(), "from 200 on", "--on-data-loss earliest")
        job = site.start("--on-data-loss", "earliest")
        job.catch_up()
        site.send(interleaved({"key": rows}, regrown))
        job.catch_up()
        job.stop()
        assert essence(site.events()) == expected({"key": rows})
