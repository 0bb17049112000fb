"""The fold from events to incidents, and what receivers are told of them."""

import ssl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.paging import pages
from connectors import times
from connectors.errors import UserError
from connectors.events import Event, MovedChannel, Place
from dataflows.alert.notices import SETTLING, notices_of
from dataflows.alert.posting import Address, PostError
from dataflows.alert.receivers import Alertmanager, Webhook
from dataflows.config import AlertConfig
from dataflows.incidents.fold import incidents_of
from dataflows.incidents.incident import Grouping, Member
from tests.support.broker import self_signed
from tests.support.monitoring import webhook

NOW, MINUTE, HOUR = 1_773_446_400_000, 60_000, 3_600_000
GROUPING = Grouping(4, 12 * HOUR)


def change(key, minute, moves="cpu", severity=10, written=0, span=(0, 10), **more):
    def place(row):
        return Place(row, None, None, times.to_text(NOW + row * MINUTE))

    channels = [MovedChannel(name, 1 / len(moves.split()), *span) for name in moves.split()]
    fields = {"pattern": "recovered" if "closes" in more else "step", "raised_by": "steps"} | more
    where = key.encode(), "mean", place(minute + 4), place(minute), 20, 1, 1, channels
    event = Event(f"{key}@{minute}", *where, severity=severity, summary="moved", **fields)
    return Member(event, written)


def back(key, minute, since):
    return change(key, minute, span=(10, 0), closes=f"{key}@{since}")


def told(members, minute=10**4, labels=lambda _: {}):
    found = incidents_of(members, GROUPING, labels)
    return [each.described(NOW + minute * MINUTE, 40) for each in found]


def notices(members, at):
    return notices_of(incidents_of(members, GROUPING, lambda _: {}), at, "changes", "")


@pytest.mark.long
def test_the_fleets_faults_are_one_incident_each_and_little_else_is():
    found = pages(0)
    assert set(found.faults.values()) == {1}
    assert (max(found.deploys) <= 1, found.others <= 3) == (True, True)
    assert (len(found.outage["keys"]) >= 38, found.outage_overrun <= 25) == (True, True)


def test_what_begins_together_or_rolls_is_one_and_other_channels_are_another():
    outage = [change(f"h{i}", 0, "p99_ms errors") for i in range(38)]
    rolling = [change(f"r{i}", 20 * i, "mem", span=(10, 0)) for i in range(5)]
    assert sorted(
        each["summary"] for each in told([*outage, *rolling, change("x", 0), change("y", 90)])
    ) == [
        "mem fell on 5 of 40 keys",
        "p99_ms and errors rose on 38 of 40 keys",
        "x: moved",
        "y: moved",
    ]


def test_it_ends_when_its_keys_have_recovered_or_as_the_new_normal():
    members = [change("a", 0), change("b", 0), back("a", 25, 0)]
    assert told(members, 100)[0]["ended"] is None
    assert told(members)[0]["ended"] == times.to_text(NOW + 4 * MINUTE + 12 * HOUR)
    assert told([*members, back("b", 30, 0)], 35)[0]["ended"] == times.to_text(NOW + 30 * MINUTE)


def test_one_key_of_many_that_never_tells_its_return_keeps_nothing_open():
    members = [change(f"h{i}", 0) for i in range(40)] + [back(f"h{i}", 25, 0) for i in range(39)]
    assert told(members, 50)[0]["ended"] == times.to_text(NOW + 40 * MINUTE)


def test_the_steps_of_a_leak_and_its_end_are_one_incident():
    spans = {0: (0, 10), 300: (15, 25), 600: (30, 0)}
    (leak,) = told([change("a", minute, span=span) for minute, span in spans.items()])
    assert (len(leak["events"]), leak["ended"]) == (3, times.to_text(NOW + 600 * MINUTE))


def test_an_old_change_of_the_fleet_does_not_swallow_a_new_fault():
    assert (
        len(told([*(change(f"h{i}", 0) for i in range(9)), change("h1", 200, span=(10, 30))])) == 2
    )


