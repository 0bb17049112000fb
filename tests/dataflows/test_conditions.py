"""What the pipeline adds to the conditions: names in `off`, ids, and what is written."""

import json
from importlib.resources import files

import numpy as np
import pytest
from msgspec.msgpack import decode

from connectors.events import Event
from dataflows.config import ReplayConfig, RunConfig
from dataflows.incidents.fold import Fold
from dataflows.incidents.settings import FoldSettings
from gsr_core import Settings
from tests.support.stored_faults import FAULT_STORED_AT, faulty
from tests.support.worker import Worker


def noise(count):
    return np.random.default_rng(2).standard_normal((count, 4))


def messages(rows, names=("cpu", "mem", "p99", "errors")):
    records = ({n: x for n, x in zip(names, row, strict=True) if not np.isnan(x)} for row in rows)
    return [json.dumps(record).encode() for record in records]


def fault_in_stages():
    rows = noise(2000)
    rows[1000:1600, 0] += 10
    rows[1000:1100, 2] += 10
    rows[1300:1600, 0] += 90
    return messages(rows)


def test_events_name_what_is_off_and_each_ending_has_an_id_of_its_own():
    events = Worker().feed(fault_in_stages()).events
    assert [(event.pattern, event.off, event.off_count) for event in events] == [
        ("step", ["cpu", "p99"], 2),
        ("eased", ["cpu"], 1),
        ("step", ["cpu"], 1),
        ("recovered", [], 0),
        ("recovered", [], 0),
    ]
    assert [event.closes for event in events] == [None, None, None, events[0].id, events[2].id]
    assert len({event.id for event in events}) == 5
    assert [Event.from_json(event.to_json()) for event in events] == events


@pytest.mark.parametrize(("least", "kept"), [(12, [0, 1, 2, 3, 4]), (50, [2, 4]), (500, [])])
def test_what_ends_an_event_is_written_exactly_if_that_was(least, kept):
    events = Worker().feed(fault_in_stages()).events
    assert Worker(min_severity=least).feed(fault_in_stages()).events == [events[i] for i in kept]


def test_an_event_that_was_written_is_closed_under_a_higher_min_severity_too():
    worker = Worker().feed(fault_in_stages()[:1050])
    worker.keys.min_severity = 500
    events = worker.feed(fault_in_stages()[1050:]).events
    assert [event.pattern for event in events] == ["step", "eased", "recovered"]


def test_an_event_whose_channel_is_dropped_is_closed_and_no_recovery():
    rows = noise(30_000)
    rows[1000:, 3] += 50
    rows[1100:, 3] = np.nan
    step, *others = Worker().feed(messages(rows)).events
    (closing,) = (event for event in others if event.closes == step.id)
    assert (closing.pattern, closing.off, closing.channels) == ("settled", [], [])


def test_a_silence_puts_the_whole_key_off_beside_its_channels():
    rows, worker = noise(1400), Worker(timing={"silent_after": 60_000})
    rows[1000:, 1] += 30
    for second, message in enumerate(messages(rows), 1):
        worker.feed([message], key=b"steady", stamps=[1000 * second])
        if not 1100 < second < 1300:
            worker.feed([message], key=b"pausing", stamps=[1000 * second])
        if second % 50 == 0:
            worker.fire_timers()
    events = [(e.pattern, e.off, e.off_count) for e in worker.events if e.key == b"pausing"]
    assert events == [("step", ["mem"], 1), ("silent", ["*", "mem"], 2), ("recovered", ["mem"], 1)]


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_key_closes_the_events_that_it_had_open_by_their_ids(version):
    sample = (files("tests.samples") / f"open-key-v{version}.bin").read_bytes()
    keys, ids = decode(sample, type=tuple[dict[str, bytes], list[str]])
    worker = Worker().load(keys, {}, offset=FAULT_STORED_AT)
    events = worker.feed(messages(faulty()[FAULT_STORED_AT:4500], "abcdef")).events
    assert [(event.pattern, event.closes, event.off) for event in events] == [
        ("recovered", ids[1], ["d"]),
        ("recovered", ids[0], []),
    ]


def test_permutation_calibration_keeps_no_conditions():
    settings = Settings(calibration="permutation", permutations=50, alpha=0.02)
    events = Worker(settings=settings).feed(fault_in_stages()).events
    assert {(event.off, event.off_count) for event in events} == {(None, None)}


def test_neither_easing_nor_settling_opens_an_incident_or_counts_as_its_recovery():
    rows = noise(4000)
    rows[1000:3500, 0] += 30
    rows[1000:1100, 2] += 30
    events = Worker().feed(messages(rows), stamps=60_000 * np.arange(1, 4001)).events
    assert [event.pattern for event in events] == ["step", "eased", "settled", "eased"]
    (incident,) = Fold.of(events, FoldSettings.of(ReplayConfig())).incidents
    assert incident.end(now=incident.deadline).outcome == "timed_out"


@pytest.mark.parametrize("kind", [RunConfig, ReplayConfig])
def test_settle_after_is_the_incident_timeout_unless_it_is_given(kind):
    assert kind().settings().settle_after == 43_200
    assert kind(incident_timeout="2h").settings().settle_after == 7200
    assert kind(incident_timeout="2h", settle_after="1d").settings().settle_after == 86_400
