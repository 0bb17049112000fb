"""Makes librdkafka clients from the user's settings, and keeps count of their errors."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from connectors.errors import UserError, log
from connectors.kafka.tokens import TokenSource

FIXED_SETTINGS = {
    "acks": "all",
    "auto.offset.reset": "error",
    "enable.auto.commit": "false",
    "enable.idempotence": "true",
    "enable.partition.eof": "true",
}
"""The guarantees depend on these.

They are the only librdkafka settings that users cannot change.
"""

_UNUSED_GROUP = "gsr-unused"
# Load balancers in front of managed brokers drop a connection that has been idle for four minutes.
_DEFAULTS = {
    "client.id": "gsr-stream",
    "socket.keepalive.enable": True,
    "metadata.max.age.ms": 180_000,
}

_client_log = logging.getLogger("gsr.kafka")
# One set of settings serves producers and consumers, and each would warn of the other's.
_client_log.addFilter(lambda record: "CONFWARN" not in record.getMessage())
# The error callback reports a failed broker once, so the client's own log of it is dropped.
_client_log.addFilter(lambda record: not record.getMessage().startswith(("FAIL", "OFFSET")))


class Clients:
    reports_errors = False
    """It is false during start-up, where a single error line says why the job could not start."""

    def __init__(self, brokers: str, settings: Mapping[str, str]) -> None:
        for name, value in FIXED_SETTINGS.items():
            if settings.get(name, value).lower() != value:
                raise UserError(f"the Kafka setting {name} must stay {value}: remove it")
        for name in settings:
            if name != "oauth_cb" and (name.endswith("_cb") or name.startswith(("on_", "logger"))):
                raise UserError(f"the Kafka setting {name} is the job's own: remove it")
        self.brokers = brokers
        self.errors = 0
        self.last_error = "no answer"
        self._settings: dict[str, Any] = {**settings, **FIXED_SETTINGS}
        if "oauth_cb" in settings:
            self._settings["oauth_cb"] = TokenSource(settings["oauth_cb"], settings)

    def admin(self) -> AdminClient:
        admin: AdminClient = self._client(AdminClient, {"allow.auto.create.topics": False})
        return admin

    def consumer(self, group: str | None, overrides: Mapping[str, Any] | None = None) -> Consumer:
        """Without a `group` it commits nothing. The client needs some group name even so."""
        defaults = {
            "group.id": group or _UNUSED_GROUP,
            "queued.min.messages": 200_000,
            "fetch.queue.backoff.ms": 10,  # The default stalls for a second when the queue is full.
        }
        consumer: Consumer = self._client(Consumer, defaults, overrides)
        return consumer

    def producer(self, overrides: Mapping[str, Any] | None = None) -> Producer:
        defaults = {
            "partitioner": "murmur2_random",  # as Java clients do
            "message.timeout.ms": 120_000,
            "message.max.bytes": 64 * 2**20,  # So that only the topic's own limit applies.
        }
        producer: Producer = self._client(Producer, defaults, overrides)
        return producer

    def _client(
        self,
        kind: Callable[..., Any],
        defaults: Mapping[str, Any],
        overrides: Mapping[str, Any] | None = None,
    ) -> Any:
        config = {**_DEFAULTS, **defaults, **self._settings, **(overrides or {})}
        config |= {"bootstrap.servers": self.brokers, "error_cb": self._note_error}
        try:
            client = kind(config, logger=_client_log)
        except KafkaException as error:
            raise UserError(f"a Kafka setting is wrong: {error.args[0].str()}") from None
        client.poll(0)  # Token callbacks run only in a poll, and metadata calls wait for them.
        return client

    def _note_error(self, error: KafkaError) -> None:
        self.errors += 1
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.last_error = error.str()
        if self.reports_errors:
            log.warning("Kafka: %s", error.str())
