"""Sets up a replay's source and sink, runs the dataflow, and reports."""

import os
import signal
import sys
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from bytewax.run import cli_main

from connectors import errors
from connectors.errors import UserError, log
from connectors.events import Event
from connectors.files.source import FileSource
from connectors.formats import Decoder, make_decoder
from connectors.kafka.range_reader import RangeReader
from connectors.kafka.ranges import resolve_ranges
from connectors.kafka.sink import event_message
from connectors.kafka.writer import Writer
from connectors.names import abridge
from dataflows import terminal
from dataflows.config import ReplayConfig
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from dataflows.pipeline.flow import build_flow
from dataflows.pipeline.preparation import (
    add_references,
    checked_settings,
    load_kernels,
    make_keys,
)
from dataflows.pipeline.timing_flags import timing_of
from dataflows.replay import sweep
from dataflows.replay.feeds import FileFeed, TopicFeed
from dataflows.replay.labels import Labels, read_labels
from dataflows.replay.printing import print_as_json, print_as_lines, print_incidents
from dataflows.replay.recording import Recording
from dataflows.replay.reporting import Report
from dataflows.replay.summary import print_summary
from dataflows.replay.trial import Trial
from dataflows.report.writing import check_path

EPOCH = timedelta(seconds=10)
"""Bytewax snapshots the keys this often, though a replay stores none. Tests shorten it."""


def replay(config: ReplayConfig, files: list[str]) -> None:
    _check(config, files)
    variants = {
        name: (v, checked_settings(v)) for name, v in sweep.expand(config, config.sweep).items()
    }
    reading = terminal.overhear()
    chosen = config.record_format(config.label_column, has_intervals=bool(config.every))
    source = FileSource(files, chosen, config.file_options()) if files else None
    decoder = source.decoder if source else make_decoder(chosen)
    timing = timing_of(
        config, decoder.format, source.usual_interval() if source and not config.every else 0
    )
    readers = [] if source else _open_topics(config, decoder)
    marks = read_labels(config.labels, chosen) if config.labels else {}
    trials = [
        Trial(
            name,
            make_keys(v, settings, decoder, timing),
            Labels(marks, timing.every),
            config.tolerance,
        )
        for name, (v, settings) in variants.items()
    ]
    first, tried = trials[0], [trial.keys for trial in trials]
    add_references(tried, config, config.file_options())
    events: list[Event] = []
    if config.incidents:
        first.on_events.append(events.extend)
    if not (config.incidents or config.sweep):
        first.on_events.append(print_as_lines if sys.stdout.isatty() else print_as_json)
    if config.output_topic:
        first.on_events.append(_topic_writer(config, config.output_topic, readers))
    recording = Recording(first) if config.report else None

    feed = FileFeed(tried, source) if source else TopicFeed(tried, readers)
    signal.signal(signal.SIGINT, _interrupt)
    load_kernels(first.keys.settings)
    flow = build_flow(feed, {str(i or ""): (t.keys, t) for i, t in enumerate(trials)})
    with terminal.progress_bar("Replaying", feed):
        cli_main(flow, epoch_interval=EPOCH)

    rules = FoldSettings.of(config)
    if config.incidents:
        fold = Fold.of(events, rules)
        print_incidents([first.describe(incident, fold) for incident in fold.incidents])
    if config.incidents or config.report:
        first.warn_of_unmatched(rules.channel_rules)
    first.keys.advise()
    terminal.sum_up_warnings()
    labelled = bool(config.labels or config.label_column)
    print_summary(terminal.console(), trials, labelled, bool(config.sweep))
    if recording and config.report:
        names = [Path(file).name for file in files] or [f"topic {t}" for t in config.input_topic]
        Report(recording, rules, labelled).write(config.report, abridge(names, 2), trials, reading)
        log.info("wrote %s", config.report)
    if not first.keys.tally.arrivals and decoder.selection.has_seen_any and chosen.fields:
        raise UserError("no record has any of --fields: see the warnings above")
    if first.keys.tally.rejections and not first.keys.tally.records:
        raise UserError("no record could be used: check --format, --fields and --key-column")


def _check(config: ReplayConfig, files: list[str]) -> None:
    if config.labels and config.label_column:
        raise UserError("give --labels or --label-column, not both")
    if config.sweep and config.output_topic:
        raise UserError("a --sweep writes no events: drop --output-topic")
    if config.sweep and config.incidents:
        raise UserError("a --sweep prints no incidents: drop --incidents")
    if config.report:
        check_path(config.report, files)
    if files and (config.from_, config.to) != ("earliest", "latest") and config.from_ != "latest":
        raise UserError("--from and --to apply to topics, not to files: drop them")
    if not (files or config.brokers or config.input_topic):
        raise UserError("give files to replay, or --brokers and --input-topic")
    if config.output_topic in config.input_topic:
        raise UserError("the input and output topics must differ")


def _open_topics(config: ReplayConfig, decoder: Decoder) -> list[RangeReader]:
    names, cluster = config.input_topics(), config.cluster()
    topics = [cluster.topic(name) for name in names]
    return [
        RangeReader(
            cluster,
            topic,
            resolve_ranges(cluster, topic, config.from_, config.to),
            decoder.format.has_schemas,
        )
        for topic in topics
    ]


def _topic_writer(
    config: ReplayConfig, topic: str, readers: list[RangeReader]
) -> Callable[[list[Event]], None]:
    cluster = config.cluster()
    cluster.ensure_topic(topic, replicas=max((each.topic.replicas for each in readers), default=1))
    writer = Writer(cluster, topic)
    return lambda events: writer.write(event_message(event, "replay") for event in events)


def _interrupt(*_: object) -> None:
    """A KeyboardInterrupt inside Bytewax would come out as a Rust panic."""
    for clean_up in errors.before_halt:
        clean_up()
    os._exit(130)
