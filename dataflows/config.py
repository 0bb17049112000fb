"""Every setting, declared once. Each is a flag, a GSR_* variable and a key in the config file."""

import dataclasses
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from connectors import times
from connectors.errors import UserError
from connectors.files.choices import FileOptions
from connectors.formats import Format
from connectors.kafka.cluster import Cluster
from connectors.zones import zone_named
from gsr_core import Settings

_DEFAULTS = Settings()


def _split(value: Any) -> Any:
    """Commas part a list, and so does giving its flag again."""
    if not isinstance(value, list | tuple):
        return _split([value])
    parts = (item.split(",") if isinstance(item, str) else [str(item)] for item in value)
    return [part.strip() for each in parts for part in each if part.strip()]


def _paths(value: Any) -> Any:
    """Like `_split`, but the name of a file that exists may have commas."""
    items = value if isinstance(value, list | tuple) else [value]
    return [
        part for item in items for part in ([str(item)] if Path(item).exists() else _split(item))
    ]


def _separator(value: str) -> str:
    if not re.fullmatch(r'[^"\r\n]|tab|space|\\t', value):
        raise ValueError("give one character, tab or space")
    return value


def _zone(value: str) -> str:
    zone_named(value)
    return value


def _whole(value: Any) -> Any:
    """Lets 1e6 through."""
    return float(value) if isinstance(value, str) and "e" in value.lower()[1:-1] else value


def _seconds(value: Any) -> Any:
    return times.to_seconds(value) if isinstance(value, str) and value[-1:].isalpha() else value


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=1e10)]
Span = Annotated[float, BeforeValidator(_seconds), Field(ge=0.001, le=1e10)]
Pairs = Annotated[dict[str, str], NoDecode, Field(repr=False)]


def _about(description: str, default: Any = None, **more: Any) -> Any:
    return Field(default, description=description, **more)


class _Section(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GSR_", env_ignore_empty=True, extra="ignore")


class Detection(_Section):
    false_alarm_every: Whole = _about(
        "Adaptive: mean records between false alarms, per key.", _DEFAULTS.false_alarm_every
    )
    windows: Annotated[tuple[int, ...], NoDecode, BeforeValidator(_split)] = _about(
        "Even lengths of the scanning windows.", _DEFAULTS.windows
    )
    warmup: Whole = _about("Records learned from before scanning.", _DEFAULTS.warmup)
    graph: str = _about("complete, mst, nng or mdp.", _DEFAULTS.graph)
    calibration: str = _about("adaptive or permutation.", _DEFAULTS.calibration)
    alpha: float = _about("Permutation: chance of any false alarm in a warm-up.", _DEFAULTS.alpha)
    permutations: Whole = _about("Permutation: how many are drawn.", _DEFAULTS.permutations)
    seed: int = _about("Seeds permutations and imputation.", _DEFAULTS.seed)
    missing: str = _about("impute or reject missing values.", _DEFAULTS.missing)
    spikes: bool = _about("Count single wild records too.", _DEFAULTS.spikes)
    calendar: bool = _about("Use the time of the day and week, in --time-zone.", _DEFAULTS.calendar)
    waveforms: bool = _about("Also watch each channel's frequencies.", _DEFAULTS.waveforms)
    skip_routine: bool = _about("Count changes to well-known levels, and write none.", False)
    min_severity: Annotated[float, Field(ge=0, allow_inf_nan=False)] = _about(
        "Write only events at least this severe. The rest are counted.", 0.0
    )
    allow_slow_calibration: bool = _about("Start even if a key takes minutes to calibrate.", False)
    every: Span | None = _about("Make one row per key and interval of event time, as in 10s.")
    lateness: Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=1e10)] | None = _about(
        "With --every, how late a reading may be. One interval, and at least 20s."
    )
    silent_after: Span | None = _about("Write an event when a key stops for this long, as in 5m.")
    counters: Names = _about("Channels to read as increases, or none. Recognised otherwise.", ())
    key_expiry: Seconds | None = _about("Forget a key idle this long, by event time, as in 7d.")
    reshape_after: Annotated[int, Field(ge=0)] = _about(
        "Relearn after this many arrays in a row of another length. 0 fixes all channels.", 100
    )
    max_keys: Count = _about("Keys per process.", 1_000_000)

    def settings(self) -> Settings:
        names = (field.name for field in dataclasses.fields(Settings))
        try:
            return Settings(**{name: getattr(self, name) for name in names})
        except ValueError as error:
            raise UserError(str(error)) from None


