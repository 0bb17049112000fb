"""Metadata and admin requests to one Kafka cluster. Every call has a timeout."""

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from connectors.errors import UserError, log
from connectors.kafka.clients import Clients

TIMEOUT = 12.0

UNCOMMITTED = {"isolation.level": "read_uncommitted"}
"""By default a consumer's view ends at any producer's open transaction."""

START, END = -2, -1
"""In Kafka's protocol, the timestamps that ask for a partition's ends."""

_NO_ID = "A" * 22  # Old brokers report this all-zero id. After an upgrade, topics get real ones.

_NOT_MADE_YET = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE)

_Answer = TypeVar("_Answer")


class Topic(NamedTuple):
    name: str
    id: str | None
    """None if the brokers do not report one, as when they have no controller."""
    partitions: int
    replicas: int = 1

    def differs_from(self, other_id: str | None) -> bool:
        """Whether the topic has surely been deleted and recreated since it had `other_id`."""
        return not {self.id, other_id} & {None, _NO_ID} and self.id != other_id


class Cluster(Clients):
    def __init__(self, brokers: str, settings: Mapping[str, str]) -> None:
        super().__init__(brokers, settings)
        self._admin = self.admin()

    def topic(self, name: str) -> Topic:
        """Describe a topic that must exist."""
        metadata = self._metadata(name)
        if problem := metadata.topics[name].error:
            raise UserError(
                f"cannot use the topic {name!r} at {self.brokers} ({problem.str()}): "
                "check its name, and that it exists and may be read"
            )
        topic_id, partitions = None, metadata.topics[name].partitions.values()
        if _has_controller(metadata):
            asked = self._admin.describe_topics(TopicCollection([name]), request_timeout=TIMEOUT)
            topic_id = str(self._ask(f"describe {name!r}", asked[name].result).topic_id)
            topic_id = None if topic_id == _NO_ID else topic_id
        replicas = max((len(partition.replicas) for partition in partitions), default=1)
        return Topic(name, topic_id, len(partitions), replicas)

    def lacks_topic(self, name: str) -> bool:
        """Whether it does not exist, or is still being created. A forbidden topic may exist."""
        problem = self._metadata(name).topics[name].error
        return problem is not None and problem.code() in _NOT_MADE_YET

    def topic_settings(self, name: str) -> dict[str, str]:
        """The topic's configuration. It is empty if the brokers refuse to give it."""
        resource = ConfigResource(ConfigResource.Type.TOPIC, name)
        try:
            if not _has_controller(self._admin.list_topics(name, 2)):
                return {}
            entries = self._admin.describe_configs([resource], request_timeout=TIMEOUT)[resource]
            return {setting: entry.value for setting, entry in entries.result().items()}
        except KafkaException:
            return {}

    def ensure_topic(
        self, name: str, configs: Sequence[Mapping[str, str]] = (), replicas: int = 1
    ) -> Topic:
        """Describe a topic, and create it first if it is missing.

        It gets the first of `configs` that the brokers accept, and `replicas` if they accept that.
        Its other settings are the brokers' defaults.
        """
        metadata = self._metadata(name)
        if metadata.topics[name].error is None:
            return self.topic(name)
        refusal = self._create(name, configs, replicas) if _has_controller(metadata) else ""
        deadline, producer = time.monotonic() + TIMEOUT, self.producer()
        while time.monotonic() < deadline:
            # If the brokers create topics on first use, a producer's metadata request is enough.
            self._ask(f"find {name!r}", lambda: producer.list_topics(name, TIMEOUT))
            if self._metadata(name).topics[name].error is None:
                return self.topic(name)
            time.sleep(0.2)
        raise UserError(
            f"the topic {name!r} is missing and could not be made ({refusal}): create it"
        )

    def bounds(self, topic: Topic, uncommitted: bool = False) -> dict[int, tuple[int, int]]:
        """Per partition, the first offset and the one after the last that can be read."""
        first, after = (self.offsets_at(topic, when, uncommitted) for when in (START, END))
        return {partition: (first[partition], after[partition]) for partition in first}

    def offsets_at(self, topic: Topic, timestamp: int, uncommitted: bool = False) -> dict[int, int]:
        """Per partition, the first offset from `timestamp` on, or -1 if there is none."""
        wanted = [TopicPartition(topic.name, p, timestamp) for p in range(topic.partitions)]
        asker = self._uncommitted_asker if uncommitted else self._asker
        deadline = time.monotonic() + TIMEOUT
        while True:
            asker.poll(0)  # renews a token
            try:
                found = asker.offsets_for_times(wanted, TIMEOUT)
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

    @functools.cached_property
    def _asker(self) -> Consumer:
        return self.consumer(None)

    @functools.cached_property
    def _uncommitted_asker(self) -> Consumer:
        return self.consumer(None, UNCOMMITTED)

    def _create(self, name: str, configs: Sequence[Mapping[str, str]], replicas: int) -> str:
        """Returns the brokers' last error if they refused every attempt."""
        refusal = ""
        for count in (replicas, -1) if replicas > 1 else (-1,):
            for config in (*configs, {}):
                request = [NewTopic(name, replication_factor=count, config=dict(config))]
                try:
                    self._admin.create_topics(request, request_timeout=TIMEOUT)[name].result()
                except KafkaException as error:
                    refusal = error.args[0].str()
                    continue
                if refusal:
                    log.warning("made the topic %r with lesser settings: %s", name, refusal)
                return ""
        return refusal

    def _metadata(self, name: str) -> Any:
        self._admin.poll(0)  # renews a token
        return self._ask("reach Kafka", lambda: self._admin.list_topics(name, TIMEOUT))

    def _ask(self, purpose: str, question: Callable[[], _Answer]) -> _Answer:
        try:
            return question()
        except KafkaException as error:
            self._admin.poll(0)  # lets the error callback learn the real cause
            raise UserError(
                f"cannot {purpose} at {self.brokers} ({error.args[0].str()}; {self.last_error}): "
                "check the address, the security settings, and that the brokers are up"
            ) from None


def _has_controller(metadata: Any) -> bool:
    """The in-process mock broker never has one."""
    return metadata.controller_id in metadata.brokers
