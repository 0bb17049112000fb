"""`gsr produce`: loads files into a topic, so that the job sees what a replay of them would."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from connectors.errors import UserError, log
from connectors.files.source import FileSource
from connectors.formats.choices import SERIES_FORMATS
from connectors.formats.texts import Texts, value_names
from connectors.kafka.writer import Outgoing, Writer
from connectors.records import Readings, key_text
from dataflows import terminal
from dataflows.config import ProduceConfig


def produce(config: ProduceConfig, files: list[str]) -> None:
    if not files:
        raise UserError("give the files to load")
    chosen = config.record_format()
    if chosen.has_schemas:
        raise UserError(f"gsr produce cannot write {chosen.name}: choose another --format")
    topic = config.topic or next(iter(config.input_topic), None) or config.required("topic")
    is_verbatim = chosen.name in SERIES_FORMATS
    source = FileSource(
        files, chosen, dataclasses.replace(config.file_options(), keeps_messages=is_verbatim)
    )
    if is_verbatim and source.first and source.first.values is None:
        raise UserError(
            f"only files of {chosen.name} messages can be loaded as such: drop --format"
        )
    cluster = config.cluster()
    # Records keep the files' times, and Kafka's usual retention would soon delete old ones.
    cluster.ensure_topic(topic, [{"retention.ms": "-1"}])
    writer, written, skipped = Writer(cluster, topic), 0, 0
    with terminal.progress_bar("Producing", source):
        for readings, rejections, *_ in source.blocks:
            for each in rejections:
                line, key = each.position.offset, key_text(each.key or b"")
                log.warning("skipped line %d of %r: %s", line, key, each.detail)
            skipped += len(rejections)
            if readings:
                values = _verbatim(readings) if is_verbatim else _encoded(readings, config)
                messages = [
                    Outgoing(
                        readings.keys[readings.key_of[i]],
                        value,
                        {},
                        max(int(readings.positions[i, 2]), 0),
                    )
                    for i, value in values
                ]
                writer.write(messages)
                written += len(messages)
    log.info("wrote %s records to %r", f"{written:,}", topic)
    if skipped:
        raise UserError(f"{skipped:,} records could not be used: see the warnings above")


def _verbatim(readings: Readings) -> Iterator[tuple[int, bytes]]:
    """Each line of the file once, under the key of its first reading."""
    assert readings.values is not None
    for i in np.flatnonzero(np.diff(readings.positions[:, 1], prepend=-1)).tolist():
        yield i, readings.values[i]


def _encoded(readings: Readings, config: ProduceConfig) -> Iterator[tuple[int, bytes]]:
    numbers = np.where(np.isin(readings.numbers, config.missing_values), np.nan, readings.numbers)
    for i, row in enumerate(np.split(numbers, np.cumsum(readings.widths())[:-1])):
        layout = readings.shapes[readings.shape_of[i]].layout
        if config.format != "json":
            yield i, row.astype("<f4" if config.format == "float32" else "<f8").tobytes()
            continue
        # JSON has no infinity. Written as null it would pass for a missing value.
        cells = [msgspec.Raw(b"1e999") if math.isinf(x) else x for x in row.tolist()]
        record: Any = cells if isinstance(layout, int) else dict(zip(layout, cells, strict=True))
        if readings.texts is not None and not isinstance(layout, int):
            record |= _text_fields(record, readings.texts[i], config)
        yield i, msgspec.json.encode(record)


def _text_fields(record: dict[str, Any], texts: Texts, config: ProduceConfig) -> dict[str, str]:
    """The values of its categories in place of their codes, and the field to quote."""
    names = value_names([texts])
    fields = {
        name: names[cell] for name, cell in record.items() if type(cell) is float and cell in names
    }
    return fields | ({config.example_field: texts[0]} if config.example_field else {})
