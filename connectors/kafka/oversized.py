"""Finds the end of a batch that the client cannot decompress.

librdkafka refuses to expand a zstd batch beyond `receive.message.max.bytes`. It then reports the
batch's first offset and fetches it again, for ever, and says nothing of where the next one begins.
"""

import bisect
import time

from confluent_kafka import KafkaError, TopicPartition

from connectors.errors import UserError
from connectors.kafka.cluster import END, TIMEOUT, UNCOMMITTED, Cluster, Topic

CAUSE = (
    "expands beyond the Kafka setting receive.message.max.bytes (100,000,000 by default), or is "
    "damaged"
)


def end_of_batch(cluster: Cluster, topic: Topic, partition: int, first: int) -> int:
    """The first offset after the refused batch that begins at `first`."""
    consumer = cluster.consumer(None, UNCOMMITTED | {"fetch.wait.max.ms": 20})

    def is_past_it(offset: int) -> bool:
        """A fetch from any offset inside a batch brings the whole batch, and so the refusal."""
        consumer.assign([TopicPartition(topic.name, partition, offset)])
        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            if (message := consumer.poll(0.1)) is None:
                continue
            error = message.error()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                return True
            if error.code() == KafkaError._BAD_COMPRESSION:
                return message.offset() != first
        raise UserError(
            f"the batch at offset {first} of partition {partition} of {topic.name!r} {CAUSE}, and "
            "the brokers do not show what follows it: check them, and start again"
        )

    try:
        if is_past_it(first + 1):  # Producers give a large message a batch of its own.
            return first + 1
        log_end = cluster.offsets_at(topic, END, uncommitted=True)[partition]
        return bisect.bisect_left(range(log_end), True, lo=first + 2, key=is_past_it)
    finally:
        consumer.close()