@pytest.mark.parametrize(
    ("keys", "options", "opens"),
    [
        (1, {"severity": 2}, False),
        (5, {"severity": 2}, True),
        (1, {"severity": 6, "lasted": 3}, False),
        (9, {"seen_before": 3}, False),
    ],
    ids=["slight", "slight on many", "a burst", "routine"],
)
def test_what_opens_one(keys, options, opens):
    assert bool(told([change(f"h{i}", 0, **options) for i in range(keys)])) == opens


def test_keys_with_other_labels_get_an_incident_of_their_own():
    found = told(
        [change(key, 0) for key in ("a1", "a2", "b1")], labels=lambda k: {"team": chr(k[0])}
    )
    assert [(each["labels"], each["keys"]) for each in found] == [
        ({"team": "a"}, ["a1", "a2"]),
        ({"team": "b"}, ["b1"]),
    ]


@given(st.randoms(use_true_random=False))
def test_the_order_of_reading_and_repeats_change_nothing(random):
    begun = [(f"h{i}", random.randrange(200), random.choice(["a", "b", "a b"])) for i in range(20)]
    members = [change(*each) for each in begun] + [back(k, m + 50, m) for k, m, _ in begun[:15]]
    assert told(random.sample(members * 2, 2 * len(members))) == told(members)


def test_an_earlier_event_that_is_written_late_changes_neither_id_nor_labels():
    at = NOW + 10 * MINUTE
    members = [change("b", 1, written=at), change("a", 0, "cpu disk", written=at + MINUTE)]
    assert notices(members[:1], at + SETTLING - 1) == []
    (first,), (later,) = notices(members[:1], at + SETTLING), notices(members, at + 2 * MINUTE)
    assert (later.labels, later.incident["keys"]) == (first.labels, ["a", "b"])


def test_users_text_stays_text_and_an_event_reads_back_as_it_was_written():
    member = change('a"\n{{x}}', 0, "c\x1b[0m")
    (notice,) = notices([member], NOW + HOUR)
    assert (notice.labels["key"], notice.labels["channel"]) == ('a"\\n{{x}}', "c\\x1b[0m")
    assert Event.from_json(member.event.to_json()) == member.event


def test_a_webhook_hears_of_each_turn_once_and_a_refusal_blocks_no_other():
    members = [change("a", 0), change("b", 0, "disk")]
    with webhook() as hook:
        receiver = Webhook(Address("--webhook", hook.url, AlertConfig()))
        for refusal in (503, 400):
            hook.status = lambda body, refusal=refusal: refusal if body["keys"] == ["a"] else 200
            with pytest.raises(PostError, match=str(refusal)):
                receiver.tell(notices(members, NOW + HOUR))
        hook.status = lambda _: 200
        for more in ([], [], [back("a", 30, 0)], [back("a", 30, 0)]):
            receiver.tell(notices(members + more, NOW + HOUR))
    assert [(*body["keys"], body["status"]) for *_, body in hook.posts] == [
        ("b", "firing"),
        ("a", "firing"),
        ("a", "resolved"),
    ]


def test_https_checks_the_server_and_shows_a_certificate_and_a_token(tmp_path):
    (pem := tmp_path / "both.pem").write_text("".join(self_signed()))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem)
    tls.load_cert_chain(pem)
    tls.verify_mode = ssl.CERT_REQUIRED
    config = AlertConfig(alert_ca_file=pem, alert_cert_file=pem, alert_token="hush")
    with webhook(tls) as hook:
        with pytest.raises(PostError, match="certificate"):
            Address("--webhook", hook.url, AlertConfig()).post([])
        Alertmanager(Address("--alertmanager", f"{hook.url}/am/", config, "/api/v2/alerts")).tell(
            []
        )
    assert hook.posts == [("/am/api/v2/alerts", "Bearer hush", [])]


@pytest.mark.parametrize(
    "url", ["hush", "ftp://me:hush@host", "http://host:hush", "http://h/hush x"]
)
def test_a_wrong_url_is_refused_without_being_repeated(url):
    with pytest.raises(UserError, match="--webhook") as caught:
        Address("--webhook", url, AlertConfig())
    assert "hush" not in str(caught.value)
