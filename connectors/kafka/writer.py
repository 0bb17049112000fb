"""A producer that never loses a message silently."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from connectors.errors import UserError
from connectors.kafka.cluster import Cluster


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: dict[str, Any]
    timestamp: int = 0
    """Milliseconds since 1970; 0 for now."""
    smaller: "Outgoing | None" = None
    """What to send instead if the topic refuses this as too large."""


class Writer:
    def __init__(self, cluster: Cluster) -> None:
        self._producer = cluster.producer()
        self._failures: list[tuple[Outgoing, KafkaError]] = []
        self.ends: dict[str, dict[int, int]] = {}
        """Per topic and partition, the offset after the last message delivered."""

    def write(self, messages: Iterable[Outgoing]) -> None:
        """Return once the brokers have all of `messages`; raise `UserError` if they will not."""
        for message in messages:
            self._send(message)
        while self._producer.flush(0.5) and not self._failures:  # message.timeout.ms ends this
            pass
        while self._failures:
            message, error = self._failures.pop()
            if error.code() != KafkaError.MSG_SIZE_TOO_LARGE or message.smaller is None:
                raise UserError(
                    f"cannot write to the topic {message.topic!r} ({error.str()}): check the "
                    "brokers and the topic's permissions and limits, then start again"
                )
            self.write([message.smaller])

    def _send(self, message: Outgoing) -> None:
        def delivered(error: KafkaError | None, sent: Message) -> None:
            if error is not None:
                self._failures.append((message, error))
            else:
                ends = self.ends.setdefault(message.topic, {})
                ends[sent.partition()] = sent.offset() + 1  # type: ignore[index, operator]

        while True:
            try:
                self._producer.produce(
                    message.topic,
                    message.value,
                    message.key,
                    headers=message.headers,
                    timestamp=message.timestamp,
                    on_delivery=delivered,
                )
                return
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as error:
                self._failures.append((message, error.args[0]))
                return
