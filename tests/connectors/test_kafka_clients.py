"""What librdkafka's in-process broker can show. The rest is in tests/integration."""

import time
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer, Uuid

from connectors.errors import UserError
from connectors.kafka.cluster import Cluster, Topic
from connectors.kafka.live_reader import LiveReader, Subscription
from connectors.kafka.reader import Bookmark
from connectors.kafka.sink import DEAD_LETTER_CONFIGS
from connectors.kafka.tokens import TokenSource
from connectors.kafka.writer import Outgoing, Writer


@pytest.fixture
def address():
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = host.list_topics("topic", 10).brokers.values()
    yield f"{broker.host}:{broker.port}"
    host.flush(0)  # keeps the broker alive until here


def test_a_full_queue_makes_the_writer_wait_and_lose_nothing(address):
    cluster = Cluster(address, {"queue.buffering.max.messages": "10"})
    Writer(cluster, "topic").write(Outgoing(b"%d" % i, b"value", {}) for i in range(300))
    assert sum(end for _, end in cluster.bounds(cluster.topic("topic")).values()) == 300


def test_a_broker_that_never_answers_fails_the_write_in_time():
    with pytest.raises(UserError, match=r"cannot write.*timed out"):
        Writer(Cluster("127.0.0.1:1", {"message.timeout.ms": "300"}), "t").write(
            [Outgoing(b"k", b"v", {})]
        )


@pytest.mark.parametrize(
    "setting",
    [
        {"acks": "1"},
        {"no.such.setting": "1"},
        {"oauth_cb": "no.such:name"},
        {"oauth_cb": "builtins:str"},
        {"oauth_cb": "builtins:len"},
        {"stats_cb": "a:b"},
    ],
)
def test_settings_that_are_unknown_or_unsafe_are_refused_by_name(setting):
    with pytest.raises(UserError, match=next(iter(setting))):
        Cluster("127.0.0.1:1", setting)


def test_a_delivery_without_an_offset_counts_as_delivered(address):
    writer = Writer(Cluster(address, {}), "topic")
    writer._producer = SimpleNamespace(
        produce=lambda *_, on_delivery, **__: on_delivery(
            None, SimpleNamespace(partition=lambda: 0, offset=lambda: None)
        ),
        flush=lambda _: 0,
    )
    writer.ends = {0: 7}
    writer.write([Outgoing(b"k", b"v", {})])
    assert writer.ends == {0: 7}


def test_brokers_without_a_controller_do_not_pass_for_a_topic_made_again(address):
    cluster = Cluster(address, {})
    topic = cluster.topic("topic")
    assert topic.id is None
    reader = LiveReader(Subscription(cluster, topic, "g", False, False), {0: Bookmark("old", 0)})
    reader.check_topic(topic)
    assert reader.bookmarks == {0: Bookmark("old", 0)}
    with pytest.raises(UserError, match="made again"):
        reader.check_topic(Topic("topic", "new", 4))
    reader.close()


def test_an_upgrade_that_gives_a_topic_its_id_is_no_deletion():
    assert not Topic("topic", "real", 4).differs_from(str(Uuid(0, 0)))
    assert Topic("topic", "real", 4).differs_from(str(Uuid(0, 1)))


def token_in_milliseconds(_):
    return "token", 1000 * (time.time() + 900)


def test_a_token_whose_expiry_is_in_milliseconds_is_renewed(monkeypatch):
    source, now = TokenSource(f"{__name__}:token_in_milliseconds", {}), time.time()
    assert source(None)[1] == pytest.approx(now + 900, abs=60)
    monkeypatch.setattr("time.time", lambda: now + 600)
    assert source(None)[1] == pytest.approx(now + 1500)


@pytest.mark.parametrize(("group", "is_warned"), [(None, False), ("lag", True)])
def test_a_reader_that_commits_nothing_needs_no_right_to_a_group(address, group, is_warned, caplog):
    cluster = Cluster(address, {})
    reader = LiveReader(Subscription(cluster, cluster.topic("topic"), group, False, False), {})
    refusal = KafkaError(KafkaError.GROUP_AUTHORIZATION_FAILED)
    reader._heed(SimpleNamespace(error=lambda: refusal, partition=lambda: None))
    reader.close()
    assert ("authorization" in caplog.text) == is_warned


def test_a_managed_broker_gets_the_largest_size_limit_that_it_allows(address):
    cluster, made = Cluster(address, {}), []

    def create_topics(topics, request_timeout):
        answer = Future()
        if int(topics[0].config["max.message.bytes"]) > 20 * 2**20:
            answer.set_exception(KafkaException(KafkaError(KafkaError.POLICY_VIOLATION)))
        else:
            answer.set_result(made.append((topics[0].config, topics[0].replication_factor)))
        return {"dead": answer}

    cluster._admin = SimpleNamespace(create_topics=create_topics)
    assert cluster._create("dead", DEAD_LETTER_CONFIGS, 3) == ""
    assert made == [({"max.message.bytes": str(8 * 2**20)}, 3)]
