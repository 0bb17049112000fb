"""After any crash, the output holds exactly the events of an uninterrupted run."""

import contextlib
import random
import shutil
import sqlite3
import time
from collections import Counter
from importlib.resources import files

import numpy as np
import psutil
import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.fleet import essence, expected, fleet, interleaved, stream
from tests.support.site import assert_one_line_error

MOMENTS = ["warm-up", "snapshot", "resume", "event", "twice", "random", "event", "snapshot"]


@pytest.mark.quick
def test_a_kill_between_snapshots_loses_and_repeats_nothing(site):
    streams = fleet(count=1600)
    site.send(interleaved(streams, end=700))
    site.run_through()
    site.send(interleaved(streams, 700, 1200))
    job = site.start("--snapshot-interval", "1h")
    job.wait_for(lambda: len(site.events()) >= 2 * len(streams), "events after the snapshot")
    job.kill()
    site.send(interleaved(streams, 1200))
    assert "will not be repeated" in site.run_through().stderr
    assert essence(site.events()) == expected(streams)
    assert site.events() == site.replay()


def test_kill_9_at_any_moment_loses_and_repeats_nothing(site, request):
    kills, rng, done = request.config.getoption("--kills"), random.Random(0), Counter()
    step = 250
    streams = fleet(keys=40, count=step * (kills + 2), d=32)
    flags = "--snapshot-interval", "0.3s"

    def last_write():
        return max(path.stat().st_mtime_ns for path in site.state.glob("recovery/*"))

    while done.total() < kills:
        moment, sent = MOMENTS[done.total() % len(MOMENTS)], step * done.total()
        moment = "random" if moment == "warm-up" and sent else moment
        job = site.start(*flags)
        if moment == "resume":
            job.wait_for_log("reading")
            time.sleep(rng.uniform(0, 0.05))
        elif moment == "twice":
            time.sleep(rng.uniform(0.5, 2.5))  # on the heels of the last, perhaps before it reads
        else:
            job.wait_for_log("reading")
        written = site.ends(site.output) if moment == "event" else None
        site.send([*interleaved(streams, sent, sent + step), (None, b"no key %d" % sent)])
        if moment == "snapshot":
            before, deadline = last_write(), time.monotonic() + 5
            while last_write() == before and time.monotonic() < deadline:
                pass
            time.sleep(rng.uniform(0, 0.02))
        elif moment == "event":
            deadline = time.monotonic() + 1
            while site.ends(site.output) == written and time.monotonic() < deadline:
                pass
        elif moment in ("warm-up", "random"):
            time.sleep(rng.uniform(0, 0.8))
        assert job.returncode is None, job.stderr
        job.kill()
        done[moment] += 1

    site.send(interleaved(streams, step * kills))
    site.run_through(*flags)
    events, letters = site.events(), site.dead_letters()
    assert essence(events) == expected(streams, in_bulk=True)
    assert events == site.replay()
    assert len(letters) == len({letter["value"] for letter in letters}) == kills
    spared = sum("will not be repeated" in log.read_text() for log in site.folder.glob("*.log"))
    print(f"\n{dict(done)}: {len(events)} events, each once; {spared} resumes skipped repeats")


def test_events_written_before_any_snapshot_are_not_repeated_by_two_more_runs(site):
    streams = fleet(keys=20, count=2000)
    site.send(interleaved(streams))
    for _ in range(2):
        job = site.start("--snapshot-interval", "1h")
        job.catch_up()
        job.kill()
    assert "will not be repeated" in site.run_through().stderr
    assert essence(site.events()) == expected(streams)


def test_kills_around_snapshots_large_enough_for_a_helper_lose_nothing(site):
    streams, rng = fleet(keys=100, count=640, d=512), random.Random(0)
    flags = "--format", "float64", "--snapshot-interval"
    site.send(interleaved(streams, end=480, encode=np.ndarray.tobytes))
    assert "copied from its log" in site.run_through(*flags, "1h").stderr
    for start in range(480, 640, 40):
        job = site.start(*flags, "1s")
        job.wait_for_log("reading")
        site.send(interleaved(streams, start, start + 40, np.ndarray.tobytes))
        job.catch_up()
        time.sleep(rng.uniform(0, 1.5))
        job.kill()
    site.run_through(*flags, "1s")
    assert essence(site.events()) == expected(streams)


def test_a_kill_during_the_first_compilation_leaves_nothing_that_holds_the_folder(site):
    job = site.start(env={"NUMBA_CACHE_DIR": str(site.folder / "cache")})
    job.wait_for_log("compiling")
    job.kill()
    site.start().wait_for_log("reading")


def test_the_job_outlasts_a_broker_restart(site):
    streams = fleet(count=1600)
    site.send(interleaved(streams, end=800))
    job = site.start("--snapshot-interval", "1s")
    job.catch_up()
    site.broker.stop()
    try:
        job.wait_for(lambda: job.get("/health")[0] == 503, "the health route to notice")
        assert job.metrics()["gsr_kafka_errors_total"] > 0
        assert "Kafka" in job.stderr
    finally:
        site.broker.start()
        site.broker.wait_until_ready()
    site.wait_for_partitions(site.input, 4)
    site.send(interleaved(streams, start=800))
    job.catch_up()
    job.wait_for(lambda: job.get("/health")[0] == 200, "the health route to recover")
    job.stop()
    assert essence(site.events()) == expected(streams)


