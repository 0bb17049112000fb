"""`gsr run`: checks all that it can, then runs the dataflow until it is told to stop."""

import logging
import os
import signal
import sys
import threading
import uuid
from datetime import timedelta
from pathlib import Path

import msgspec
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

from connectors.errors import UserError, halts_on_error, log
from connectors.formats import make_decoder
from connectors.kafka.live_reader import Subscription
from connectors.kafka.reader import Bookmark
from connectors.kafka.readers import numbered
from connectors.kafka.sink import DEAD_LETTER_CONFIGS, KafkaSink, present_ends
from connectors.records import ABSENT
from dataflows.config import Detection, Records, RunConfig
from dataflows.engine import failures, links, recovery_db
from dataflows.engine.checkpoints import Checkpoints
from dataflows.live import history
from dataflows.live.cluster import addresses, processes, roll_call
from dataflows.live.cluster.control import RESTART, SIGNALS, Control
from dataflows.live.reading.intake import Intake
from dataflows.live.reading.monitoring import Monitoring
from dataflows.live.reading.progress import Progress
from dataflows.live.reading.watching import watching
from dataflows.live.reading.watermarks import WatermarkTracker
from dataflows.live.state.agreement import Report, Wanted, agree
from dataflows.live.state.folder import StateFolder
from dataflows.live.state.manifest import Manifest
from dataflows.pipeline.batches import Mail
from dataflows.pipeline.event_time.watermark import Watermark
from dataflows.pipeline.flow import build_flow
from dataflows.pipeline.preparation import (
    add_references,
    checked_settings,
    load_kernels,
    make_keys,
)
from dataflows.pipeline.tally import Tally
from dataflows.pipeline.timing_flags import timing_of
from dataflows.serving import serve_metrics

_CONNECTING_SECONDS = 60.0  # A resolver may remember for 30 s that a peer's name was unknown.
_EXPIRIES_PER_PURGE = 500


def run(config: RunConfig, _: list[str]) -> None:
    if processes.is_supervised():
        processes.die_with_supervisor()
    elif config.processes > 1:
        if config.addresses:
            raise UserError("give --processes for one host or --addresses for several, not both")
        checked = Job(config)  # So a mistake is reported once, and the kernels are compiled once.
        load_kernels(checked.keys.settings)
        if not checked.control.request:
            processes.supervise(config)
        return
    job = Job(config)
    job.run()
    if job.control.request == RESTART:
        # Bytewax lists partitions only at its start, so restart. With exec, the process keeps its
        # id.
        logging.shutdown()
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        if job.control.request == RESTART:  # no signal came meanwhile
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


