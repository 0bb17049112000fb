"""What an operator sees, and what nobody may see."""

import json
import re
import time

import numpy as np
import psutil
import pytest

from tests.support.broker import PASSWORD, USER
from tests.support.fleet import essence, expected, fleet, interleaved, stream
from tests.support.site import assert_one_line_error, events_of, gsr


def test_metrics_health_and_json_logs(site):
    streams = fleet(keys=3) | {"short": stream(0, count=10)}
    site.send([*interleaved(streams), ("key-0", b"?")])
    flags = "--log-format", "json", "--status-interval", "1s", "--snapshot-interval", "1s"
    job = site.start(*flags, env={"BYTEWAX_DATAFLOW_API_ENABLED": "false"})
    job.catch_up()
    metrics = job.metrics()
    assert metrics["gsr_records_total"] == 3010
    assert metrics["gsr_events_total"] == len(expected(streams))
    assert metrics["gsr_dead_letters_total:undecodable"] == 1
    assert (metrics["gsr_keys:scanning"], metrics["gsr_keys:warming_up"]) == (3, 1)
    assert [metrics[f"gsr_lag:{partition}"] for partition in range(4)] == [0] * 4
    assert metrics["gsr_calibration_seconds_total"] > 0
    ages = [job.metrics()["gsr_snapshot_age_seconds"]]
    job.wait_for(
        lambda: ages.append(job.metrics()["gsr_snapshot_age_seconds"]) or ages[-1] < ages[-2],
        "a snapshot",
    )
    assert not any("key-" in name for name in metrics)
    assert job.get("/health") == (200, '{"healthy": true, "problem": null}')

    sockets = psutil.Process(job.process.pid).net_connections()
    assert {tuple(each.laddr) for each in sockets if each.status == "LISTEN"} == {
        ("127.0.0.1", job.port)
    }
    job.stop()
    lines = [json.loads(line) for line in job.stderr.splitlines()]
    assert sum(line.get("records") == 3010 for line in lines) >= 2


def test_kafkas_own_tool_shows_the_lag(make_site):
    site = make_site(partitions=1)
    site.send(interleaved(fleet(keys=1, count=100)))
    job = site.run_through()
    site.send(interleaved(fleet(keys=1, count=37)))
    shown = site.broker.tool(
        "org.apache.kafka.tools.consumer.group.ConsumerGroupCommand",
        *("--bootstrap-server", site.broker.address, "--describe", "--group", job.group),
    )
    assert re.search(rf"{site.input}\s+0\s+100\s+137\s+37\s", shown), shown


def test_inspect_shows_each_channels_state_and_the_suppressed_alarms(site):
    rows = np.random.default_rng(2).standard_normal((1200, 2))
    rows[600:700, 0] += 30
    rows[1000:, 1] += 30
    site.send([("pump", json.dumps({"flow": a, "heat": b}).encode()) for a, b in rows])
    job = site.start()
    job.catch_up()
    job.stop()
    [key] = events_of(gsr("inspect", site.state, "--json", "--key", "pump"))
    flow, heat = key["channel_states"]
    assert (key["off"], flow["state"], heat["state"]) == (["heat"], "normal", "off")
    assert (heat["baseline"], heat["level"]) == pytest.approx((0, 30), abs=3)
    assert -4 < heat["band"][0] < -1 < 1 < heat["band"][1] < 4
    [alarm] = key["suppressed"]
    assert (alarm["filter"], alarm["channel"]) == ("return", "flow")
    assert alarm["index"] == pytest.approx(705, abs=5)
    shown = gsr("inspect", site.state, "--key", "pump").stdout
    assert all(
        word in shown for word in ("far outside", "heat", "return", alarm["local_time"][:10])
    )


