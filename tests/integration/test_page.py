"""The page of `gsr alert`, in a real browser and on a real broker."""

import json
import time

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from playwright.sync_api import expect

from connectors.events import Event
from dataflows.alert import sampling
from dataflows.alert.records import Records
from dataflows.config import AlertConfig
from dataflows.report.off_periods import leading_period, off_periods
from tests.support.broker import PASSWORD, USER, free_port, wait_until
from tests.support.browsing import chromium, drawn, new_page, plot, proxy, shapes_named
from tests.support.monitoring import Alerter, webhook

PATIENCE = 90_000


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


class Hosts:
    """A record a second from each, which ends now. Latency is up on the first `struck` of them."""

    def __init__(self, count, struck, rows, fault):
        self.values = np.random.default_rng(0).standard_normal((rows, count, 2)).round(3)
        self.values[slice(*fault), :struck, 0] += 30
        self.first = 1000 * round(time.time() - rows)

    def fields(self, start, end, hosts=None):
        for t in range(start, end):
            for host, (latency, load) in enumerate(self.values[t, :hosts].tolist()):
                yield (
                    f"web-{host:03}",
                    {"p99_ms": latency, "rps": load, "ts": self.first + 1000 * t},
                )

    def records(self, *span):
        return ((key, json.dumps(fields)) for key, fields in self.fields(*span))

    def row_of(self, x):
        return (int(np.datetime64(x, "ms").astype(int)) - self.first) // 1000


def link_from(alerter, hook):
    return alerter.wait_for(lambda: hook.posts, "a post")[0][2]


def test_an_open_tab_follows_a_long_incident_on_many_keys_to_its_end(site, browser):
    hosts = Hosts(count=60, struck=54, rows=4400, fault=(500, 4100))
    job = site.start()
    site.send(hosts.records(0, 4000))
    job.catch_up()
    with webhook() as hook:
        alerter = Alerter(site, "--webhook", hook.url)
        own = f"http://127.0.0.1:{alerter.port + 1}/"
        with new_page(browser, own, may_be_refused=True) as page:
            page.set_default_timeout(PATIENCE)
            notice = link_from(alerter, hook)
            page.goto(notice["url"])
            (off,) = shapes_named(page, "off")
            assert [hosts.row_of(off["x0"]), hosts.row_of(off["x1"])] == [500, 3999]
            assert page.text_content("#summary").startswith(notice["labels"]["key"])
            assert page.text_content("#outcome") == "open"
            assert "p99_ms is still off at" in page.text_content("#extent")
            assert "As of" in page.text_content("#status")
            is_high = {
                (line["meta"]["key"], line["meta"]["isStruck"]): max(filter(None, line["y"])) > 20
                for line in plot(page, "keys-plot", "data")
            }
            assert is_high == {(f"web-{host:03}", host < 54): host < 54 for host in range(60)}

            page.fill("#find", "053")
            expect(page.locator("#summary")).to_contain_text("web-053", timeout=PATIENCE)
            site.send(hosts.records(4000, 4400))
            expect(page.locator("#outcome")).to_have_text("recovered", timeout=PATIENCE)
            assert "came back" in page.text_content("#incidents")
            expect(page.locator("#extent")).to_contain_text("The plot ends at", timeout=PATIENCE)
            (off,) = shapes_named(page, "off")
            assert hosts.row_of(off["x1"]) == 4100
            assert hosts.row_of(plot(page, "closeup", "layout.xaxis.range[1]")) > 4110

            job.stop()
            site.broker.stop()
            try:
                status = page.locator("#status")
                expect(status).to_contain_text("Kafka does not answer. This is", timeout=PATIENCE)
            finally:
                site.broker.start()
                site.broker.wait_until_ready()
            alerter.kill()
            expect(status).to_contain_text("gsr alert does not answer", timeout=PATIENCE)
            assert page.text_content("#outcome") == "recovered"


