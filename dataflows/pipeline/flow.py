"""The one dataflow: source → decode → route by key → rows → detector → event → sink.

The live job, a replay and the demo differ only in their source and sink. Bytewax stores state under
step ids, so the names here are part of the stored format.
"""

import functools
from collections.abc import Mapping
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import Source
from bytewax.outputs import Sink

from connectors.errors import log
from connectors.records import ABSENT, PARTITIONS_PER_TOPIC, Rejection, key_text
from dataflows.engine.side_step import store_writes
from dataflows.pipeline.key.logic import KeyLogic
from dataflows.pipeline.key.shared import Keys, Output
from dataflows.pipeline.routing import NO_KEY

SOURCE_STEP = "gsr.source"
DETECT_STEP = "gsr.detect"
WEEK_STEP = "gsr.week"

_EXAMPLE_BYTES = 60


def build_flow(source: Source[Any], ends: Mapping[str, tuple[Keys, Sink[Any]]]) -> Dataflow:
    """`ends` has one entry, under "", unless several settings are tried side by side.

    The source routes its records itself, so that the partitions' clocks are stored with its
    offsets.
    """
    flow = Dataflow("gsr")
    routed: Stream[Any] = op.input("source", flow, source)
    split = op.branch("split", routed, lambda item: item[0] != NO_KEY)
    for name, (keys, sink) in ends.items():
        found = op.stateful_batch(f"detect{name}", split.trues, functools.partial(KeyLogic, keys))
        others = store_writes(keys.weeks, f"week{name}", found)
        outputs: Stream[tuple[str, Output]] = op.merge(f"outputs{name}", others, split.falses)

        def count(_: str, item: tuple[str, Output], keys: Keys = keys, name: str = name) -> None:
            if isinstance(item[1], Rejection):
                keys.tally.rejections[item[1].reason] += 1
                keys.tally.bytes_routed += item[1].size  # until the sink has written it
                if not name:
                    warn_of(item[1])

        op.output(f"sink{name}", op.inspect(f"count{name}", outputs, count), sink)
    return flow


def warn_of(rejection: Rejection) -> None:
    """Each reason has a message of its own, since the log summarises repeats of one message."""
    (partition, offset, _), value = rejection.position, rejection.value
    place = (
        f"line {offset}"
        if partition == ABSENT
        else f"offset {partition % PARTITIONS_PER_TOPIC}:{offset}"
    )
    example = key_text(value[:_EXAMPLE_BYTES]) + "…" * (len(value) > _EXAMPLE_BYTES)
    log.warning(
        f"skipped %s of %r ({rejection.reason}): %s%s",
        place,
        key_text((rejection.key or b"")[:_EXAMPLE_BYTES]),
        rejection.detail,
        f"; it reads {example}" if value and partition != ABSENT else "",
    )
