"""A producer that never loses a message silently."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from connectors.errors import UserError
from connectors.kafka.cluster import Cluster

_USUAL_BATCH_BYTES = 1_000_000

# While a write waits for a replica, the broker leaves later requests unread in its socket. After a
# crash it could append them once the read-back is over, as duplicates. So only one request is in
# flight at a time.
_ONE_REQUEST_AT_A_TIME = {"max.in.flight.requests.per.connection": 1}

# Each of these errors fails a whole batch, though at most one of its messages is at fault.
_BATCH_REFUSALS = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError._INVALID_DIFFERENT_RECORD,
)


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: dict[str, Any]
    timestamp: int = 0
    """Milliseconds since 1970; 0 for now."""
    spare_key: bytes | None = None
    """For a message with no key, in case the topic is compacted and must have one."""
    smaller: "Outgoing | None" = None
    """What to send instead if the topic refuses this as too large."""


Failure = tuple[Outgoing, KafkaError]


class Writer:
    """Writes to one topic.

    It adapts to the topic's limits, and works even if it may not read them.
    """

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        settings = cluster.topic_settings(topic)
        self._needs_keys = "compact" in settings.get("cleanup.policy", "")
        # The limit holds for a whole batch, and librdkafka never splits one.
        limit = int(settings.get("max.message.bytes", _USUAL_BATCH_BYTES))
        batching = {"batch.size": max(limit, 1)} if limit < _USUAL_BATCH_BYTES else {}
        self._producer = cluster.producer(_ONE_REQUEST_AT_A_TIME | batching)
        self.ends: dict[int, int] = {}
        """Per partition, an offset up to which all that was written has been delivered."""

    def write(self, messages: Iterable[Outgoing]) -> None:
        """Return once the brokers have all of `messages`; raise `UserError` if they will not."""
        failures = self._deliver(self._producer, messages)
        # Retry the refused messages one by one, which shows which of them are really at fault.
        again = [message for message, _ in failures]
        while again:
            failures = self._deliver(self._one_by_one, again)
            again = [self._mended(*failure) for failure in failures]

    @functools.cached_property
    def _one_by_one(self) -> Producer:
        return self._cluster.producer(_ONE_REQUEST_AT_A_TIME | {"batch.num.messages": 1})

    def _mended(self, message: Outgoing, error: KafkaError) -> Outgoing:
        if error.code() == KafkaError.INVALID_RECORD and message.key is None and message.spare_key:
            self._needs_keys = True
            return message._replace(key=message.spare_key)
        if error.code() == KafkaError.INVALID_RECORD or message.smaller is None:
            raise self._refusal(error)
        return message.smaller

    def _deliver(self, producer: Producer, messages: Iterable[Outgoing]) -> list[Failure]:
        """Send the messages.

        Returns those that were refused and may be accepted in another form.
        """
        refused: dict[int, Failure] = {}
        hopeless: list[KafkaError] = []

        def note(number: int, message: Outgoing, error: KafkaError | None, sent: Any) -> None:
            if error is None:
                self._note_delivery(sent)
            elif error.code() in _BATCH_REFUSALS:
                refused[number] = message, error
            else:
                hopeless.append(error)

        for number, message in enumerate(messages):
            self._send(producer, message, functools.partial(note, number, message))
        while producer.flush(0.5) and not hopeless:  # message.timeout.ms bounds this loop.
            pass
        if hopeless:
            raise self._refusal(hopeless[0])
        return [refused[number] for number in sorted(refused)]

    def _send(self, producer: Producer, message: Outgoing, on_delivery: Any) -> None:
        key = message.spare_key if message.key is None and self._needs_keys else message.key
        while True:
            try:
                producer.produce(
                    self._topic,
                    message.value,
                    key,
                    headers=message.headers,
                    timestamp=message.timestamp,
                    on_delivery=on_delivery,
                )
                return
            except BufferError:
                producer.poll(0.1)
            except KafkaException as error:
                on_delivery(error.args[0], None)
                return

    def _note_delivery(self, sent: Message) -> None:
        partition, offset = sent.partition(), sent.offset()
        if partition is not None and offset is not None:  # a retry's success may carry no offset
            self.ends[partition] = offset + 1

    def _refusal(self, error: KafkaError) -> UserError:
        return UserError(
            f"cannot write to the topic {self._topic!r} ({error.str()}): check the brokers and "
            "the topic's permissions and limits, then start again"
        )