def test_a_refused_write_stops_the_job_and_loses_no_event(site):
    site.create(site.output, config={"max.message.bytes": "100"})
    streams = fleet()
    site.send(interleaved(streams))
    assert_one_line_error(
        site.start("--snapshot-interval", "0.1s").ended(), "cannot write", site.output
    )

    entry = ConfigEntry("max.message.bytes", "1000000", incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", site.output, incremental_configs=[entry])
    site.admin.incremental_alter_configs([resource])[resource].result()
    site.run_through()
    assert essence(site.events()) == expected(streams)


def _spoil_a_key(state):
    for part in state.glob("recovery/*.sqlite3"):
        with sqlite3.connect(part) as db:
            query = "SELECT rowid, ser_change FROM snaps WHERE step_id = 'gsr.detect'"
            for row, stored in db.execute(query).fetchall():
                spoiled = stored[:-100] + bytes([stored[-100] ^ 1]) + stored[-99:]
                db.execute("UPDATE snaps SET ser_change = ? WHERE rowid = ?", (spoiled, row))
        db.close()


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: (state / "recovery/part-3.sqlite3").unlink(),
        lambda state: (state / "recovery/part-3.sqlite3").write_bytes(b""),
        lambda state: (state / "recovery/part-3.sqlite3").write_bytes(b"junk" * 5000),
        lambda state: (state / "manifest.json").unlink(),
        lambda state: (state / "manifest.json").write_text("{"),
        _spoil_a_key,
    ],
    ids=["part gone", "part empty", "part overwritten", "manifest gone", "manifest cut", "one bit"],
)
def test_damaged_state_is_a_clear_failure_and_never_a_fresh_start(site, damage):
    site.send(interleaved(fleet(keys=2, count=50)))
    site.run_through()
    damage(site.state)
    assert_one_line_error(site.start().ended(), "damaged", "backup")


def test_a_state_that_another_program_has_locked_is_not_called_damaged(site):
    site.run_through()
    with contextlib.closing(sqlite3.connect(site.state / "recovery/part-0.sqlite3")) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert_one_line_error(site.start().ended(), "is locked")


def test_a_stop_while_the_job_still_loads_exits_0(site):
    job = site.start()
    maps = psutil.Process(job.process.pid).memory_maps
    job.wait_for(lambda: any("pydantic" in each.path for each in maps()), "the first imports")
    job.stop()


def test_a_second_job_on_one_state_folder_is_refused(site):
    first = site.start()
    first.wait_for_log("reading")
    assert_one_line_error(site.start().ended(), "another job")
    first.stop()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.quick
def test_a_stored_sample_of_a_state_folder_resumes(site, version):
    sample = files("tests.samples") / f"folder-v{version}.tar.gz"
    shutil.unpack_archive(sample, site.state, filter="data")
    site.input, streams = "readings", {"pump": stream(0)}
    site.create(site.input)
    site.send((key, value, {"partition": 0}) for key, value in interleaved(streams))
    assert "records=550 " in site.run_through().stderr
    assert [event["change"]["offset"] for event in site.events()] == [500]
    site.admin.delete_topics([site.input])[site.input].result()  # the next sample has its name


def test_another_producers_open_transaction_hides_no_event_from_the_read_back(site):
    site.create(site.output)
    other = Producer(site.client | {"transactional.id": site.output})
    other.init_transactions(30)
    other.begin_transaction()
    for partition in range(4):
        other.produce(site.output, b"{}", partition=partition)
    other.flush()
    streams = fleet()
    site.send(interleaved(streams))
    job = site.start("--snapshot-interval", "1h")
    job.catch_up()
    job.kill()
    site.run_through("--kafka", "isolation.level=read_committed")
    other.abort_transaction(30)
    assert essence(site.events()) == expected(streams)


def test_a_key_whose_clock_lags_keeps_its_events_through_sweeps_and_a_crash(make_site):
    site, streams, day = make_site(partitions=1), fleet(keys=20), 86_400_000
    flags = "--key-expiry", "1h", "--snapshot-interval", "0.2s"
    for start in (0, 300, 600):
        site.send(
            (key, value, {"timestamp": 20_000 * day + 1000 * start + i - day * (key == "key-7")})
            for i, (key, value) in enumerate(interleaved(streams, start, start + 300))
        )
        job = site.start(*flags)
        job.catch_up()
        time.sleep(1.2)
        job.kill()
    assert essence(site.events()) == expected({key: rows[:900] for key, rows in streams.items()})
    assert site.events() == site.replay("--key-expiry", "1h")


@pytest.mark.parametrize("name", ["run/notes.status", "recovery/photo.jpg", "creating"])
def test_a_folder_with_the_users_own_files_under_our_names_is_refused(site, name):
    (site.state / name).parent.mkdir(parents=True)
    (site.state / name).write_text("mine")
    assert_one_line_error(site.start().ended(), name, "folder of its own")
    assert (site.state / name).read_text() == "mine"
