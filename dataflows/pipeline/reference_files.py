"""Reads a `--reference` into rows, by the same stages as the records that are compared with it."""

import dataclasses
from collections import defaultdict
from pathlib import Path

import numpy as np

from connectors.errors import UserError, log, unlogged
from connectors.files.choices import FileOptions
from connectors.files.source import FileSource
from connectors.formats import Format
from connectors.formats.choices import SERIES_FORMATS
from connectors.formats.texts import value_names
from connectors.names import counted
from connectors.records import Rejection, names_of
from dataflows.pipeline.batches import Batch
from dataflows.pipeline.event_time.partition_clock import PartitionClocks
from dataflows.pipeline.flow import warn_of
from dataflows.pipeline.key.logic import KeyLogic
from dataflows.pipeline.key.shared import Keys, Taken
from dataflows.pipeline.routing import Router
from dataflows.pipeline.rows.local_time import local_seconds
from dataflows.pipeline.rows.reference import Reference
from dataflows.pipeline.tally import Tally
from gsr_core import Settings

MOST_VALUES = 50_000_000
"""Rows times channels. All of them are held in memory."""

_MOST_NAMED_VALUES = 100_000


def read_reference(path: Path, job: Keys, options: FileOptions) -> Reference:
    """The rows of several keys in one file are joined, one key after another."""
    source = FileSource([str(path)], _format_for(path, job.decoder.format, options), options)
    # Only the rows of these keys are needed, so their detectors get the cheapest settings.
    settings = Settings(categories=job.settings.categories, missing=job.settings.missing)
    timing = job.timing._replace(silent_after=0, expiry=0)
    keys = Keys(settings, source.decoder, Tally(), timing, job.counters, reads_files=True)
    keys.sums, keys.holds = job.sums, job.holds
    parts, names = defaultdict[bytes, list[Taken]](list), dict[float, str]()
    keys.on_taken = lambda taken: parts[taken.key].append(taken._replace(raised=(), suppressed=()))

    router = Router(keys.decoder.format, keys.tally, PartitionClocks(timing))
    logics, size = dict[str, KeyLogic](), 0
    for block in source.blocks:
        size += block.readings.numbers.size if block.readings else 0
        if size > MOST_VALUES:
            raise UserError(
                f"--reference {path} has over {MOST_VALUES:,} values: give a part of it"
            )
        for route, item in router.route(block):
            outputs: list[object] = [item]
            if isinstance(item, Batch):
                names |= value_names(item.texts) if len(names) < _MOST_NAMED_VALUES else {}
                logics[route] = logics.get(route) or KeyLogic(keys, None)
                outputs = [*logics[route].on_batch([item])[0]]
            for rejection in (each for each in outputs if isinstance(each, Rejection)):
                warn_of(rejection)

    needed = max(job.settings.windows[-1], 20)
    if keys.tally.records < needed:
        found = counted(keys.tally.records, "usable row")
        raise UserError(f"--reference {path} has {found}, and needs at least {needed}")
    reference = _joined(str(path), [part for own in parts.values() for part in own], keys, names)
    log.info("new keys are compared with the %s of %s", counted(len(reference.rows), "row"), path)
    return reference


def _format_for(path: Path, chosen: Format, options: FileOptions) -> Format:
    """The job's format, without any key, time or example field that the file lacks."""
    # A series format is recognised from the file itself, which may also be a plain table.
    name = "json" if chosen.name in SERIES_FORMATS else chosen.name
    with_all = dataclasses.replace(chosen, name=name, label_field=None)
    candidates = [
        dataclasses.replace(with_all, key_fields=keys, time_field=time, example_field=example)
        for keys in dict.fromkeys([chosen.key_fields, ()])
        for time in dict.fromkeys([chosen.time_field, None])
        for example in dict.fromkeys([chosen.example_field, None])
    ]
    for candidate in candidates[:-1]:
        try:
            with unlogged():
                if FileSource([str(path)], candidate, options).first:
                    return candidate
        except UserError:
            continue  # The last candidate raises whatever is really wrong with the file.
    return candidates[-1]


def _joined(name: str, parts: list[Taken], keys: Keys, names: dict[float, str]) -> Reference:
    channels = dict.fromkeys(channel for part in parts for channel in names_of(part.layout))
    places = {channel: c for c, channel in enumerate(channels)}
    count = sum(len(part.rows) for part in parts)
    if count * len(places) > MOST_VALUES:
        raise UserError(f"the keys in --reference {name} have too many different channels")
    rows, start = np.full((count, len(places)), np.nan), 0
    for part in parts:
        columns = [places[channel] for channel in names_of(part.layout)]
        rows[start : start + len(part.rows), columns] = part.rows
        start += len(part.rows)

    chosen = keys.decoder.format
    seconds = local_seconds(b"".join(part.positions for part in parts), chosen.zone)
    # A table's column of vectors has its name before each position, which --vector-path drops.
    prefix = f"{chosen.vector_path}." if chosen.vector_path else ""
    bare = tuple(channel.removeprefix(prefix) for channel in channels)
    counters = {channel for key in keys.live.values() for channel in key.counter_names}
    return Reference(name, bare, rows, seconds, counters, names)
