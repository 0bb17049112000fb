"""The job that a user would write: stock Bytewax connectors, json, and ADWIN on every channel.

Prints its records per CPU second, from after the first tenth of the records.
"""

import itertools
import json
import os
import sys
import time
from datetime import timedelta
from pathlib import Path

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage, KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.run import cli_main

from benchmarks.peers import AdwinPerChannel


def main(brokers: str, topic: str, output: str, folder: Path, records: int) -> None:
    counter, began = itertools.count(1), [0.0]

    def detect(state, message):
        row, seen = json.loads(message.value), next(counter)
        state = state or AdwinPerChannel(len(row))
        if seen == records // 10:
            began[0] = time.process_time()
        elif seen == records:
            print(0.9 * records / (time.process_time() - began[0]), flush=True)
            os._exit(0)
        return state, [KafkaSinkMessage(message.key, b"drift")] * state.update(row)

    flow = Dataflow("peer")
    keyed = op.key_on(
        "key", op.input("in", flow, KafkaSource([brokers], [topic])), lambda m: m.key.decode()
    )
    op.output(
        "out",
        op.key_rm("drop", op.stateful_flat_map("detect", keyed, detect)),
        KafkaSink([brokers], output),
    )
    folder.mkdir()
    init_db_dir(folder, 1)
    cli_main(flow, epoch_interval=timedelta(seconds=30), recovery_config=RecoveryConfig(folder))


if __name__ == "__main__":
    main(*sys.argv[1:4], Path(sys.argv[4]), int(sys.argv[5]))
