"""Real collectd, through real Kafka."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest

CONFIG = """
Hostname "web1"
Interval 1
BaseDir "{folder}"
LoadPlugin cpu
LoadPlugin interface
LoadPlugin memory
LoadPlugin write_kafka
<Plugin write_kafka>
  Property "metadata.broker.list" "{brokers}"
  <Topic "{topic}">
    Format JSON
  </Topic>
</Plugin>
"""
WARMUP = 120  # A key raises next to nothing in its first 100 records, whatever its warm-up.
ON_ONE_CPU = "import os; os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])"
HOG = ["nice", "-n", "1", sys.executable, "-c", f"{ON_ONE_CPU}\nwhile True: pass"]


@contextlib.contextmanager
def running(command):
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.mark.alone
def test_an_event_names_a_cpu_channel_when_a_hog_starts(site):
    collectd = shutil.which("collectd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not collectd:
        pytest.skip("collectd is not installed")
    config = site.folder / "collectd.conf"
    config.write_text(
        CONFIG.format(folder=site.folder, brokers=site.broker.address, topic=site.input)
    )
    quick = "--warmup", WARMUP, "--windows", "10,20", "--lateness", "2s"
    # This test's own looks at the topic are a gross change in the network's traffic.
    reading = "--format", "collectd", "--every", "1s", "--ignore-fields", "interface*"
    job = site.start(*reading, *quick)
    job.wait_for_log("reading")

    def hog_events():
        """Only the hog runs niced, so other work on the machine cannot pass for it."""
        named = ((event, each) for event in site.events() for each in event["channels"])
        return [e for e, each in named if "nice" in each["name"] and each["after"] > each["before"]]

    with running([collectd, "-f", "-C", config]):
        job.wait_for(lambda: job.metrics()["gsr_keys:scanning"], "the warm-up", 3 * WARMUP)
        assert not hog_events()
        with running(HOG), contextlib.suppress(AssertionError):
            job.wait_for(hog_events, "an event on the CPU", 60)
        if not hog_events():  # other work on the machine may have raised an event just before
            rows = job.metrics()["gsr_records_total"]
            job.wait_for(lambda: job.metrics()["gsr_records_total"] > rows + 80, "calm", 120)
            with running(HOG):
                job.wait_for(hog_events, "an event on the CPU", 90)
    event = hog_events()[0]
    assert event["key"] == "web1"
    # The hog also takes memory, which on a quiet machine can be as unusual as the CPU's time.
    assert event["channels"][0]["name"].startswith(("cpu-", "memory")), event
    assert not site.dead_letters()
