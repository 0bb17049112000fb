"""From records in Kafka to an alert in a real Alertmanager, and to its end."""

import json
import time
import urllib.request

import numpy as np
import pytest
from confluent_kafka import TopicPartition

from tests.support.broker import free_port
from tests.support.browsing import chromium, drawn, new_page, plot
from tests.support.monitoring import Alerter, alertmanager, webhook
from tests.support.site import events_of, gsr

HOSTS, ROWS = 12, 900


VALUES = np.random.default_rng(0).standard_normal((ROWS, HOSTS, 3)).round(3)
VALUES[500:700, :, :2] += 9


def records(start, end, first):
    """Latency and errors are up on every host from row 500 to 700. `first` is row 0's time."""
    for t in range(start, end):
        for host, row in enumerate(VALUES[t].tolist()):
            fields = dict(zip(("p99_ms", "errors", "rps"), row, strict=True))
            yield f"web-{host:02}", json.dumps(fields | {"ts": first + 1000 * t})


def test_a_fault_on_many_keys_is_one_incident_that_outlasts_a_kill_and_resolves(site, tmp_path):
    first, ports = round(1000 * (time.time() - ROWS)), (free_port(), free_port())
    (tmp_path / "gsr.toml").write_text('[[rules]]\nkeys = "web-*"\nlabels = {team = "shop"}')
    job = site.start()
    site.send(records(0, 600, first))
    job.catch_up()
    with alertmanager(tmp_path, ports[0]) as firing, webhook() as hook:
        flags = ["--config", tmp_path / "gsr.toml", "--webhook", f"{hook.url}/hush-1?key=hush-2"]
        flags += [f"--alertmanager=http://me:hush-3@127.0.0.1:{port}" for port in ports]
        alerter = Alerter(site, *flags)
        alert, other = alerter.wait_for(firing, "the alerts")
        assert {each["labels"]["channel"] for each in (alert, other)} == {"p99_ms", "errors"}
        assert sorted(alert["annotations"]["summary"].split()) == sorted(
            ["p99_ms", "and", "errors", "rose", "on", "12", "keys"]
        )
        wanted = {"team": "shop", "scope": "many", "pattern": "step", "direction": "up"}
        assert wanted.items() < alert["labels"].items()
        alerter.wait_for_log("cannot post to the Alertmanager")
        assert alerter.get("/health")[0] == 200
        assert "hush" not in alerter.stderr + alerter.get("/metrics")[1]
        alerter.kill()

        alerter = Alerter(site, *flags)
        with alertmanager(tmp_path, ports[1]) as firing_there:
            again = alerter.wait_for(firing_there, "the replica that was down")
            labels = [alert["labels"], other["labels"]]
            assert [each["labels"] for each in (*again, *firing())] == labels * 2
            assert alerter.metrics()["gsr_alert_open_incidents"] == 1
            alerter.kill()
            site.send(records(600, ROWS, first))
            job.catch_up()
            alerter = Alerter(site, *flags)
            alerter.wait_for(lambda: firing() == firing_there() == [], "the alert to resolve")
        alerter.wait_for(lambda: hook.posts[-1][2]["status"] == "resolved", "the webhook")
        alerter.stop()

    (backtested,) = events_of(gsr("replay", *site.flags(), "--incidents"))
    assert {body["id"] for *_, body in hook.posts} == {
        backtested["id"],
        alert["labels"]["incident"],
    }
    assert backtested["id"] == alert["labels"]["incident"]
    assert hook.posts[-1][2]["ended"] == backtested["ended"]


@pytest.mark.parametrize(
    "flags", [(), ("--every=1s", "--lateness=1s", "--key-field=host")], ids=["records", "intervals"]
)
def test_an_alert_links_to_its_records_until_they_have_expired(site, flags):
    sent = list(records(0, 640, 1000 * round(time.time() - 640)))
    if flags:  # With no Kafka key, each host's readings are in all partitions.
        sent = [
            (None, f'{{"host": "{key}", {value[1:]}', {"partition": i % 5 % 4})
            for i, (key, value) in enumerate(sent)
        ]
    site.send(sent)
    site.run_through(*flags)
    with webhook() as hook, chromium() as browser:
        alerter = Alerter(site, "--webhook", hook.url, *flags)
        ((*_, incident),) = alerter.wait_for(lambda: hook.posts, "a post")
        own = f"http://127.0.0.1:{alerter.port + 1}/"
        with new_page(browser, own) as page:
            page.goto(incident["url"])
            line, summary = plot(page, "closeup", "data[0]"), page.text_content("#summary")
            host, channel = int(summary[4:6]), int(summary[8:].startswith("errors"))
            assert line["y"] == pytest.approx(
                VALUES[340:, host, channel][: len(line["y"])], abs=1e-5
            )
            assert len(line["y"]) > 200
            assert incident["summary"] in page.text_content("#headline")

            ends = [TopicPartition(site.input, p, end) for p, end in site.ends(site.input).items()]
            for deleted in site.admin.delete_records(ends).values():
                deleted.result()
            page.reload()
            assert "expired" in drawn(page).text_content("#notice")
        with pytest.raises(OSError, match="403"):
            urllib.request.urlopen(urllib.request.Request(own, headers={"Host": "other.example"}))


def test_a_backlog_pages_for_nothing_that_has_ended_and_skips_what_is_no_event(site, tmp_path):
    site.send(records(0, ROWS, round(1000 * (time.time() - 3600))))
    site.run_through()
    site.input, first = site.output, site.input
    site.send([(b"key", b"[1]"), (b"key", None)])
    site.input = first
    with webhook() as hook:
        alerter = Alerter(site, "--webhook", hook.url)
        alerter.wait_for(lambda: hook.posts, "a post")
        assert [body["status"] for *_, body in hook.posts] == ["resolved"]
        assert alerter.metrics()["gsr_alert_unreadable_total"] == 2