class Job:
    def __init__(self, config: RunConfig) -> None:
        self.config, self._processes = config, len(config.addresses) or 1
        if config.process_id >= self._processes:
            raise UserError("--process-id must be a place in --addresses, counted from 0")
        if not all(address.rpartition(":")[2].isdecimal() for address in config.addresses):
            raise UserError("--addresses must be host:port, with commas between them")
        inputs, self._output = config.input_topics(), config.required("output_topic")
        self._dead_letters = config.dead_letter_topic or f"{self._output}.dead-letter"
        if len({*inputs, self._output, self._dead_letters}) < len(inputs) + 2:
            raise UserError("the input, output and dead-letter topics must differ")
        self._addresses = list(config.addresses)
        self.tally, self._purged = Tally(), 0
        self.control = Control(self.tally, config.process_id, self._processes)
        self.control.listen_for_signals()

        settings = config.settings() if processes.is_supervised() else checked_settings(config)
        decoder = make_decoder(config.record_format(has_intervals=bool(config.every)))
        self.keys = make_keys(config, settings, decoder, timing_of(config, decoder.format))
        add_references([self.keys], config, config.file_options())
        self.keys.tally, self.keys.on_mail = self.tally, self._receive
        self._folder = StateFolder(config.state_dir, config.process_id, self._processes)
        self._cluster = config.cluster()
        self._topics = [self._cluster.topic(name) for name in inputs]

    def run(self) -> None:
        config, token, progress = self.config, self._folder.claim(), Progress()
        monitoring = Monitoring(self.keys, progress, self._cluster, config.snapshot_interval)
        self._serve(monitoring)
        load_kernels(self.keys.settings)
        reports = self._swap_reports(token)
        if not reports:
            log.info(
                "stopped before "
                + ("the other processes came" if self._processes > 1 else "it began")
            )
            return
        plan = agree(reports)
        parts, manifest = self._folder.make_ready(plan, [r.token for r in reports]), plan.manifest
        if self._folder.history.exists():
            self.keys.history = history.History(self._folder.history)
        if plan.relearned:
            log.warning("every key will learn afresh: %s", plan.relearned)
        self.keys.generation, self.keys.topics = manifest.generation, manifest.topics
        self.keys.watermark = Watermark(
            self.keys.timing,
            ABSENT,
            {partition: clock.progress for partition, clock in manifest.first_clocks.items()},
            {partition: lag for partition, lag in manifest.first_lags.items()},  # noqa: C416
        )
        self._watermarks = WatermarkTracker(self.keys.watermark, self._processes)

        self._deadline = threading.Timer(_CONNECTING_SECONDS, _give_up_connecting)
        self._deadline.daemon = True
        checkpoints = Checkpoints(parts)
        self.keys.on_saved = checkpoints.note_saved
        intake = Intake(
            self._subscriptions(manifest),
            manifest.start,
            self.keys,
            self.control,
            progress,
            self._watermarks,
            config.snapshot_interval,
            self._on_joined,
            self._folder.end_epoch,
            lambda: self._after_snapshot(checkpoints, parts),
        )
        self._cluster.reports_errors = True
        with watching(intake, monitoring, config.status_interval):
            self._execute(intake, manifest, parts)
        if checkpoints.is_copying:
            log.info("the snapshot is stored, and is being copied from its log")
        checkpoints.close()
        self.keys.advise()
        monitoring.log_status()
        log.info("stopped with a final snapshot")

    def _swap_reports(self, token: str) -> list[Report]:
        config, share = self.config, self._folder.survey()
        wanted = Wanted(
            [topic.name for topic in self._topics],
            self.keys.settings,
            self.keys.timing,
            _shared_choices(config),
        )
        report = Report(share, wanted, token, config.relearn)
        if config.history and (share.manifest is None or share.is_unfinished):
            draft = self._folder.history_draft
            report.history = history.learn(config, self.keys, draft, self._is_cancelled)
            if not report.history:
                return []
        elif config.history:
            log.info("the state has a past of its own, so --history is not read")
        if config.process_id == 0:
            replicas = max(topic.replicas for topic in self._topics)
            self._cluster.ensure_topic(self._output, replicas=replicas)
            self._cluster.ensure_topic(self._dead_letters, DEAD_LETTER_CONFIGS, replicas)
            report.proposal = None if share.manifest else self._first_manifest()
        if self._processes == 1:
            return [report]
        place = config.process_id
        own_address = addresses.wait_for_own(config.addresses[place], self._is_cancelled)
        if own_address is None:
            return []
        self._addresses[place] = own_address
        log.info("waiting for the other processes at %s", ", ".join(config.addresses))
        own_report = msgspec.msgpack.encode(report)
        found = roll_call.swap(self._addresses, place, own_report, self._is_cancelled)
        try:
            return [msgspec.msgpack.decode(each, type=Report) for each in found]
        except msgspec.DecodeError:
            raise UserError(
                "another process's report is unreadable: run one release on all"
            ) from None

    def _is_cancelled(self) -> bool:
        return bool(self.control.request)

    def _first_manifest(self) -> Manifest:
        """Fix the starting offsets now, or a crash before the first snapshot would move them."""
        is_latest = self.config.from_ == "latest"
        starts = {
            number: {
                p: Bookmark(topic.id, pair[is_latest])
                for p, pair in self._cluster.bounds(topic).items()
            }
            for number, topic in enumerate(self._topics)
        }
        return Manifest(
            job=uuid.uuid4().hex,
            input_topic=self._topics[0].name,
            more_topics=[topic.name for topic in self._topics[1:]],
            settings=self.keys.settings,
            every=self.keys.timing.every,
            first_bookmarks=numbered(starts),
            first_ends=present_ends(self._cluster, [self._output, self._dead_letters]),
        )

    def _subscriptions(self, manifest: Manifest) -> dict[int, Subscription]:
        config = self.config
        return {
            manifest.topics.index(topic.name): Subscription(
                self._cluster,
                topic,
                group=config.group or config.kafka.get("group.id") or f"gsr-{self._output}",
                skips_lost_records=config.on_data_loss == "earliest",
                reads_headers=self.keys.decoder.format.has_schemas,
            )
            for topic in self._topics
        }

    def _on_joined(self) -> None:
        self._deadline.cancel()
        links.keep_links_alive(self.config.addresses)
        self._folder.begin_run()
        log.info("reading %s into %r", ", ".join(repr(t.name) for t in self._topics), self._output)

    def _receive(self, mail: Mail) -> None:
        if status := self.control.receive(mail):
            self._watermarks.receive(status.process, status.report)

    def _after_snapshot(self, checkpoints: Checkpoints, parts: Path) -> None:
        checkpoints.epoch_is_stored()
        expired = self.tally.expired_keys
        if expired - self._purged >= max(_EXPIRIES_PER_PURGE, len(self.keys.live) // 4):
            self._purged = expired
            recovery_db.purge_while_running(parts)

    def _note_written(self, size: int) -> None:
        self.tally.bytes_handled += size

    def _execute(self, intake: Intake, manifest: Manifest, parts: Path) -> None:
        config, is_cluster = self.config, self._processes > 1
        topics = manifest.topics, self._output, self._dead_letters
        sink = KafkaSink(
            self._cluster, *topics, manifest.job, manifest.first_ends, self._note_written
        )
        if is_cluster:
            self._deadline.start()
        try:
            cli_main(
                build_flow(intake, {"": (self.keys, sink)}),
                process_id=config.process_id if is_cluster else None,
                addresses=self._addresses if is_cluster else None,
                epoch_interval=timedelta(seconds=config.snapshot_interval),
                recovery_config=RecoveryConfig(parts),
            )
        except BaseException as error:  # a Rust panic is not an Exception
            log.debug("the dataflow failed", exc_info=True)
            raise failures.explained(error, self._folder.path) from None

    def _serve(self, monitoring: Monitoring) -> None:
        host, port = self.config.metrics_host, self.config.metrics_port
        if not port:
            return
        port += self.config.process_id if processes.is_supervised() else 0
        is_chosen = "metrics_port" in self.config.model_fields_set
        serve_metrics(host, port, is_chosen, monitoring, monitoring.ailment)


def _shared_choices(config: RunConfig) -> dict[str, str]:
    """The other settings that affect the output, and so must be the same in all processes."""
    names = {*Detection.model_fields, *Records.model_fields, "output_topic", "dead_letter_topic"}
    names -= {"schema_registry", "schema_registry_url", "max_keys", "allow_slow_calibration"}
    return {name: repr(getattr(config, name)) for name in sorted(names)}


@halts_on_error
def _give_up_connecting() -> None:
    raise UserError("a process that answered the roll call has not connected: start again")
