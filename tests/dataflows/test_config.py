import json

import pytest

from connectors.errors import UserError, log
from dataflows import terminal
from dataflows.cli import logs
from dataflows.cli.sources import load, public_name, secrets_of
from dataflows.config import (
    Detection,
    InspectConfig,
    MergeConfig,
    ProduceConfig,
    ReplayConfig,
    RunConfig,
)
from dataflows.pipeline.preparation import checked_settings


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "gsr.toml").write_text(text, encoding)
        return tmp_path / "gsr.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_outrank_the_environment_which_outranks_the_file(toml, monkeypatch, encoding):
    file = toml(
        'warmup = 500\nseed = 1\nfalse-alarm-every = 1e6\nwindows = [10, 20]\nfrom = "latest"\n',
        encoding,
    )
    monkeypatch.setenv("GSR_WARMUP", "600")
    monkeypatch.setenv("GSR_SEED", "2")
    monkeypatch.setenv("GSR_FIELDS", "a, b")
    config = load(RunConfig, {"seed": "3", "key_expiry": "2h"}, file)
    assert (config.false_alarm_every, config.warmup, config.seed) == (10**6, 600, 3)
    assert (config.windows, config.fields, config.from_, config.key_expiry) == (
        (10, 20),
        ("a", "b"),
        "latest",
        7200,
    )


def test_client_settings_merge_from_all_three(toml, monkeypatch):
    monkeypatch.setenv("GSR_KAFKA_SASL_PASSWORD", "hush-1")
    file = toml(
        'schema_registry_url = "http://me:hush-2@127.0.0.1"\n[kafka]\nssl.x = false\n"a.b" = 1\n'
    )
    config = load(RunConfig, {"kafka": ["a.b=c=d"]}, file)
    assert config.kafka == {"ssl.x": "false", "a.b": "c=d", "sasl.password": "hush-1"}
    assert {"hush-1", "hush-2"} <= set(secrets_of(config))
    assert "hush" not in repr(config)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("warmpu = 1", "did you mean warmup"),
        ("warmup = 'x'", "--warmup is wrong: give a whole number, not 'x'"),
        ("format = 'xml'", "--format is wrong: give json, otlp, .* or float64, not 'xml'"),
        ("max_keys = 0", "it must be at least 1, not 0"),
        ("every = '10 parsecs'", "not a duration such as"),
        ("time_zone = 'Mars/Base'", "not a zone such as"),
        ("warmup =", "not valid TOML"),
        ("warmup =\xa0500", "no-break spaces"),
    ],
)
def test_a_wrong_file_is_named(toml, text, cause):
    with pytest.raises(UserError, match=cause):
        load(RunConfig, {}, toml(text))


def test_every_setting_is_in_the_manual(request):
    manual = (request.config.rootpath / "docs/settings.md").read_text(encoding="utf-8")
    kinds = RunConfig, ReplayConfig, ProduceConfig, InspectConfig, MergeConfig
    names = {public_name(*pair) for kind in kinds for pair in kind.model_fields.items()}
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_hours_of_calibration_are_refused_with_an_estimate(caplog):
    slow = {"graph": "mdp", "permutations": 100_000}
    with pytest.raises(UserError, match=r"about [\d,]+ minutes"):
        checked_settings(Detection(**slow))
    assert (
        checked_settings(Detection(**slow, allow_slow_calibration=True)).calibration
        == "permutation"
    )
    assert "minutes" in caplog.text


@pytest.mark.parametrize("style", ["text", "json"])
def test_logs_hide_secrets_keep_text_on_one_line_and_sum_up_repeats(capsys, style):
    logs.configure(style, secrets=["hush"])
    for i in range(1000):
        log.warning("key %s is %d", "a\n\x1b[2Jhush", i)
    terminal.sum_up_warnings()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 6
    assert "995 more like" in (json.loads(lines[-1])["message"] if style == "json" else lines[-1])
    assert not any("hush" in line or "\x1b" in line for line in lines)


def test_what_kubernetes_says_of_services_named_like_our_settings_is_ignored(monkeypatch):
    for service in (
        "GSR",
        "GSR_METRICS",
        "GSR_KAFKA",
        "GSR_KAFKA_BOOTSTRAP",
        "GSR_SCHEMA_REGISTRY",
    ):
        for name, value in {
            "PORT": "tcp://127.0.0.1:9092",
            "PORT_9092_TCP": "tcp://127.0.0.1:9092",
            "PORT_9092_TCP_ADDR": "127.0.0.1",
            "SERVICE_HOST": "127.0.0.1",
            "SERVICE_PORT": "9092",
            "SERVICE_PORT_CLIENTS": "9092",
        }.items():
            monkeypatch.setenv(f"{service}_{name}", value)
    monkeypatch.setenv("GSR_KAFKA_SASL_KERBEROS_SERVICE_NAME", "kafka")
    config = load(RunConfig, {}, None)
    assert (config.metrics_port, config.schema_registry) == (9464, {})
    assert config.kafka == {"sasl.kerberos.service.name": "kafka"}
