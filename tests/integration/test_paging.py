"""Scripted events in Kafka, `gsr alert`, and what a real Alertmanager then sends to a person."""

import json
import re
import shlex
import subprocess
import sys
import urllib.request

import pytest
from msgspec.structs import replace

from connectors import times
from dataflows.alert.alertmanager import Alertmanager
from dataflows.alert.event_log import now
from dataflows.alert.notices import NoticeBoard
from dataflows.alert.posting import Address
from dataflows.config import AlertConfig
from tests.support.broker import free_port, wait_until
from tests.support.kafka_jars import ROOT
from tests.support.monitoring import Alerter, alertmanager, program, webhook
from tests.support.scripted import HOUR, MINUTE, Script, live, new_fold

MANUAL = (ROOT / "docs/alerting.md").read_text()
GROUP_WAIT = 3


def write(site, events):
    """To the events topic, as the job would."""
    records, site.input = site.input, site.output
    site.send((event.key, event.to_json()) for event in events)
    site.input = records


@pytest.fixture
def paging(tmp_path):
    """An Alertmanager with the manual's route. What it sends arrives in `posts`."""
    port = free_port()
    with webhook() as person:
        (route,) = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)
        route = route.replace("http://localhost:5001", person.url)
        route = route.replace("30s", f"{GROUP_WAIT}s").replace("5m", "1s")
        (tmp_path / "route.yaml").write_text(route)
        with alertmanager(tmp_path, port, tmp_path / "route.yaml") as person.firing:
            person.alertmanager = f"http://127.0.0.1:{port}"
            yield person


def notified(paging):
    return [
        (body["status"], sorted(alert["labels"]["channel"] for alert in body["alerts"]))
        for *_, body in paging.posts
    ]


def test_the_manuals_route_groups_an_incident_and_its_silence_hides_only_a_good_deploy(
    site, paging
):
    (command,) = re.findall(r"^amtool (.*?)\n```", MANUAL, re.DOTALL | re.MULTILINE)
    command = command.replace("\\\n", "").replace("http://localhost:9093", paging.alertmanager)
    subprocess.run([program("amtool"), *shlex.split(command)], check=True)
    site.create(site.output)
    script = Script(now() - 5 * HOUR)
    for host in range(6):
        script.goes_off(f"good-{host}", host, "mem_mb", 30, (9, 5))
        spans, shares = [(9, 5), (1, 9), (5, 9)], [0.8, 0.1, 0.1]
        script.goes_off(f"bad-{host}", 200 + host, "mem_mb errors p99_ms", 30, spans, shares)
    write(site, script.events)

    alerter = Alerter(site, "--alertmanager", paging.alertmanager)
    assert len(alerter.wait_for(paging.firing, "the alerts")) == 4
    alerter.wait_for(lambda: paging.posts, "a notification")
    assert notified(paging) == [("firing", ["errors", "p99_ms"])]
    first = paging.posts[0][2]
    assert first["commonAnnotations"]["summary"] == "mem_mb fell on 6 keys"
    assert now() >= times.to_milliseconds(first["alerts"][0]["startsAt"]) + 1000 * GROUP_WAIT

    script.events.clear()
    for host in range(6):
        script.comes_back(f"bad-{host}", 250, "errors p99_ms")
    write(site, script.events)
    alerter.wait_for(lambda: len(paging.posts) > 1, "the end")
    assert notified(paging)[1:] == [("resolved", ["errors", "p99_ms"])]
    assert paging.posts[1][2]["commonAnnotations"]["outcome"] == "recovered"


def test_an_incident_that_times_out_says_so_though_its_keys_clock_is_ahead(site, paging):
    site.create(site.output)
    with webhook() as hook:
        flags = "--alertmanager", paging.alertmanager, "--webhook", hook.url
        alerter = Alerter(site, *flags, "--incident-timeout=20s")
        alerter.wait_for_log("posting its incidents")
        write(site, [Script(now() + 9000 * HOUR).goes_off("a", 0)])
        alerter.wait_for(lambda: len(hook.posts) == len(paging.posts) == 2, "both ends")
    assert [body["outcome"] for *_, body in hook.posts] == [None, "timed_out"]
    assert paging.posts[1][2]["commonAnnotations"]["outcome"] == "timed_out"


