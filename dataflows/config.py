"""Every setting, declared once. Each is a flag, a GSR_* variable and a key in the config file."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from connectors.errors import UserError
from connectors.files.choices import FileOptions
from connectors.formats import Format
from connectors.kafka.cluster import Cluster
from connectors.zones import zone_named
from dataflows.channel_rules import ChannelRule
from dataflows.rules import Rule, Rulebook
from dataflows.setting_types import (
    Addresses,
    Count,
    Delay,
    Lengths,
    Names,
    Numbers,
    Pairs,
    Paths,
    Port,
    Seconds,
    Separator,
    Span,
    Whole,
    Zone,
)
from gsr_core import Settings

_DEFAULTS = Settings()

RULE_LISTS = ("rules", "channels")
"""Settings that are lists of tables in the config file, and have no flag."""


def _about(description: str, default: Any = None, **more: Any) -> Any:
    return Field(default, description=description, **more)


class _Section(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GSR_", env_ignore_empty=True, extra="ignore")


class Categories(_Section):
    """These settings affect both how records are read and how they are watched."""

    categories: Names = _about("Fields to watch as categories: text, booleans or codes.", ())


class Detection(Categories):
    false_alarm_every: Whole = _about(
        "Adaptive: mean records between false alarms, per key.", _DEFAULTS.false_alarm_every
    )
    windows: Lengths = _about("Even lengths of the scanning windows.", _DEFAULTS.windows)
    warmup: Whole = _about("Records learned from before scanning.", _DEFAULTS.warmup)
    graph: str = _about("complete, mst, nng or mdp.", _DEFAULTS.graph)
    calibration: str = _about("adaptive or permutation.", _DEFAULTS.calibration)
    alpha: float = _about("Permutation: chance of any false alarm in a warm-up.", _DEFAULTS.alpha)
    permutations: Whole = _about("Permutation: how many are drawn.", _DEFAULTS.permutations)
    seed: int = _about("Seeds permutations and imputation.", _DEFAULTS.seed)
    missing: str = _about("impute or reject missing values.", _DEFAULTS.missing)
    spikes: bool = _about("Count single outlying records too.", _DEFAULTS.spikes)
    calendar: bool = _about("Use the time of the day and week, in --time-zone.", _DEFAULTS.calendar)
    waveforms: bool = _about("Also watch each channel's frequencies.", _DEFAULTS.waveforms)
    watch_missing: bool = _about("Report a channel that goes missing.", _DEFAULTS.watch_missing)
    neighbours: bool = _about("Also watch for records of a new kind.", _DEFAULTS.neighbours)
    reference: Path | None = _about("Compare each new key with this file from its first record.")
    settle_after: Span | None = _about(
        "A channel that stays off for this long is normal at its new level. The incident timeout."
    )
    skip_routine: bool = _about("Count changes to well-known levels, and write none.", False)
    min_severity: Annotated[float, Field(ge=0, allow_inf_nan=False)] = _about(
        "Write only events at least this severe. The rest are counted.", 0.0
    )
    allow_slow_calibration: bool = _about("Start even if a key takes minutes to calibrate.", False)
    every: Span | None = _about("Make one row per key and interval of event time, as in 10s.")
    lateness: Delay | None = _about(
        "With --every, how late a reading may be. One interval, and at least 20s."
    )
    silent_after: Span | None = _about("Write an event when a key stops for this long, as in 5m.")
    counters: Names = _about("Channels to read as increases, or none. Recognised otherwise.", ())
    sum: Names = _about("With --every, channels to add up and not to average.", ())
    hold: Names = _about("With --every, channels that keep their value until it is sent anew.", ())
    key_expiry: Seconds | None = _about("Forget a key idle this long, by event time, as in 7d.")
    reshape_after: Annotated[int, Field(ge=0)] = _about(
        "Relearn after this many arrays in a row of another length. 0 fixes all channels.", 100
    )
    max_keys: Count = _about("Keys per process.", 1_000_000)
    keys: Names = _about("Watch only the keys that match these patterns, as in web-*.", ())
    ignore_keys: Names = _about("Patterns of keys that are not watched.", ())
    rules: tuple[Rule, ...] = _about("Other settings for some keys. It has no flag.", ())

    def settings(self, rule: Rule | None = None) -> Settings:
        own = rule.model_dump(exclude_none=True) if rule else {}
        own["settle_after"] = self.settle_after or getattr(
            self, "incident_timeout", _DEFAULTS.settle_after
        )
        names = (field.name for field in dataclasses.fields(Settings))
        try:
            return Settings(**{name: own.get(name, getattr(self, name)) for name in names})
        except ValueError as error:
            raise UserError("in [[rules]], " * bool(rule) + str(error)) from None

    def rulebook(self) -> Rulebook:
        return Rulebook(self.rules, self.keys, self.ignore_keys)


class Timeout(_Section):
    """`gsr run` has this setting too, as the default of `settle_after`."""

    incident_timeout: Span = _about(
        "After this long with no event, an incident ends as the new normal.", _DEFAULTS.settle_after
    )


class Incidents(Timeout):
    incident_severity: Annotated[float, Field(ge=0, allow_inf_nan=False)] = _about(
        "An incident opens once its keys together are this severe.", 4.0
    )
    incident_gap: Span | None = _about(
        "How far apart one rolling change may begin on two keys. 30 rows, from 1m to 30m."
    )
    channels: tuple[ChannelRule, ...] = _about("Which moves matter. It has no flag.", ())


class Records(Categories):
    format: Literal[
        "json",
        "otlp",
        "prometheus",
        "telegraf",
        "influx",
        "collectd",
        "avro",
        "protobuf",
        "float32",
        "float64",
    ] = _about(
        "json, otlp, prometheus, telegraf, influx, collectd, avro, protobuf, float32 or float64.",
        "json",
    )
    vector_path: str | None = _about("Where in a record the numbers are, as in payload.values.")
    fields: Names = _about("Use only these fields or columns as channels.", ())
    ignore_columns: Names = _about("Fields or columns that are not channels.", ())
    key_column: Names = _about("Take the key from these fields or columns.", ())
    name_column: Names = _about("Long form: the fields or columns that name a value's channel.", ())
    value_column: Names = _about("Long form: the field or column of that value.", ())
    drop_labels: Names = _about("Labels that are no part of a key or a name, as in pod.", ())
    example_field: str | None = _about("Quote this field, such as an id or a text, in examples.")
    time_column: str | None = _about("Take the time from this field or column.")
    time_zone: Zone | None = _about(
        "For the calendar, and times that carry none, as in Europe/Berlin. UTC otherwise."
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = _about(
        "day-first, month-first or year-first, for dates like 03/04/26."
    )
    missing_values: Numbers = _about("Values that mean no reading, as in -9999,-200.", ())
    max_record_bytes: Count = _about("Larger records are refused.", 4 * 2**20)
    max_channels: Count = _about("Wider records are refused.", Format.max_channels)
    schema_registry_url: str | None = _about("For Avro and Protobuf.", repr=False)
    schema_registry: Pairs = _about("NAME=VALUE for the registry's client. Repeatable.", {})

    def record_format(self, label_field: str | None = None, has_intervals: bool = False) -> Format:
        if self.value_column and not self.name_column:
            raise UserError("--value-field needs a --name-field: to choose channels, give --fields")
        url = {"url": self.schema_registry_url} if self.schema_registry_url else {}
        return Format(
            name=self.format,
            vector_path=self.vector_path,
            fields=tuple(dict.fromkeys(self.fields)),
            ignored=self.ignore_columns,
            key_fields=self.key_column,
            name_fields=self.name_column,
            value_fields=self.value_column,
            dropped_labels=self.drop_labels,
            time_field=self.time_column,
            label_field=label_field,
            categories=self.categories,
            example_field=self.example_field,
            date_order=self.date_order,
            zone=zone_named(self.time_zone) if self.time_zone else None,
            missing_values=self.missing_values,
            max_channels=self.max_channels,
            max_record_bytes=self.max_record_bytes,
            has_intervals=has_intervals or self.format == "otlp",
            registry=self.schema_registry | url,
        )


class Files(_Section):
    encoding: str | None = _about("Of text files, as in cp1251. Found by itself otherwise.")
    separator: Separator | None = _about("One character, tab or space. Found by itself otherwise.")
    decimal: Literal[".", ","] | None = _about("The decimal mark. Found by itself otherwise.")
    header_line: Annotated[int, Field(ge=0)] | None = _about(
        "The line that names the columns; 0 for none. Found by itself otherwise."
    )
    sheet: str | None = _about("A workbook's sheet. The longest otherwise.")
    one_stream: bool = _about("Read all the files as one stream, in the order of time.", False)

    def file_options(self) -> FileOptions:
        return FileOptions(**{name: getattr(self, name) for name in Files.model_fields})


class Kafka(_Section):
    brokers: str | None = _about("host:port, with commas between several.")
    input_topic: Names = _about("The topic of records, or several.", ())
    kafka: Pairs = _about("NAME=VALUE for librdkafka. Repeatable.", {})

    def required(self, name: str) -> Any:
        if not (value := getattr(self, name)):
            raise UserError(f"--{name.replace('_', '-')} is needed")
        return value

    def input_topics(self) -> list[str]:
        return list(dict.fromkeys(self.required("input_topic")))

    def cluster(self) -> Cluster:
        return Cluster(self.required("brokers"), self.kafka)


class Logging(_Section):
    log_format: Literal["text", "json"] = _about("text or json.", "text")
    log_level: Literal["debug", "info", "warning", "error"] = _about(
        "debug, info, warning or error.", "info"
    )


class Job(_Section):
    output_topic: str | None = _about("The topic for events.")
    dead_letter_topic: str | None = _about("For unusable records. <output-topic>.dead-letter.")
    state_dir: Path = _about("The folder for snapshots.", Path("gsr-state"))
    from_: Literal["earliest", "latest"] = _about(
        "earliest or latest: where a job with no state begins.",
        "earliest",
        validation_alias="gsr_from",
    )
    history: Paths = _about("Files or folders that a new job learns from first. Repeatable.", ())
    group: str | None = _about("The consumer group that shows lag. gsr-<output-topic>.")
    snapshot_interval: Seconds = _about("Time between snapshots.", 30.0)
    on_data_loss: Literal["stop", "earliest"] = _about(
        "stop, or go on from the earliest, when records have vanished or cannot be read.", "stop"
    )
    relearn: bool = _about("If detection settings changed, relearn and keep the offsets.", False)
    processes: Annotated[int, Field(ge=1, le=256)] = _about("Processes on this host.", 1)
    addresses: Names = _about("host:port of every process of a cluster, in order.", ())
    process_id: Annotated[int, Field(ge=0)] = _about("This process's place in --addresses.", 0)
    metrics_host: str = _about("Where /metrics and /health listen.", "127.0.0.1")
    metrics_port: Port = _about("Their port; 0 for none.", 9464)
    status_interval: Seconds = _about("Time between status lines.", 60.0)


class Backtest(_Section):
    from_: str = _about(
        "earliest, latest, a time, a duration ago (7d), an offset, or offsets (0:10,1:25).",
        "earliest",
        validation_alias="gsr_from",
    )
    to: str = _about("Like --from. The record there is not read.", "latest")
    output_topic: str | None = _about("Also write events here. Taken from this flag alone.")
    incidents: bool = _about("Print incidents instead of events.", False)
    report: Path | None = _about("Write an HTML report here.")
    labels: Path | None = _about("A table of true changes to score against.")
    label_column: str | None = _about("A field or column that marks true changes.")
    tolerance: Count = _about("An event finds a change within this many records after it.", 100)
    sweep: Annotated[tuple[str, ...], NoDecode] = _about(
        "SETTING=A,B,... to compare. Repeatable.", ()
    )


class Alerting(_Section):
    output_topic: str | None = _about("The job's topic of events.")
    alertmanager: Addresses = _about("The URL of an Alertmanager. Repeat it for each replica.", ())
    webhook: Addresses = _about("A URL to post each incident to, as JSON. Repeatable.", ())
    alert_token: str | None = _about("A bearer token for URLs with no user in them.", repr=False)
    alert_ca_file: Path | None = _about("Trust these certificates for https, not the system's.")
    alert_cert_file: Path | None = _about("A client certificate for https.")
    alert_key_file: Path | None = _about("Its key, unless that is in the same file.")
    metrics_host: str = _about("Where /metrics and /health listen.", "127.0.0.1")
    metrics_port: Port = _about("Their port; 0 for none. Not taken from the config file.", 9465)
    page_host: str = _about("Where the page of recent incidents listens.", "127.0.0.1")
    page_port: Port = _about("Its port; 0 for none.", 9466)
    page_url: str | None = _about("The page's address as alerts should link to it.")


class Loading(_Section):
    topic: str | None = _about("The topic to fill. --input-topic otherwise.")


class Inspection(_Section):
    state_dir: Path = _about("The folder of snapshots.", Path("gsr-state"))
    key: str | None = _about("Show all that is known of this key.")
    as_json: bool = _about("Print JSON Lines.", False, validation_alias="gsr_json")


class Merging(_Section):
    into: Path | None = _about("The new folder for the whole state.")


class RunConfig(Kafka, Job, Detection, Timeout, Records, Files, Logging):
    pass


class ReplayConfig(Kafka, Backtest, Detection, Incidents, Records, Files, Logging):
    pass


class AlertConfig(Kafka, Alerting, Incidents, Detection, Records, Logging):
    pass


class ProduceConfig(Kafka, Loading, Records, Files, Logging):
    pass


class InspectConfig(Inspection, Logging):
    pass


class MergeConfig(Merging, Logging):
    pass
