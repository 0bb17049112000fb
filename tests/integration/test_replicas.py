"""Against three brokers."""

import contextlib
import subprocess
import sys
import threading
import time

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewTopic

from connectors.kafka.cluster import END, Cluster
from connectors.kafka.read_back import ReadBack
from tests.support.broker import wait_until
from tests.support.fleet import fleet, interleaved
from tests.support.site import Site
from tests.support.trio import Trio


@pytest.fixture(scope="module")
def trio(broker):
    with contextlib.closing(Trio()) as brokers:
        brokers.wait_until_ready()
        yield brokers


@pytest.fixture
def site(trio, tmp_path):
    trio.wait_until_ready()  # the last test may have frozen a broker
    with contextlib.closing(Site(trio, tmp_path, replicas=3)) as made:
        yield made


def lead_from_the_first_broker(site, partitions):
    placed = NewTopic(site.output, partitions, replica_assignment=[[1, 2, 3]] * partitions)
    site.admin.create_topics([placed])[site.output].result()
    site.wait_for_partitions(site.output, partitions)

    def all_are_in_step():
        found = site.admin.list_topics(site.output, 10).topics[site.output].partitions
        return {len(partition.isrs) for partition in found.values()} == {3}

    wait_until(all_are_in_step, "the replicas")


def test_output_topics_get_as_many_replicas_as_the_input(site):
    site.send(interleaved(fleet(keys=2, count=10)))
    site.run_through()
    for name in (site.output, f"{site.output}.dead-letter"):
        partitions = site.admin.list_topics(name, 10).topics[name].partitions.values()
        assert {len(partition.replicas) for partition in partitions} == {3}


def test_a_transaction_that_commits_under_a_new_leader_is_no_loss(site, trio):
    site.input += "-led"
    site.admin.create_topics([NewTopic(site.input, 1, replica_assignment=[[2, 1, 3]])])
    site.wait_for_partitions(site.input, 1)
    producer = Producer(site.client | {"transactional.id": site.input})
    producer.init_transactions(60)
    producer.begin_transaction()
    for key, value in interleaved(fleet(keys=1, count=50)):
        producer.produce(site.input, value, key)
    producer.flush(30)
    trio.kill(2)
    producer.commit_transaction(120)
    trio.start(2)
    trio.wait_until_ready()
    site.run_through()
    site.send(interleaved(fleet(keys=1, count=7)))
    assert "records=7 " in site.run_through().stderr


def test_the_read_back_waits_for_a_write_that_only_the_leader_has(site, trio):
    lead_from_the_first_broker(site, 1)
    leader = trio.address.split(",")[0]
    cluster, producer = Cluster(leader, {}), Producer({"bootstrap.servers": leader, "acks": 1})
    topic, found = cluster.topic(site.output), []
    producer.list_topics(site.output, 10)
    cluster.offsets_at(topic, END)
    reader = threading.Thread(
        target=lambda: found.append(ReadBack(cluster, topic, "job").ids_since({0: 0}))
    )
    with trio.frozen(3):
        time.sleep(1)  # its last fetch is answered
        producer.produce(site.output, b"", headers={"gsr.job": "job", "gsr.id": "late"})
        assert producer.flush(5) == 0
        assert cluster.offsets_at(topic, END) == {0: 0}
        reader.start()
        reader.join(3)
    reader.join()
    assert found == [{"late"}]


WRITER = """
import sys
from connectors.kafka.cluster import Cluster
from connectors.kafka.writer import Outgoing, Writer

writer = Writer(Cluster(sys.argv[1], {}), sys.argv[2])
for word in sys.stdin:
    ids = [f"{word.strip()}-{i}" for i in range(20)]
    writer.write(Outgoing(i.encode(), b"", {"gsr.job": "job", "gsr.id": i}) for i in ids)
    print("written", flush=True)
"""


def test_no_write_of_a_killed_job_lands_after_the_read_back(site, trio):
    """While one write waits for a replica, the broker leaves later ones unread in its socket."""
    lead_from_the_first_broker(site, 4)
    cluster = Cluster(trio.address.split(",")[0], {})
    topic = cluster.topic(site.output)
    command = [sys.executable, "-c", WRITER, cluster.brokers, site.output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        print("early", file=job.stdin, flush=True)
        assert job.stdout.readline() == "written\n"
        with trio.frozen(3):
            time.sleep(0.6)  # its last fetch is answered
            print("late", file=job.stdin, flush=True)
            time.sleep(0.5)
            job.kill()
            found = ReadBack(cluster, topic, "job").ids_since(dict.fromkeys(range(4), 0))
    assert any(name.startswith("late") for name in found)
    assert {message.key().decode() for message in site.read(site.output)} == found
