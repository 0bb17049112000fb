"""What librdkafka's in-process broker can show. The rest is in tests/integration."""

import pytest
from confluent_kafka import Producer

from connectors.errors import UserError
from connectors.kafka.cluster import Cluster
from connectors.kafka.writer import Outgoing, Writer


@pytest.fixture
def address():
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics("topic", 10).brokers.values()
    yield f"{broker.host}:{broker.port}"
    host.flush(0)  # keeps the broker alive until here


def test_a_full_queue_makes_the_writer_wait_and_lose_nothing(address):
    cluster = Cluster(address, {"queue.buffering.max.messages": "10"})
    Writer(cluster).write(Outgoing("topic", b"%d" % i, b"value", {}) for i in range(300))
    assert sum(end for _, end in cluster.bounds(cluster.topic("topic")).values()) == 300


def test_a_broker_that_never_answers_fails_the_write_in_time():
    with pytest.raises(UserError, match=r"cannot write.*timed out"):
        Writer(Cluster("127.0.0.1:1", {"message.timeout.ms": "300"})).write(
            [Outgoing("t", b"k", b"v", {})]
        )


@pytest.mark.parametrize("setting", [{"acks": "1"}, {"no.such.setting": "1"}])
def test_settings_that_are_unknown_or_unsafe_are_refused_by_name(setting):
    with pytest.raises(UserError, match=next(iter(setting))):
        Cluster("127.0.0.1:1", setting)
