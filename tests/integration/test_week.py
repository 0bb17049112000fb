"""The calendar's own rows, through real crashes, stops and changes in the number of processes."""

import json

import pytest

from dataflows.engine.recovery_db import read_snapshots
from dataflows.pipeline.flow import WEEK_STEP
from tests.support import long_export
from tests.support.office import ROWS_A_DAY, SHUT_DAY, office
from tests.support.site import events_of, gsr

KEYS = 6


def send(site, first_day, last_day):
    offices = [office(seed=seed) for seed in range(KEYS)]
    site.send(
        (f"office-{key}", json.dumps(rows[i]), {"timestamp": stamps[i]})
        for i in range(int(first_day * ROWS_A_DAY), int(last_day * ROWS_A_DAY))
        for key, (stamps, rows) in enumerate(offices)
    )


def stored_weeks(site):
    return dict(read_snapshots(site.state / "recovery", WEEK_STEP))


def test_a_week_that_is_stored_apart_outlives_crashes_and_stops(site):
    def feed_and_snapshot(job, first_day, last_day):
        send(site, first_day, last_day)
        job.catch_up()
        job.wait_for_a_snapshot()

    job = site.start("--snapshot-interval", "0.2", "--processes", 2)
    feed_and_snapshot(job, 0, 20)
    feed_and_snapshot(job, 20, 20.25)
    weeks = stored_weeks(site)
    assert len(weeks) == KEYS
    job.stop()

    site.run_through()  # No key has a record, so none is unpacked.
    job, weeks = site.start("--snapshot-interval", "0.2"), stored_weeks(site)
    feed_and_snapshot(job, 20.25, 20.5)
    assert stored_weeks(site) == weeks
    job.kill()

    send(site, 20.5, SHUT_DAY + 1)
    assert "damaged" not in site.run_through("--processes", 2).stderr
    events = site.events()
    assert len({event["key"] for event in events if event["pattern"] == "untimely"}) == KEYS
    assert events == site.replay()


@pytest.mark.parametrize(
    "flags", [(), ("--every", "10m", "--silent-after", "2h", "--key-expiry", "2d")], ids=str
)
def test_the_live_job_gives_the_events_of_a_replayed_export_of_weeks(make_site, flags):
    site, flags = make_site(partitions=2), ("--key-field", "host", *flags)
    export = long_export.as_csv(long_export.readings())
    replayed = events_of(gsr("replay", "-", *flags, stdin=export))
    messages = long_export.as_messages(long_export.by_time())
    job = site.start(*flags, "--snapshot-interval", "0.2s")
    for part in long_export.in_parts(messages, 4):
        site.send(part)
        job.catch_up()
    job.stop()
    assert long_export.without_offsets(site.events()) == long_export.without_offsets(replayed) != []
