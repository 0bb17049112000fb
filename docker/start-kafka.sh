#!/bin/sh
# One Kafka node in KRaft mode, from its jars alone. The compose stack and the tests share it.
# KAFKA_SETTINGS holds the listeners, and any other lines for server.properties.
set -eu
data=${KAFKA_DATA:-/tmp/kafka}
jars="${KAFKA_JARS:-/opt/kafka/libs}/*"

printf '%s\n' \
    "log.dirs=$data" node.id=1 process.roles=broker,controller \
    controller.listener.names=CONTROLLER num.partitions=4 group.initial.rebalance.delay.ms=0 \
    offsets.topic.replication.factor=1 offsets.topic.num.partitions=1 \
    transaction.state.log.replication.factor=1 transaction.state.log.min.isr=1 \
    transaction.state.log.num.partitions=1 \
    "$KAFKA_SETTINGS" >"$data.properties"

java -cp "$jars" kafka.tools.StorageTool format --ignore-formatted \
    --cluster-id Z3NyLXN0cmVhbS1rYWZrYQ --config "$data.properties"
exec java -Xmx768m -XX:+UseSerialGC -cp "$jars" kafka.Kafka "$data.properties"
