"""Topics as others have set them up."""

import resource

import psutil
import pytest

from connectors.kafka.cluster import Cluster
from connectors.kafka.writer import Outgoing, Writer
from tests.support.fleet import essence, expected, fleet, interleaved


def test_a_small_size_limit_loses_no_small_event_and_no_small_dead_letter(site):
    for topic in (site.output, f"{site.output}.dead-letter"):
        site.create(topic, 1, {"max.message.bytes": "2000"})
    streams, junk = fleet(keys=30), [b"not json %06d" % i for i in range(5000)]
    site.send([*interleaved(streams), *(("junk", value) for value in junk)])
    job = site.run_through()
    assert essence(site.events()) == expected(streams)
    assert [letter["value"] for letter in site.dead_letters()] == junk
    assert "of 'junk' (undecodable): it is not JSON" in job.stderr
    assert "it reads not json 000000" in job.stderr
    assert "4,995 more like" in job.stderr


def test_a_limit_below_a_dead_letters_headers_still_leaves_its_place(site):
    site.create(f"{site.output}.dead-letter", config={"max.message.bytes": "250"})
    site.send([("key", b"?")])
    site.run_through()
    (letter,) = site.dead_letters()
    assert (letter["truncated"], letter["offset"]) == ("true", "0")


def test_a_compacted_dead_letter_topic_takes_keyless_records(site):
    site.create(f"{site.output}.dead-letter", config={"cleanup.policy": "compact"})
    site.send([(None, b"[1]"), (None, b"[2]"), ("key", b"?")])
    site.run_through()
    letters = {letter["value"]: letter for letter in site.dead_letters()}
    assert {value: letter["key"].decode() for value, letter in letters.items()} == {
        b"[1]": letters[b"[1]"]["id"],
        b"[2]": letters[b"[2]"]["id"],
        b"?": "key",
    }


@pytest.mark.parametrize("config", [{"max.message.bytes": "1000"}, {"cleanup.policy": "compact"}])
def test_a_writer_that_may_not_see_the_topics_settings_copes(site, monkeypatch, config):
    site.create(site.output, 1, config)
    monkeypatch.setattr(Cluster, "topic_settings", lambda *_: {})
    values = [b"%15d" % i for i in range(3000)]
    writer = Writer(Cluster(site.broker.address, {}), site.output)
    writer.write(Outgoing(None, value, {}, spare_key=value) for value in values)
    assert sorted(message.value() for message in site.read(site.output)) == values


def test_a_thousand_partitions_take_no_more_threads_or_descriptors_than_four(make_site):
    used = []
    for partitions in (4, 1000):
        site, streams = make_site(partitions=partitions), fleet(keys=8)
        site.state = site.folder / str(partitions)
        site.send(interleaved(streams))
        site.send((f"lone-{p}", b"[1]", {"partition": p}) for p in range(partitions))
        job = site.start()
        process = psutil.Process(job.process.pid)
        process.rlimit(resource.RLIMIT_NOFILE, (1024, 1024))
        job.catch_up()
        assert sum(job.metrics()[f"gsr_keys:{p}"] for p in ("scanning", "warming_up")) == (
            8 + partitions
        )
        used.append((process.num_threads(), process.num_fds()))
        job.stop()
        assert essence(site.events()) == expected(streams)
        assert site.replay() == site.events()
        site.admin.delete_topics([site.input])[site.input].result()
    assert used[1] == pytest.approx(used[0], abs=10)