def receiver_of(paging, watches=lambda _: True):
    address = Address("--alertmanager", paging.alertmanager, AlertConfig(), "/api/v2/alerts")
    return Alertmanager(address, "changes", watches)


def tell(receiver, events, moment):
    fold = new_fold()
    fold.take(map(live, events))
    receiver.tell(NoticeBoard("changes").notices(fold, moment), moment)


@pytest.mark.parametrize("ahead", [250, 30_000])
def test_an_alert_resolves_though_our_clock_is_ahead(paging, ahead):
    receiver, script = receiver_of(paging), Script(now() + ahead - 100_000, row=1000)
    script.goes_off("a", 0)
    tell(receiver, script.events, now() + ahead)
    assert len(paging.firing()) == 1
    script.comes_back("a", 110)
    tell(receiver, script.events, now() + ahead)
    assert paging.firing() == []


def test_alerts_under_old_labels_are_resolved_and_those_of_others_are_not(paging):
    def old(**labels):
        """As the last release posted it."""
        labels = {"alertname": "GsrIncident", "topic": "changes", "incident": "0ld"} | labels
        span = {"startsAt": times.to_text(now() - HOUR), "endsAt": times.to_text(now() + HOUR)}
        return {"labels": labels, "annotations": {"summary": "moved"}} | span

    def firing_keys():
        return sorted(alert["labels"]["key"] for alert in paging.firing())

    body = json.dumps([old(key="old"), old(key="theirs"), old(key="elsewhere", topic="other")])
    url, headers = f"{paging.alertmanager}/api/v2/alerts", {"Content-Type": "application/json"}
    urllib.request.urlopen(urllib.request.Request(url, body.encode(), headers)).close()
    script = Script(now() - HOUR)
    tell(receiver_of(paging, lambda _: False), [script.goes_off("peer", 0)], now())

    ours, events = receiver_of(paging, lambda key: key != b"theirs"), [script.goes_off("new", 0)]
    tell(ours, events, now())
    assert firing_keys() == ["elsewhere", "new", "peer", "theirs"]
    tell(ours, events, now() + MINUTE + 1000)  # By then the peer would have repeated its alert.
    wait_until(lambda: firing_keys() == ["elsewhere", "new", "theirs"], "the peer's end", 10)


def test_it_waits_for_its_topic_outlasts_odd_events_and_warns_of_a_rule(site, tmp_path):
    script, config = Script(now() - HOUR), tmp_path / "gsr.toml"
    config.write_text('[[channels]]\nnames = ["p99_ms", "p95_ms"]\ndirection = "up"')
    huge = script.goes_off("huge", 0, severity=1e160)
    script.goes_off("faster", 0, "p99_ms", span=(100, 50))
    script.goes_off("other", 0, "disk")
    script.comes_back("other", 10, "disk")
    script.events[-1] = replace(script.events[-1], closes=huge.id)
    with webhook() as hook:
        alerter = Alerter(site, "--webhook", hook.url, "--config", config)
        alerter.wait_for_log("posting its incidents")
        assert "waiting for the topic" in alerter.get("/health")[1]
        assert site.output not in site.admin.list_topics().topics
        site.create(site.output)
        write(site, script.events)
        alerter.wait_for_log("matches nothing with 'p95_ms'")
        alerter.wait_for(lambda: len(hook.posts) == 2, "the posts")
        assert [(*body["keys"], body["status"]) for *_, body in hook.posts] == [
            *(("huge", "firing"), ("other", "resolved"))
        ]
        assert (alerter.get("/health")[0], "'p99_ms'" in alerter.stderr) == (200, False)


def test_a_thread_that_dies_ends_the_process_with_an_error(site):
    faulty = "import dataflows.alert.webhook as w, runpy; w.Webhook.tell = None; "
    faulty += "runpy.run_module('dataflows', run_name='__main__')"
    program = [sys.executable, "-c", faulty]
    site.create(site.output)
    with webhook() as hook:
        alerter = Alerter(site, "--webhook", hook.url, program=program).ended()
    assert alerter.returncode == 1
    assert "the thread 'webhook' has died of TypeError" in alerter.stderr
