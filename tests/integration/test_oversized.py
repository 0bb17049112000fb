"""Compressed batches that expand beyond what the Kafka client will take."""

import pytest

from tests.support.fleet import essence, expected, interleaved, stream
from tests.support.site import assert_one_line_error, gsr

HUGE = b"huge", b" " * 101_000_000
ZSTD = {"compression.type": "zstd", "message.max.bytes": 10**9}
STREAMS = {"key": stream(0)}


@pytest.fixture
def site(make_site):
    return make_site(partitions=1)


def letters(site):
    return [(each["reason"], int(each["offset"])) for each in site.dead_letters()]


def test_such_a_message_is_one_dead_letter_through_a_crash_and_in_a_replay(site):
    site.send(interleaved(STREAMS, end=300), **ZSTD)
    site.send([HUGE, HUGE], **ZSTD)
    site.send(interleaved(STREAMS, 300), **ZSTD)
    site.send([HUGE], **ZSTD)
    job = site.start("--snapshot-interval", "1h")
    job.catch_up()
    job.wait_for(lambda: len(letters(site)) == 3, "the dead letters")
    job.kill()
    site.run_through()
    assert sorted(letters(site)) == [("too_large", 300), ("too_large", 301), ("too_large", 1002)]
    assert "receive.message.max.bytes" in site.dead_letters()[0]["detail"]
    assert essence(site.events()) == expected(STREAMS)
    assert site.replay() == site.events()


@pytest.mark.parametrize("way_on", ["read", "skip"])
def test_one_that_shares_its_batch_stops_the_job_with_two_ways_on(site, way_on):
    records = list(interleaved(STREAMS))
    site.send(records[:300])
    one_batch = ZSTD | {"batch.size": 10**9, "linger.ms": 3000}
    site.send([*records[300:310], HUGE, *records[310:320]], **one_batch)
    site.send(records[320:])
    words = "offsets 300 to 320 of partition 0", "receive.message.max.bytes", "--kafka"
    assert_one_line_error(site.start().ended(), *words, "--on-data-loss earliest")
    if way_on == "read":
        site.run_through("--kafka", "receive.message.max.bytes=500000000")
        assert (letters(site), essence(site.events())) == ([("too_large", 310)], expected(STREAMS))
        return
    site.run_through("--on-data-loss", "earliest")
    rest = {"key": [*STREAMS["key"][:300], *STREAMS["key"][320:]]}
    assert (letters(site), essence(site.events())) == ([("too_large", 300)], expected(rest))
    assert_one_line_error(gsr("replay", *site.flags()), *words, "--from")
    assert site.replay("--to", 300) == []
