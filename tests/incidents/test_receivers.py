"""What Alertmanager and a webhook are told, and what happens when they do not take it."""

import base64
import itertools
import socket
import ssl
import time

import pytest

from connectors import times
from connectors.errors import UserError
from dataflows.alert.alertmanager import REPEAT, RESOLVED_FOR, Alertmanager
from dataflows.alert.channel_alerts import MOST_ALERTS
from dataflows.alert.notices import NoticeBoard
from dataflows.alert.posting import Address, PostError
from dataflows.alert.webhook import Webhook
from dataflows.config import AlertConfig
from dataflows.incidents.settings import PUBLISH_DELAY
from tests.support.broker import self_signed
from tests.support.monitoring import webhook
from tests.support.scripted import HOUR, MINUTE, START, Script, live, new_fold

NOW = START + HOUR


@pytest.fixture
def script():
    return Script()


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


def notices(events, now=NOW, **settings):
    fold = new_fold(**settings)
    fold.take(map(live, events))
    return NoticeBoard("changes").notices(fold, now)


def firing(notice):
    return [(labels["channel"], labels["direction"]) for labels, end in notice.alerts if not end]


def address(url, **settings):
    return Address("--webhook", url, AlertConfig(**settings))


def test_each_move_that_would_have_opened_it_alone_has_an_alert_for_as_long_as_it_is_off(script):
    spans, shares = [(9, 5), (1, 9), (5, 6)], [0.98, 0.0199, 0.0001]
    for key in "abc":
        script.goes_off(key, 0, "mem_mb errors cpu", 20, spans, shares)
    rules = [{"names": "errors", "labels": {"severity": "page"}}]
    (notice,) = notices(script.events, channels=rules)
    assert firing(notice) == [("mem_mb", "down"), ("errors", "up")]
    assert [(each["incident"], each.get("severity")) for each, _ in notice.alerts] == [
        *((notice.id, None), (notice.id, "page"))
    ]
    assert firing(notices(script.events[:2])[0]) == [("mem_mb", "down")]

    for key in "abc":
        script.comes_back(key, 20, "errors")
    assert firing(notices(script.events)[0]) == [("mem_mb", "down")]


def test_the_leading_alert_stands_for_the_moves_without_one_and_for_no_other(script):
    script.goes_off("a", 0, "rps cpu disk", 20, shares=[0.6, 0.39, 0.01])
    script.comes_back("a", 10, "rps")
    assert firing(notices(script.events)[0]) == [("rps", "up"), ("cpu", "up")]
    script.comes_back("a", 20, "disk")
    assert firing(notices(script.events)[0]) == [("cpu", "up")]


def test_an_incident_has_few_alerts_and_a_later_move_displaces_none(script):
    for i in range(20):
        script.goes_off(f"h{i}", i, f"cpu c{i}", 20 + i, shares=[0.9, 0.1])
    (early,), (late,) = notices(script.events[:MOST_ALERTS]), notices(script.events)
    assert (len(late.alerts), late.alerts) == (MOST_ALERTS, early.alerts)


def test_an_earlier_event_that_is_written_late_changes_neither_id_nor_labels(script):
    fold, board = new_fold(), NoticeBoard("changes")
    fold.take([first := live(script.goes_off("b", 1))])
    assert board.notices(fold, first.written + PUBLISH_DELAY - 1) == []
    (before,) = board.notices(fold, first.written + PUBLISH_DELAY)
    fold.take([live(script.goes_off("a", 0, "disk cpu", shares=[0.1, 0.9]), lag=2 * MINUTE)])
    (after,) = board.notices(fold, NOW)
    assert (after.alerts, after.incident["keys"]) == (before.alerts, ["a", "b"])


def test_users_text_stays_text(script, hook):
    script.goes_off('<!channel>"\n&', 0, "c\x1b[0m")
    Webhook(address(hook.url)).tell(notices(script.events), NOW)
    ((*_, body),) = hook.posts
    assert (body["labels"]["key"], body["labels"]["channel"]) == ('<!channel>"\\n&', "c\\x1b[0m")
    assert body["text"] == 'Firing: &lt;!channel&gt;"\\n&amp;: moved'


