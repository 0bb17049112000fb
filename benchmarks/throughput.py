"""The whole job on real Kafka, against its peers."""

import shutil
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.kernels import Row
from benchmarks.workloads import Watched, bare_rate, loaded_site
from dataflows.engine.recovery_db import read_snapshots
from dataflows.pipeline.flow import DETECT_STEP


def _row(measure: str, top: float, bottom: float) -> Row:
    return [
        measure,
        f"{round(top, -2):,.0f} ÷ {round(bottom, -2):,.0f}",
        f"{top / bottom:.2f}×",
    ]


def json_against_peer(broker) -> Iterator[Row]:
    records = 1_500_000
    with loaded_site(broker, 100, records, 128, "json") as site:
        ours = Watched(site.start())
        one, per_cpu = ours.rates(100_000, records)
        peer = [broker.address, site.input, site.output, site.folder / "peer", "200000"]
        theirs = float(
            subprocess.check_output([sys.executable, "-m", "benchmarks.peer_job", *peer])
        )
        yield _row(
            "JSON, 100 keys ÷ the job a user would write, records per CPU second",
            per_cpu,
            theirs,
        )
        shutil.rmtree(site.state)
        pair = Watched(site.start("--processes", 2), 2)
        yield _row(
            "two processes ÷ one, JSON, records per second",
            pair.rates(100_000, records)[0],
            one,
        )
        peaks = f"{ours.peak_bytes / 1e6:.0f} MB; {pair.peak_bytes / 1e6:.0f} MB"
        yield ["peak memory under that 4 GB backlog: one process; two together", "", peaks]


def forms_against_arrays(broker) -> Iterator[Row]:
    records, skipped = 2_000_000, 200_000
    with loaded_site(broker, 100, records, 32, "json") as site:
        _, arrays = Watched(site.start()).rates(skipped, records)
    fields = "--key-field", "host", "--time-field", "time"
    for name, form, flags in (
        ("named JSON", "named", ()),
        ("named JSON with a key field, an ISO time and 2% nulls", "messy", fields),
    ):
        with loaded_site(broker, 100, records, 32, form) as site:
            _, rate = Watched(site.start(*flags)).rates(skipped, records)
        yield _row(f"{name} ÷ arrays, d = 32, records per CPU second", rate, arrays)

    hosts, series, rounds = 1000, 50, 100
    with loaded_site(broker, hosts, hosts * series * rounds, series, "influx") as site:
        job = Watched(site.start("--format", "influx", "--every", "10s"), 1, series)
        # The last rounds are read, and wait in their intervals.
        _, rate = job.rates(hosts * series * 5, hosts * series * (rounds - 5))
    yield _row(
        "line protocol, 1,000 hosts × 50 series ÷ those arrays, messages per CPU second",
        rate,
        arrays,
    )


def otlp_against_line_protocol(broker) -> Iterator[Row]:
    hosts, series, rounds, rates = 200, 50, 80, {}
    for form in ("influx", "otlp_proto", "otlp_json"):
        count = hosts * rounds * (series if form == "influx" else 1)
        with loaded_site(broker, hosts, count, series, form) as site:
            job = Watched(
                site.start("--format", form.partition("_")[0], "--every", "10s"), 1, series
            )
            _, rates[form] = job.rates(hosts * series * 15, hosts * series * (rounds - 5))
        if form != "influx":
            name = f"{form} ÷ line protocol, 200 hosts × 50 series, points per CPU second"
            yield _row(name, rates[form], rates["influx"])


def packed_against_bare_loop(broker) -> Iterator[Row]:
    records, skipped = 6_000_000, 300_000
    with loaded_site(broker, 100, records, 128, "float32") as site:
        bare = bare_rate(site, skipped, records)
        ours, _ = Watched(site.start("--format", "float32")).rates(skipped, records)
    yield _row("float32, 100 keys ÷ a bare consume loop, records per second", ours, bare)


def many_keys_against_few(broker) -> Iterator[Row]:
    records, rates = 11_000_000, {}
    for keys in (100, 10_000):
        with loaded_site(broker, keys, records, 32, "float32") as site:
            job = Watched(site.start("--format", "float32"))
            rates[keys], _ = job.rates(5_000_000, records)
            state = sum(
                len(saved) for _, saved in read_snapshots(site.state / "recovery", DETECT_STEP)
            )
    yield _row(
        "10,000 keys ÷ 100, d = 32, float32, records per second",
        rates[10_000],
        rates[100],
    )
    allowed = 3 * state + 400e6
    yield [
        "peak memory at 10,000 keys ÷ (3 × state + 400 MB)",
        f"{job.peak_bytes / 1e6:,.0f} ÷ {allowed / 1e6:,.0f} MB",
        f"{job.peak_bytes / allowed:.2f}×",
    ]
