"""`gsr run --history`: a job that has learned from files before it reads the topic."""

import pytest

from tests.support.fleet import essence, expected, fleet, interleaved
from tests.support.history import NAMES, send_named, write_history
from tests.support.site import assert_one_line_error, events_of, gsr


def after(streams, index):
    return [event for event in expected(streams) if event[1] >= index]


@pytest.mark.parametrize("flags", [[], ["--processes", "2"], ["--every", "10s"]], ids=str)
def test_it_goes_on_from_the_files_and_counts_shared_records_once(site, tmp_path, flags):
    streams = fleet(keys=4, count=1200)
    history = write_history(tmp_path / "past.csv", streams, 900)
    send_named(site, streams, 800, 1200)
    site.run_through(*history, *flags)
    assert essence(site.events()) == after(streams, 900)


def test_a_key_that_comes_after_a_crash_still_has_its_history_and_the_files_may_be_gone(
    site, tmp_path
):
    streams = fleet(keys=4, count=1200)
    early, late = (
        {key: streams[key] for key in keys} for keys in (["key-0", "key-1"], ["key-2", "key-3"])
    )
    history = write_history(tmp_path / "past.csv", streams, 900)
    send_named(site, early, 850, 1200)
    job = site.start(*history, "--snapshot-interval", "1s")
    job.catch_up()
    job.kill()
    (tmp_path / "past.csv").unlink()
    send_named(site, late, 850, 1200)
    assert "--history is not read" in site.run_through(*history).stderr
    assert essence(site.events()) == after(streams, 900)


def test_keys_and_channels_that_do_not_match_are_named(site, tmp_path):
    streams = fleet(keys=2)
    past = {"key-0": streams["key-0"], "elsewhere": streams["key-1"]}
    history = write_history(
        tmp_path / "past.csv", past, 450, [name.upper() + "x" for name in NAMES]
    )
    send_named(site, streams, 0, 1000)
    log = site.run_through(*history).stderr
    assert "'key-1' is not in --history, whose keys are like 'elsewhere', 'key-0'" in log
    assert "'key-0' has the channels c0, c1" in log
    assert "in --history C0x, C1x" in log
    assert (len(site.events()), site.dead_letters()) == (2, [])


def test_arrays_take_the_places_of_the_files_columns(site, tmp_path):
    streams = fleet(keys=1, count=1200)
    path = tmp_path / "key-0.csv"
    path.write_text(
        "\n".join([",".join(NAMES), *(",".join(map(str, r)) for r in streams["key-0"][:900])])
    )
    site.send(interleaved(streams, 900))
    log = site.run_through("--history", path).stderr
    assert "has unnamed values" in log
    assert "has no times" in log
    assert essence(site.events()) == after(streams, 900)


def test_a_missing_file_stops_a_new_job_and_leaves_it_new(site, tmp_path):
    assert_one_line_error(site.start("--history", tmp_path / "none.csv").ended(), "none.csv")
    assert not (site.state / "manifest.json").exists()


def test_a_kill_while_shared_records_are_skipped_changes_no_event_and_no_id(site, tmp_path):
    streams = fleet(keys=4, count=1200)
    flags = "--every", "10s", "--key-expiry", "20m", "--silent-after", "2m"
    history = write_history(tmp_path / "past.csv", streams, 900)
    send_named(site, streams, 0, 400)
    job = site.start(*history, *flags, "--snapshot-interval", "0.2s")
    job.catch_up()
    job.wait_for_a_snapshot()
    job.kill()
    send_named(site, streams, 400, 1200)
    assert "afresh" not in site.run_through(*history, *flags).stderr
    replayed = site.replay("--key-field", "host", *flags)
    assert site.events() == [event for event in replayed if event["detected"]["index"] >= 900] != []


def test_a_key_that_has_expired_does_not_go_back_to_its_history(make_site, tmp_path):
    site, streams = make_site(partitions=1), fleet(keys=4, count=1200)
    flags = *write_history(tmp_path / "past.csv", streams, 900), "--key-expiry", "20m"
    send_named(site, streams, 890, 910)
    send_named(site, {key: streams[key] for key in list(streams)[1:]}, 910, 1150)
    job = site.start(*flags)
    job.catch_up()
    job.wait_for(lambda: job.metrics()["gsr_expired_keys_total"], "the expiry")
    job.stop()
    assert len(events_of(gsr("inspect", site.state, "--json"))) == 3
    send_named(site, streams, 1150, 1200)
    site.run_through(*flags)
    [key] = events_of(gsr("inspect", site.state, "--json", "--key", "key-0"))
    assert key["records"] == 50
