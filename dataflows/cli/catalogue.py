"""The commands: what each is for, and where its code and its settings are."""

from typing import NamedTuple


class Command(NamedTuple):
    about: str
    body: str
    """The function to run, as module:name. It takes the settings and the positional arguments."""
    settings: str = ""
    arguments: str = ""
    examples: tuple[str, ...] = ()
    common: str = ""
    """The settings that its help shows first."""


_TOPIC = "--brokers localhost:9092 --input-topic readings"

COMMANDS = {
    "demo": Command(
        "Run the real job on generated streams, against a broker inside this process.",
        "dataflows.cli.demo:demo",
        examples=("gsr demo", "gsr demo | grep apart"),
    ),
    "run": Command(
        "Watch a topic and write events, until stopped.",
        "dataflows.live.job:run",
        "RunConfig",
        examples=(
            f"gsr run {_TOPIC} --output-topic changes",
            f"gsr run {_TOPIC} --output-topic changes \\\n      --format telegraf --every 10s",
            "gsr run --config gsr.toml --min-severity 5",
        ),
        common="brokers input_topic output_topic state_dir format key_column every min_severity "
        "false_alarm_every",
    ),
    "alert": Command(
        "Turn the job's events into incidents, and post them to Alertmanager or a webhook.",
        "dataflows.alert.command:alert",
        "AlertConfig",
        examples=(
            "gsr alert --config gsr.toml --alertmanager http://localhost:9093",
            "gsr alert --brokers localhost:9092 --output-topic changes --webhook http://ops/in",
        ),
        common="brokers input_topic output_topic alertmanager webhook incident_severity",
    ),
    "replay": Command(
        "Backtest on files and folders (- is standard input), or on a stretch of a topic.",
        "dataflows.replay.command:replay",
        "ReplayConfig",
        "[FILE]...",
        (
            "gsr replay readings.csv --report report.html",
            "gsr replay fleet.csv --key-column host --every 1m --min-severity 5",
            f"gsr replay {_TOPIC} --from 7d",
        ),
        "report key_column time_column fields ignore_columns missing_values every min_severity "
        "false_alarm_every",
    ),
    "produce": Command(
        "Load files into a topic.",
        "dataflows.replay.produce:produce",
        "ProduceConfig",
        "FILE...",
        (
            "gsr produce readings.csv --brokers localhost:9092 --topic readings",
            "gsr produce fleet.csv --key-column host --brokers localhost:9092 --topic readings",
        ),
        "brokers topic key_column format",
    ),
    "inspect": Command(
        "Show a state folder's keys, and why any of them is silent.",
        "dataflows.live.state.inspection:inspect",
        "InspectConfig",
        "[STATE_DIR]",
        ("gsr inspect gsr-state", "gsr inspect gsr-state --key pump-07"),
        "key as_json",
    ),
    "merge": Command(
        "Join the hosts' shares of a stopped cluster's state, to rescale it or back it up.",
        "dataflows.live.state.merging:merge",
        "MergeConfig",
        "STATE_DIR...",
        ("gsr merge host-a/ host-b/ --into whole", "gsr merge /mnt/*/state --into /backup/monday"),
        "into",
    ),
}
