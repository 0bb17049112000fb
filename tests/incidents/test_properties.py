"""What must hold of the fold for any events, in any order, at any moment."""

import json
import random
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.events import Event
from dataflows.alert import alertmanager, webhook
from dataflows.alert.notices import NoticeBoard
from dataflows.incidents.settings import PUBLISH_DELAY
from dataflows.incidents.timed_event import TimedEvent
from tests.support.scripted import DELAY, MINUTE, START, Script, live, new_fold

SEEDS = st.integers(0, 2**32)
RULES = [
    {"names": "a", "direction": "up", "min_change": "120%"},
    {"names": "b", "keys": "h1", "labels": {"team": "x"}},
    {"names": "c", "direction": "none"},
]


def generated(rng, names="abc", severities=(30,)):
    """Faults that overlap, repeat, grow, and end channel by channel.

    Also returns the truth: each stretch in which a channel was off, as (key, first row, last row).
    """
    script, truth = Script(), []
    outages = [(rng.randrange(400), rng.sample(names, rng.randint(1, 2))) for _ in range(6)]
    for key in (f"h{i}" for i in range(rng.randint(1, 8))):
        starts = {row + rng.randrange(12): some for row, some in outages if rng.random() < 0.6}
        off_since, back_at = {}, {}
        for row in range(600):
            for name in [name for name, at in back_at.items() if at == row]:
                script.comes_back(key, row, name)
                truth.append((key, off_since.pop(name), back_at.pop(name)))
            if some := starts.get(row):
                span = 10, rng.choice([0, 20, 30, 30])
                script.goes_off(key, row, " ".join(some), rng.choice(severities), span)
                for name in some:
                    off_since.setdefault(name, row)
                    back_at[name] = row + rng.choice([2, 5, 20, 90])
    return script, truth


def with_lags(rng, events, most):
    """In the order of writing. Each key is behind by its own lag, as its partition would be."""
    lags = defaultdict(lambda: rng.choice([0, 0, 300, rng.randrange(most + 1)]))
    return sorted((live(each, lags[each.key]) for each in events), key=lambda each: each.written)


def all_that_is_said(fold, now):
    notices = NoticeBoard("changes").notices(fold, now)
    return [fold.describe(incident, now) for incident in fold.incidents], notices


@given(SEEDS)
def test_any_order_and_any_batches_give_what_a_fold_from_scratch_gives(seed):
    rng = random.Random(seed)
    script, _ = generated(rng, severities=(1, 3, 10))
    events = rng.choice([script.events, script.without_off()])
    events = with_lags(rng, [each for each in events if rng.random() < 0.95], 60 * MINUTE)
    settings = {"channels": rng.choice([[], RULES]), "incident_timeout": rng.choice(["1h", "12h"])}
    waiting = rng.choice([events, rng.sample(events * 2, 2 * len(events))])

    fold, read = new_fold(**settings), 0
    while read < len(waiting):
        count = rng.choice([1, 1, 2, 20])
        fold.take(waiting[read : read + count])
        read += count
        if rng.random() < 0.1 or read >= len(waiting):
            scratch, now = new_fold(**settings), START + rng.randrange(700) * MINUTE
            scratch.take(sorted(waiting[:read], key=lambda each: each.order))
            assert all_that_is_said(fold, now) == all_that_is_said(scratch, now)


@given(SEEDS)
def test_the_keys_in_open_incidents_are_exactly_those_that_are_off(seed):
    script, truth = generated(random.Random(seed))
    fold, by_time = new_fold(), defaultdict(list)
    for timed in map(TimedEvent.of, script.events):
        by_time[timed.seen].append(timed)
    for now in sorted(by_time):
        fold.take(by_time[now])
        row = (now - START) // MINUTE - DELAY
        found = [fold.describe(incident, now) for incident in fold.incidents]
        assert {key for each in found for key in each["off"]} == {
            key for key, first, last in truth if first <= row < last
        }
        assert all(bool(each["off"]) == (each["outcome"] is None) for each in found)
    assert all(fold.describe(each, START)["outcome"] == "recovered" for each in fold.incidents)


@pytest.mark.parametrize("most_lag", [0, 20 * MINUTE], ids=["on time", "late partitions"])
@given(SEEDS)
def test_what_has_been_published_stays_true(most_lag, seed):
    """An ended incident never opens again under its id, and an alert keeps its labels."""
    rng = random.Random(seed)
    waiting = with_lags(rng, generated(rng, severities=(3, 30))[0].events, most_lag)
    moments = {each.written + wait for each in waiting for wait in (0, PUBLISH_DELAY + 500)}
    fold, board = new_fold(incident_timeout=rng.choice(["30m", "12h"])), NoticeBoard("changes")
    ended, labels_of = set(), {}
    for now in sorted(moments):
        fold.take(each for each in waiting if each.written == now)
        for notice in board.notices(fold, now):
            assert not (notice.is_open and notice.id in ended)
            assert notice.is_open == any(alert.end is None for alert in notice.alerts)
            if not notice.is_open:
                ended.add(notice.id)
            for labels, _ in notice.alerts:
                subject = notice.id, labels["channel"], labels["direction"]
                assert labels_of.setdefault(subject, labels) == labels


ODD_NUMBERS = st.sampled_from([0, -1, 5e-324, 1e160, 1.7e308, -1.7e308, 2**70])
ODD_TEXTS = st.sampled_from(["", "*", "h0", "a", "silent", "settled", "\x00", "<!channel>"])
ODD_TIMES = st.sampled_from([None, "", "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "soon"])


@given(SEEDS, st.data())
def test_no_event_that_can_be_read_stops_the_fold_or_its_messages(seed, data):
    rng = random.Random(seed)
    bodies = [json.loads(event.to_json()) for event in generated(rng)[0].events][:30]
    ids = st.sampled_from([body["id"] for body in bodies] or [""])
    places = st.fixed_dictionaries(
        {"index": st.sampled_from([0, -5, 2**63, 10**30]), "timestamp": ODD_TIMES}
    ).map(lambda place: place | {"partition": None, "offset": None})
    channel = dict.fromkeys(("share", "before", "after"), ODD_NUMBERS) | {"name": ODD_TEXTS}
    odd = {"severity": ODD_NUMBERS, "closes": ids, "id": ids, "change": places, "detected": places}
    odd |= dict.fromkeys(("key", "kind", "pattern", "summary"), ODD_TEXTS)
    odd |= dict.fromkeys(("lasted", "off_count", "seen_before"), st.integers(-5, 2**70))
    odd |= {"off": st.none() | st.lists(ODD_TEXTS, max_size=3)}
    odd |= {"channels": st.lists(st.fixed_dictionaries(channel), max_size=3)}
    for body in rng.sample(bodies, len(bodies) // 3):
        for field in rng.sample(sorted(odd), rng.choice([1, 1, 4])):
            body[field] = data.draw(odd[field])

    fold, now = new_fold(channels=rng.choice([[], RULES])), START + 300 * MINUTE
    for body in bodies:
        try:
            timed = TimedEvent.of(Event.from_json(json.dumps(body).encode()), now - MINUTE)
        except ValueError:
            continue
        fold.take([timed])
    incidents, notices = all_that_is_said(fold, now)
    alerts = [each.as_json(now) for notice in notices for each in alertmanager.alerts_in(notice)]
    json.dumps([incidents, alerts, [*map(webhook.body_of, notices)]], allow_nan=False)
    assert all(alert["startsAt"] <= alert["endsAt"] for alert in alerts)