class TestAlertmanager:
    @pytest.fixture
    def tell(self, hook):
        """Returns the alerts that were posted."""
        receiver = Alertmanager(address(hook.url), "changes", lambda _: True)

        def tell(events, now):
            hook.posts.clear()
            receiver.tell(notices(events, now), now)
            return [alert for *_, body in hook.posts for alert in body]

        return tell

    def test_a_resolved_alert_is_repeated_for_five_minutes_with_its_outcome(self, script, tell):
        script.goes_off("a", 0)
        (alert,) = tell(script.events, NOW)
        assert (alert["startsAt"], "outcome" in alert["annotations"]) == (times.to_text(NOW), False)
        assert tell(script.events, NOW + 1000) == []

        script.comes_back("a", 50)
        moments = range(NOW + REPEAT, NOW + 2 * RESOLVED_FOR, REPEAT)
        posted = [alert for now in moments for alert in tell(script.events, now)]
        assert [(each["endsAt"], each["annotations"]["outcome"]) for each in posted] == [
            (script.text(50), "recovered")
        ] * (RESOLVED_FOR // REPEAT)

    def test_an_alert_that_is_no_more_is_resolved_under_its_own_labels(self, script, tell):
        (old,) = tell([script.goes_off("a", 0)], NOW)
        new, withdrawn = tell([script.goes_off("b", 0)], NOW + 1000)
        assert (new["labels"]["key"], withdrawn["labels"]) == ("b", old["labels"])
        assert withdrawn["endsAt"] < times.to_text(NOW)


class TestWebhook:
    def test_it_hears_of_each_turn_once_and_of_the_outcome(self, script, hook):
        receiver = Webhook(address(hook.url))
        script.goes_off("a", 0)
        script.goes_off("b", 1, "disk")
        receiver.tell(notices(script.events), NOW)
        script.comes_back("a", 30)
        for now in (NOW, NOW, START + 12 * HOUR + 10 * MINUTE, START + 20 * HOUR):
            receiver.tell(notices(script.events, now), now)
        assert [
            (*body["keys"], body["status"], body["outcome"], body["text"].partition(":")[0])
            for *_, body in hook.posts
        ] == [
            ("a", "firing", None, "Firing"),
            ("b", "firing", None, "Firing"),
            ("a", "resolved", "recovered", "Recovered"),
            ("b", "resolved", "timed_out", "Timed out"),
        ]

    @pytest.mark.parametrize("refusal", [400, 413, 500, 503])
    def test_one_that_it_refuses_blocks_no_other_and_is_tried_again(self, script, hook, refusal):
        receiver = Webhook(address(hook.url))
        hook.status = lambda body: refusal if body["keys"] == ["a"] else 200
        script.goes_off("a", 0)
        with pytest.raises(PostError, match=str(refusal)):
            receiver.tell(notices(script.events), NOW)
        script.goes_off("b", 1, "disk")
        receiver.tell(notices(script.events), NOW + MINUTE)
        hook.status = lambda _: 200
        receiver.tell(notices(script.events), NOW + 2 * MINUTE)
        assert [body["keys"] for *_, body in hook.posts] == [["b"], ["a"]]
        assert receiver.failures == 2

    def test_nothing_is_posted_while_retry_after_asks_to_wait(self, script, hook):
        receiver, tries = Webhook(address(hook.url)), []

        def status(_):
            tries.append(time.monotonic())
            return (429, {"Retry-After": "1"}) if len(tries) <= 3 else 200

        hook.status = status
        script.goes_off("a", 0)
        script.goes_off("b", 1, "disk")
        with pytest.raises(PostError, match="429"):
            receiver.tell(notices(script.events), NOW)
        receiver.tell(notices(script.events), NOW + MINUTE)
        assert min(later - each for each, later in itertools.pairwise(tries[:4])) >= 1
        assert sorted(body["keys"] for *_, body in hook.posts) == [["a"], ["b"]]


class TestAddress:
    def test_https_checks_the_server_and_shows_a_certificate_and_a_token(self, tmp_path):
        (pem := tmp_path / "both.pem").write_text("".join(self_signed()))
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem)
        tls.load_cert_chain(pem)
        tls.verify_mode = ssl.CERT_REQUIRED
        config = AlertConfig(alert_ca_file=pem, alert_cert_file=pem, alert_token="hush")
        with webhook(tls) as hook:
            with pytest.raises(PostError, match="certificate"):
                address(hook.url).post([])
            Address("--alertmanager", f"{hook.url}/am/", config, "/api/v2/alerts").post([])
        assert hook.posts == [("/am/api/v2/alerts", "Bearer hush", [])]

    def test_a_login_is_sent_as_utf_8_and_the_query_is_kept(self, hook):
        address(hook.url.replace("//", "//me:%E2%82%AC%40@") + "/in?key=a%2Fb").post({})
        login = base64.b64encode("me:€@".encode()).decode()
        assert hook.posts == [("/in?key=a%2Fb", f"Basic {login}", {})]

    @pytest.mark.parametrize(
        "answer", [(307, {"Location": "/hush"}), (429, {"Retry-After": "hush"}), 404]
    )
    def test_an_odd_answer_is_an_error_that_quotes_no_secret(self, hook, answer):
        hook.status = lambda _: answer
        with pytest.raises(PostError, match="it answers") as caught:
            address(f"{hook.url}/hush").post({})
        assert "hush" not in str(caught.value)

    def test_a_closed_port_is_named_as_such(self, caplog):
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            with pytest.raises(PostError, match=r"^Connection refused$"):
                address(f"http://127.0.0.1:{closed.getsockname()[1]}/hush").post({})
        assert "hush" not in caplog.text

    @pytest.mark.parametrize(
        "url",
        [
            *("hush", "ftp://me:hush@host", "http://host:hush", "http://h/hush x"),
            *("http://alerts..example/hush", f"http://{'a' * 64}.example/hush", "http://[hush"),
        ],
    )
    def test_a_wrong_url_is_refused_without_being_repeated(self, url):
        with pytest.raises(UserError, match="--webhook") as caught:
            address(url)
        assert "hush" not in str(caught.value)