def test_inspect_says_why_a_key_is_silent(site):
    site.send([*interleaved({"long": stream(0), "short": stream(1, count=50)}), ("garbled", b"?")])
    job = site.start("--snapshot-interval", "0.5s")
    job.catch_up()
    keys = {key["key"]: key for key in events_of(gsr("inspect", site.state, "--json"))}
    assert keys["short"]["status"] == "warming up: 50 of 400 records"
    assert "not JSON" in keys["garbled"]["status"]
    assert (keys["long"]["phase"], keys["long"]["events"]) == ("scanning", 1)
    assert set(keys["long"]["thresholds"]) == {"20", "50", "100"}
    job.stop()
    assert "50 of 400" in gsr("inspect", "--state-dir", site.state).stdout
    assert_one_line_error(gsr("inspect", site.state, "--key", "other"), "'other'", "no record")


def test_sasl_and_tls_work_and_leak_no_secret(site, tmp_path_factory):
    private = tmp_path_factory.mktemp("private")
    (private / "ca.pem").write_text(site.broker.certificate)
    (private / "gsr.toml").write_text(
        f'[kafka]\nsecurity.protocol = "SASL_SSL"\nsasl.mechanism = "PLAIN"\n'
        f'sasl.username = "{USER}"\n"ssl.ca.location" = "{private / "ca.pem"}"\n'
    )
    secure = "--brokers", site.broker.secure_address, "--config", private / "gsr.toml"
    secure += ("--log-level", "debug", "--kafka", "debug=conf,security")
    right = {"GSR_KAFKA_SASL_PASSWORD": PASSWORD}
    streams = fleet()
    site.send(interleaved(streams))
    site.run_through(*secure, env=right)
    assert essence(site.events()) == expected(streams)

    replayed = gsr("replay", *site.flags(), *secure, "--report", site.folder / "r.html", env=right)
    assert len(events_of(replayed)) == len(site.events())
    refused = gsr(
        *site.run_flags(), *secure, env={"GSR_KAFKA_SASL_PASSWORD": PASSWORD + "x"}, timeout=30
    )
    assert_one_line_error(refused, "uthentication")
    written = b"".join(path.read_bytes() for path in site.folder.rglob("*") if path.is_file())
    assert PASSWORD not in replayed.stderr + refused.stderr + written.decode("latin-1")


TOKENS = """
import base64, json, time

def token(config):
    now = time.time()
    parts = {"alg": "none"}, {"sub": config, "iat": int(now) - 1, "exp": int(now) + 6}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in parts)
    return b".".join([*(part.rstrip(b"=") for part in encoded), b""]).decode(), int(now) + 6
"""


def test_a_token_login_outlasts_its_tokens(site):
    (site.folder / "ca.pem").write_text(site.broker.certificate)
    (site.folder / "login.py").write_text(TOKENS)
    login = {
        "PYTHONPATH": str(site.folder),
        "GSR_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
        "GSR_KAFKA_SASL_MECHANISM": "OAUTHBEARER",
        "GSR_KAFKA_SASL_OAUTHBEARER_CONFIG": "gsr",
        "GSR_KAFKA_SSL_CA_LOCATION": str(site.folder / "ca.pem"),
        "GSR_KAFKA_OAUTH__CB": "login:token",
    }
    streams = fleet(count=1500)
    site.send(interleaved(streams, end=750))
    job = site.start("--brokers", site.broker.secure_address, env=login)
    job.catch_up()
    time.sleep(14)
    site.send(interleaved(streams, start=750))
    job.catch_up()
    job.stop()
    print(job.stderr)
    assert essence(site.events()) == expected(streams)
    assert "eyJ" not in job.stderr


STUCK_READER = """
from connectors.kafka.reader import Reader
from dataflows.live.reading import progress

Reader.read, progress.STALL_SECONDS = lambda *_: None, 3
"""


def test_health_fails_when_there_is_lag_and_no_progress(site):
    (site.folder / "sitecustomize.py").write_text(STUCK_READER)
    job = site.start(env={"PYTHONPATH": str(site.folder)})
    job.wait_for_log("reading")
    time.sleep(6)
    assert job.get("/health")[0] == 200
    site.send([("key", b"[1]", {"partition": 2})])
    job.wait_for(lambda: job.get("/health")[0] == 503, "the health route to notice")
    assert "partition 2 has lag" in job.get("/health")[1]
    assert job.metrics()["gsr_lag:2"] == 1