@pytest.mark.parametrize("every", [None, "1s"])
def test_a_busy_topic_is_sampled_up_to_the_present(site, monkeypatch, every):
    hosts = Hosts(count=8, struck=1, rows=6000, fault=(500, 6000))
    site.send(hosts.records(0, 6000))
    (alarm, *_) = (e for e in site.replay(*["--every", every] * bool(every)) if e["severity"] > 20)
    event = Event.from_json(json.dumps(alarm).encode())
    config = AlertConfig(brokers=site.broker.address, input_topic=[site.input], every=every)
    monkeypatch.setattr(sampling, "_RECORDS_A_BLOCK", 1000)
    monkeypatch.setattr(sampling, "_MOST_BLOCKS", 3)

    period = leading_period(event, off_periods([event])[event.id])
    records = Records(config, config.cluster(), event, period)
    rows, unread = records.of_event(["p99_ms"])
    drawn_rows = ((rows.time - hosts.first) // 1000).astype(int)
    assert rows.low[:, 0].tolist() == hosts.values[drawn_rows, 0, 0].tolist()
    assert {500, 5998} <= {*drawn_rows}
    holes = np.flatnonzero(np.diff(drawn_rows) > 1)
    assert unread == [rows.time[[i, i + 1]].tolist() for i in holes] != []
    assert "only" in " ".join(records.notices())


def test_orders_that_stop_are_zeros_in_the_job_in_a_replay_and_on_the_page(site):
    rng, first = np.random.default_rng(0), 1000 * round(time.time() - 800)
    site.send(
        (f"shop-{shop}", json.dumps({"orders": int(rng.poisson(90)), "ts": first + 1000 * t}))
        for t in range(800)
        for shop in range(8 if t < 600 else 7)
    )
    flags = "--every", "1s", "--lateness", "1s", "--sum", "orders"
    job = site.start(*flags)
    job.catch_up()
    (alarm,) = job.wait_for(site.events, "the event")
    assert (alarm["key"], alarm["change"]["index"], alarm["channels"][0]["after"]) == (
        "shop-7",
        600,
        0,
    )
    assert site.replay(*flags) == [alarm]

    event = Event.from_json(json.dumps(alarm).encode())
    config = AlertConfig(
        brokers=site.broker.address, input_topic=[site.input], every="1s", sum=["orders"]
    )
    period = leading_period(event, off_periods([event])[event.id])
    rows, _ = Records(config, config.cluster(), event, period).of_event(["orders"])
    assert (rows.low[:, 0] == 0).tolist() == (rows.first >= 600).tolist()
    assert rows.first[-1] > 790


def test_a_silence_is_a_gap_and_a_topic_made_anew_is_not_drawn(site, browser):
    hosts = Hosts(count=12, struck=0, rows=900, fault=(0, 0))
    site.send([*hosts.records(0, 600), *hosts.records(600, 900, 11)])
    site.run_through("--silent-after", "1m")
    with webhook() as hook:
        alerter = Alerter(site, "--webhook", hook.url)
        with new_page(browser, f"http://127.0.0.1:{alerter.port + 1}/") as page:
            page.goto(link_from(alerter, hook)["url"])
            (gap,) = shapes_named(page, "off")
            assert [hosts.row_of(gap["x0"]), hosts.row_of(gap["x1"])] == [599, 899]
            assert hosts.row_of(plot(page, "closeup", "data[0].x.at(-1)")) == 599

            site.admin.delete_topics([site.input])[site.input].result()
            wait_until(lambda: site.input not in site.admin.list_topics().topics, "the deletion")
            site.create(site.input)
            hosts.first += 3_600_000
            site.send(hosts.records(0, 900))
            page.reload()
            assert "made anew" in drawn(page).text_content("#notice")
            assert page.locator("#closeup svg").count() == 0


def test_behind_a_proxy_with_a_login_to_kafka_and_avro(site, browser, registry, tmp_path):
    types = {"p99_ms": "double", "rps": "double", "ts": "long"}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    schema = json.dumps({"type": "record", "name": "Reading", "fields": fields})
    serializer = AvroSerializer(SchemaRegistryClient(registry.settings), schema)
    context = SerializationContext(site.input, MessageField.VALUE)
    hosts = Hosts(count=3, struck=2, rows=700, fault=(500, 700))
    site.send((key, serializer(record, context)) for key, record in hosts.fields(0, 700))
    avro = "--format", "avro", "--schema-registry-url", registry.settings["url"]
    site.run_through(*avro)

    (tmp_path / "ca.pem").write_text(site.broker.certificate)
    login = {
        "GSR_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
        "GSR_KAFKA_SASL_MECHANISM": "PLAIN",
        "GSR_KAFKA_SASL_USERNAME": USER,
        "GSR_KAFKA_SASL_PASSWORD": PASSWORD,
        "GSR_KAFKA_SSL_CA_LOCATION": str(tmp_path / "ca.pem"),
    }
    port = free_port()
    url = f"http://localhost:{port}/tools/gsr"
    with webhook() as hook:
        flags = "--webhook", hook.url, "--brokers", site.broker.secure_address, "--page-url", url
        alerter = Alerter(site, *avro, *flags, env=login)
        link = link_from(alerter, hook)["url"]
        with proxy(port, alerter.port + 1, "/tools/gsr"), new_page(browser, url) as page:
            for address in (link, url):  # One may leave out the last slash.
                page.goto(address)
                line, host = plot(page, "closeup", "data[0]"), page.text_content("#summary")[4:7]
                rows = [*map(hosts.row_of, line["x"])]
                assert (rows[0] <= 340, rows[-1]) == (True, 699)
                assert line["y"] == pytest.approx(hosts.values[rows, int(host), 0], abs=1e-5)
                assert len(plot(page, "keys-plot", "data")) == 3
                assert PASSWORD not in page.content()
