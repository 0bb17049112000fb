"""Clients for one Kafka cluster, and the questions asked of it. Every call has a time limit."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from connectors.errors import UserError, log

TIMEOUT = 12.0

FIXED_SETTINGS = {
    "acks": "all",
    "auto.offset.reset": "error",
    "enable.auto.commit": "false",
    "enable.idempotence": "true",
    "enable.partition.eof": "true",
}
"""What the guarantees rest on, and so the only librdkafka settings that users cannot change."""

_Answer = TypeVar("_Answer")
_client_log = logging.getLogger("gsr.kafka")
# One set of settings serves producers and consumers, and each would warn of the other's.
_client_log.addFilter(lambda record: "CONFWARN" not in record.getMessage())
# A broker that fails is reported through the error callback, once, in the job's own words.
_client_log.addFilter(lambda record: not record.getMessage().startswith(("FAIL", "OFFSET")))


class Topic(NamedTuple):
    name: str
    id: str | None
    """Differs once the topic is deleted and made again. None if the brokers do not say."""
    partitions: int


class Cluster:
    def __init__(self, brokers: str, settings: Mapping[str, str]) -> None:
        for name, value in FIXED_SETTINGS.items():
            if settings.get(name, value).lower() != value:
                raise UserError(f"the Kafka setting {name} must stay {value}: remove it")
        self.brokers = brokers
        self.errors = 0
        self._settings = {**settings, **FIXED_SETTINGS}
        self._last_error = "no answer"
        self._admin: AdminClient = self._client(AdminClient, {"allow.auto.create.topics": False})

    def consumer(self, group: str, share: float = 0.25) -> Consumer:
        """`share` is its part of the memory set aside for reading ahead."""
        consumer: Consumer = self._client(
            Consumer,
            {
                "group.id": group,
                "queued.max.messages.kbytes": max(round(65_536 * share), 2048),
                "queued.min.messages": max(round(200_000 * share), 5000),
                "fetch.queue.backoff.ms": 10,  # the default stalls a second when the queue fills
            },
        )
        return consumer

    def producer(self) -> Producer:
        producer: Producer = self._client(
            Producer,
            {
                "partitioner": "murmur2_random",  # as Java clients do
                "message.timeout.ms": 120_000,
                "message.max.bytes": 64 * 2**20,  # the topic's own limit is the one to apply
            },
        )
        return producer

    def topic(self, name: str) -> Topic:
        """Describe a topic that must exist."""
        metadata = self._metadata(name)
        if problem := metadata.topics[name].error:
            raise UserError(
                f"cannot use the topic {name!r} at {self.brokers} ({problem.str()}): "
                "check its name, and that it exists and may be read"
            )
        topic_id = None
        if metadata.controller_id in metadata.brokers:  # the in-process broker has no controller
            asked = self._admin.describe_topics(TopicCollection([name]), request_timeout=TIMEOUT)
            topic_id = str(self._ask(f"describe {name!r}", asked[name].result).topic_id)
        return Topic(name, topic_id, len(metadata.topics[name].partitions))

    def ensure_topic(self, name: str, config: Mapping[str, str] | None = None) -> Topic:
        """Describe a topic, after making it with the brokers' defaults if it is missing."""
        metadata = self._metadata(name)
        if metadata.topics[name].error is None:
            return self.topic(name)
        refusal = ""
        try:
            if metadata.controller_id in metadata.brokers:
                request = [NewTopic(name, config=dict(config or {}))]
                self._admin.create_topics(request, request_timeout=TIMEOUT)[name].result()
        except KafkaException as error:
            refusal = error.args[0].str()
        deadline, producer = time.monotonic() + TIMEOUT, self.producer()
        while time.monotonic() < deadline:
            # Where the brokers make topics on first use, a producer's asking is enough.
            self._ask(f"find {name!r}", lambda: producer.list_topics(name, TIMEOUT))
            if self._metadata(name).topics[name].error is None:
                return self.topic(name)
            time.sleep(0.2)
        raise UserError(
            f"the topic {name!r} is missing and could not be made ({refusal}): create it"
        )

    def bounds(self, topic: Topic) -> dict[int, tuple[int, int]]:
        """Per partition, the first offset and the one after the last that can be read."""
        first, after = self.offsets_at(topic, -2), self.offsets_at(topic, -1)
        return {partition: (first[partition], after[partition]) for partition in first}

    def offsets_at(self, topic: Topic, timestamp: int) -> dict[int, int]:
        """Per partition, the first offset from `timestamp` on, or -1 if there is none.

        In Kafka's protocol, the timestamp -2 asks for the start and -1 for the end.
        """
        wanted = [TopicPartition(topic.name, p, timestamp) for p in range(topic.partitions)]
        consumer, deadline = self.consumer("gsr-offsets"), time.monotonic() + TIMEOUT
        try:
            while True:
                try:
                    found = consumer.offsets_for_times(wanted, TIMEOUT)
                    problem = next((part.error for part in found if part.error), None)
                except KafkaException as error:
                    problem = error.args[0]
                if problem is None:
                    return {part.partition: part.offset for part in found}
                if time.monotonic() > deadline:
                    raise UserError(
                        f"cannot read the offsets of {topic.name!r} ({problem.str()}): "
                        "check the brokers and the permissions"
                    )
                time.sleep(0.2)  # a new partition, or one whose broker restarted, lacks a leader
        finally:
            consumer.close()

    def _metadata(self, name: str) -> Any:
        return self._ask("reach Kafka", lambda: self._admin.list_topics(name, TIMEOUT))

    def _ask(self, purpose: str, question: Callable[[], _Answer]) -> _Answer:
        try:
            return question()
        except KafkaException as error:
            self._admin.poll(0)  # lets the error callback learn the real cause
            raise UserError(
                f"cannot {purpose} at {self.brokers} ({error.args[0].str()}; {self._last_error}): "
                "check the address, the security settings, and that the brokers are up"
            ) from None

    def _client(self, kind: Callable[..., Any], defaults: Mapping[str, Any]) -> Any:
        config = {"client.id": "gsr-stream", **defaults, **self._settings}
        config |= {"bootstrap.servers": self.brokers, "error_cb": self._note_error}
        try:
            client = kind(config, logger=_client_log)
        except KafkaException as error:
            raise UserError(f"a Kafka setting is wrong: {error.args[0].str()}") from None
        client.poll(0)  # token callbacks run only in a poll, and metadata calls wait for them
        return client

    def _note_error(self, error: KafkaError) -> None:
        self.errors += 1
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error.str()
        if self.reports_errors:
            log.warning("Kafka: %s", error.str())

    reports_errors = False
    """Off until the job runs: at the start, one line says why it could not."""