class Records(_Section):
    format: Literal[
        "json", "telegraf", "influx", "collectd", "avro", "protobuf", "float32", "float64"
    ] = _about("json, telegraf, influx, collectd, avro, protobuf, float32 or float64.", "json")
    vector_path: str | None = _about("Where in a record the numbers are, as in payload.values.")
    fields: Names = _about("Use only these fields or columns as channels.", ())
    ignore_columns: Names = _about("Fields or columns that are not channels.", ())
    key_column: Names = _about("Take the key from these fields or columns.", ())
    name_column: Names = _about("Long form: the fields or columns that name a value's channel.", ())
    value_column: Names = _about("Long form: the field or column of that value.", ())
    time_column: str | None = _about("Take the time from this field or column.")
    time_zone: Annotated[str, AfterValidator(_zone)] | None = _about(
        "For the calendar, and times that carry none, as in Europe/Berlin. UTC otherwise."
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = _about(
        "day-first, month-first or year-first, for dates like 03/04/26."
    )
    missing_values: Annotated[tuple[float, ...], NoDecode, BeforeValidator(_split)] = _about(
        "Values that mean no reading, as in -9999,-200.", ()
    )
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
            time_field=self.time_column,
            label_field=label_field,
            date_order=self.date_order,
            zone=zone_named(self.time_zone) if self.time_zone else None,
            missing_values=self.missing_values,
            max_channels=self.max_channels,
            max_record_bytes=self.max_record_bytes,
            has_intervals=has_intervals,
            registry=self.schema_registry | url,
        )


class Files(_Section):
    encoding: str | None = _about("Of text files with no byte-order mark, as in cp1251.")
    separator: Annotated[str, AfterValidator(_separator)] | None = _about(
        "One character, tab or space. Found by itself otherwise."
    )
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
    history: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_paths)] = _about(
        "Files or folders that a new job learns from first. Repeatable.", ()
    )
    group: str | None = _about("The consumer group that shows lag. gsr-<output-topic>.")
    snapshot_interval: Seconds = _about("Time between snapshots.", 30.0)
    on_data_loss: Literal["stop", "earliest"] = _about(
        "stop, or go on from the earliest, when unread records have vanished.", "stop"
    )
    relearn: bool = _about("If detection settings changed, relearn and keep the offsets.", False)
    processes: Annotated[int, Field(ge=1, le=256)] = _about("Processes on this host.", 1)
    addresses: Names = _about("host:port of every process of a cluster, in order.", ())
    process_id: Annotated[int, Field(ge=0)] = _about("This process's place in --addresses.", 0)
    metrics_host: str = _about("Where /metrics and /health listen.", "127.0.0.1")
    metrics_port: Annotated[int, Field(ge=0, le=65535)] = _about("Their port; 0 for none.", 9464)
    status_interval: Seconds = _about("Time between status lines.", 60.0)


class Backtest(_Section):
    from_: str = _about(
        "earliest, latest, a time, a duration ago (7d), an offset, or offsets (0:10,1:25).",
        "earliest",
        validation_alias="gsr_from",
    )
    to: str = _about("Like --from. The record there is not read.", "latest")
    output_topic: str | None = _about("Also write events here. Taken from this flag alone.")
    report: Path | None = _about("Write an HTML report here.")
    labels: Path | None = _about("A table of true changes to score against.")
    label_column: str | None = _about("A field or column that marks true changes.")
    tolerance: Count = _about("An event finds a change within this many records after it.", 100)
    sweep: Annotated[tuple[str, ...], NoDecode] = _about(
        "SETTING=A,B,... to compare. Repeatable.", ()
    )


class Loading(_Section):
    topic: str | None = _about("The topic to fill. --input-topic otherwise.")


class Inspection(_Section):
    state_dir: Path = _about("The folder of snapshots.", Path("gsr-state"))
    key: str | None = _about("Show all that is known of this key.")
    as_json: bool = _about("Print JSON Lines.", False, validation_alias="gsr_json")


class Merging(_Section):
    into: Path | None = _about("The new folder for the whole state.")


class RunConfig(Kafka, Job, Detection, Records, Files, Logging):
    pass


class ReplayConfig(Kafka, Backtest, Detection, Records, Files, Logging):
    pass


class ProduceConfig(Kafka, Loading, Records, Files, Logging):
    pass


class InspectConfig(Inspection, Logging):
    pass


class MergeConfig(Merging, Logging):
    pass


def complaint(problem: Any) -> str:
    """One of pydantic's errors, in our words."""
    kind, limits, given = problem["type"], problem.get("ctx", {}), str(problem["input"])[:40]
    if kind == "value_error" and "float" not in str(limits["error"]):
        return str(limits["error"])
    for name, words in (("ge", "at least"), ("gt", "more than"), ("le", "at most")):
        if name in limits:
            return f"it must be {words} {limits[name]:,g}, not {given}"
    wanted = {
        "literal": str(limits.get("expected")).replace("'", ""),
        "int": "a whole number",
        "bool": "true or false",
        "string": "text",
        "path": "a path",
    }
    return f"give {wanted.get(kind.partition('_')[0], 'a number')}, not {given!r}"
