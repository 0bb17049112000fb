"""False alarms, power and real recordings: the tables of docs/accuracy.md."""

import argparse
import functools
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import (
    context,
    incidents,
    paging,
    peers,
    recordings,
    relations,
    routines,
    sequels,
    streams,
    synthetic,
    troubles,
)
from benchmarks.detecting import alarm_rows, alarms_in, turning_rows
from benchmarks.recordings import Alarms, Outcome
from benchmarks.tables import print_table
from gsr_core import Settings
from gsr_core.compiled import Floats

_WARMUP = Settings().warmup


def gsr(settings: Settings) -> Alarms:
    return lambda rows: [change.detected_index for change in alarms_in(rows, None, settings)]


def adwin(rows: Floats, warmup: int = _WARMUP) -> list[int]:
    """On channels scaled by the same warm-up, since ADWIN's bound depends on the unit."""
    scaled = (rows - rows[:warmup].mean(axis=0)) / np.where((s := rows[:warmup].std(axis=0)), s, 1)
    peer = peers.AdwinPerChannel(rows.shape[1])
    return [t for t, row in enumerate(scaled.tolist()) if peer.update(row) and t >= warmup]


DETECTORS: dict[str, Alarms] = {
    "**adaptive (default)**": turning_rows,
    "permutation": gsr(Settings(calibration="permutation")),
    "ADWIN per channel": adwin,
    "blind, every 60 rows": lambda rows: list(range(_WARMUP, len(rows), 60)),
}


def _shown(outcome: Outcome, digits: int) -> str:
    return f"{outcome.score:.{digits}f} ({statistics.median(outcome.delays or [0]):.0f})"


def public_metrics(data: Path) -> Iterator[list[object]]:
    def adaptive(**settings: object) -> Alarms:
        return lambda rows, **more: gsr(Settings(**settings, **more))(rows)

    detectors = {
        "**adaptive (default)**": adaptive(),
        "with `spikes`": adaptive(spikes=True),
        "at `false_alarm_every` 1e7": adaptive(false_alarm_every=10**7),
        "the range rule": peers.range_rule,
        "Random Cut Forest": peers.random_cut_forest,
        "ADWIN per channel": adwin,
    }
    for name, detect in detectors.items():
        smd, asd, wsd = (
            incidents.servers(detect, incidents.read_set(data, each))
            for each in ("smd", "asd", "wsd")
        )
        early = functools.partial(detect, warmup=incidents.SOCK_SHOP_WARMUP)
        yield [
            name,
            *("{:.2f}; {:.0f}".format(*figures) for figures in (smd, asd)),
            f"{wsd[0]:.2f}",
            f"{(smd[0] + asd[0] + wsd[0]) / 3:.3f}",
            f"{incidents.nab(detect, data):.1f}",
            f"{incidents.sock_shop_f1(early, data):.2f}",
        ]


def _shares(shares: Iterable[float]) -> str:
    return "; ".join(f"{share:.0%}" for share in shares)


def conditions(data: Path) -> Iterator[list[object]]:
    for name, keys in (
        troubles.generated_healthy_rows() | troubles.recorded_healthy_rows(data)
    ).items():
        handled = troubles.handled(keys)
        yield [f"Troubles on {name}", f"{np.mean(handled):.1%} of {len(handled)}"]
    shifts = (troubles.successive_shifts(d, 100) for d in (20, 100, 400))
    yield ["Successive shifts, at d = 20; 100; 400", _shares(shifts)]
    levels = troubles.true_levels(data)
    yield ["True levels", f"{np.mean(levels):.1%} of {len(levels)}"]


def after_events(data: Path) -> Iterator[list[object]]:
    yield ["WSD recall: young; old", _shares(incidents.recall_by_age(gsr(Settings()), data))]
    for name, share in sequels.found_after_a_restart().items():
        yield [f"Ten records after a restart: {name}", f"{share:.0%}"]
    yield ["An outage: the right first event; closed, and then quiet", _shares(sequels.outage())]
    wear = (sequels.wear_found(length, 10) for length in (50_000, 150_000))
    yield ["Wear over 50,000 records; over 150,000", _shares(wear)]
    yield ["8 channels, 1σ from their reference", _shares([sequels.found_against_a_reference(20)])]
    for every, keys in ((10**4, 30), (10**5, 100)):
        ratios = "; ".join(f"{r:.1f}" for r in sequels.shuffled_embeddings(data, every, keys))
        yield [f"Shuffled embeddings, false alarms ÷ promised at {every:,}", ratios]


def in_context(data: Path) -> Iterator[list[object]]:
    found, others = context.fleet()
    for name, hosts in found.items():
        yield [f"The fleet: {name}", f"{np.mean(hosts):.0%}"]
    yield ["Other events on its ten hosts in 14 days", others]
    timed = incidents.overall_with_times(data)
    yield ["Public metrics with times: mean F1; ordinary alarms", "{:.3f}; {:.0f}".format(*timed)]
    yield ["An office: a shut day is found; quiet before it", _shares(context.office(10))]
    yield [
        "A healthy machine: new events; all events",
        "{}; {}".format(*context.healthy_machine(0)),
    ]
    faults = (context.machine_fault_named(10, factor) for factor in (1.4, 0.7))
    yield ["Its vibration under load × 1.4; × 0.7: named", _shares(faults)]
    for name, share in context.waveform_faults(10).items():
        yield [f"With `waveforms`: {name}", f"{share:.0%}"]
    yield [
        "With `waveforms`: TSSB covering",
        f"{context.tssb_covering(data, context.WAVEFORMS):.3f}",
    ]
    for d in (1, 4):
        noises = streams.gaussian(d), streams.autoregressive(d, 0.9)
        ratios = "; ".join(f"{context.waveform_false_alarms(noise):.1f}" for noise in noises)
        yield [f"With `waveforms`, false alarms ÷ promised at d = {d}: Gaussian; AR(0.9)", ratios]


def fleet_incidents(seeds: int = 8) -> Iterator[list[object]]:
    runs = [paging.pages(seed) for seed in range(seeds)]

    def tally(counts: Iterable[int]) -> str:
        return "; ".join(f"{n} in {cases}" for n, cases in sorted(Counter(counts).items()))

    yield ["Incidents for a fault", tally(n for run in runs for n in run.faults.values())]
    yield ["Incidents for a deploy", tally(n for run in runs for n in run.deploys)]
    yield ["All other incidents of a run", tally(run.others for run in runs)]
    yield ["Keys in the outage's incident", tally(len(run.outage["keys"]) for run in runs)]
    yield ["Minutes by which its end is off", tally(round(run.outage_overrun) for run in runs)]


def planted_faults(data: Path) -> Iterator[list[object]]:
    machines = incidents.read_set(data, "smd") + incidents.read_set(data, "asd")
    for name, share in incidents.planted(machines).items():
        yield [f"A {name} planted in one channel of a server: found and named", f"{share:.0%}"]
    yield ["Sock Shop: the faulty metric is named", f"{incidents.sock_shop_named(data):.0%}"]
    for name, upset in routines.UPSETS.items():
        yield [f"A 20σ step after {name}: found", f"{routines.found_after(upset, 100):.0%}"]
    for name, options in (("over three rows", (3, 0)), ("with 20% missing", (1, 0.2))):
        told = routines.truly_told(100, *options)
        yield [f"A 40σ step {name}: one `mean` event with the true levels", f"{told:.0%}"]
    for name, source in routines.ROUTINES.items():
        yield [f"Alarms in 90,000 records of {name}", f"{routines.routine_alarms(source, 10):.1f}"]
    for name, fault in relations.FAULTS.items():
        found = (f"{relations.found_apart(fault, 100, missing):.0%}" for missing in (0, 0.1))
        yield [f"One of 24 channels {name}: named first; with 10% missing", "; ".join(found)]
    svhn = relations.svhn(gsr(Settings()), data)
    yield ["SVHN embeddings: a switch to another digit is found", f"{svhn:.0%}"]


def real_data(data: Path) -> Iterator[list[object]]:
    for name, detect in DETECTORS.items():
        alarms_alone = alarm_rows if detect is turning_rows else detect
        skab, tep = recordings.skab(detect, data), recordings.tep(alarms_alone, data)
        dsa, mnist = recordings.dsa(detect, data), recordings.mnist(detect, data)
        yield [
            name,
            _shown(skab, 1),
            skab.false_alarms,
            _shown(dsa, 3),
            _shown(mnist, 2),
            _shown(tep, 0),
            tep.false_alarms,
        ]


def other_orders(data: Path) -> Iterator[list[object]]:
    """The default detector on other arrangements of the same recordings."""
    detect, rng = turning_rows, np.random.default_rng(2026)
    activities = np.split(recordings.read_dsa(data), 19)
    scores = [
        recordings.segmented(detect, np.vstack(rng.permutation(activities))).score
        for _ in range(30)
    ]
    yield [
        "DSA F1, 30 other orders of the activities",
        f"{np.mean(scores):.2f} (from {min(scores):.2f} to {max(scores):.2f})",
    ]
    yield [
        "DSA F1, time reversed",
        f"{recordings.segmented(detect, np.vstack(activities)[::-1]).score:.2f}",
    ]
    quiet = recordings.read_skab(data / recordings.SKAB_FAULT_FREE)[1]
    yield ["SKAB fault-free alarms, time reversed", len(detect(quiet[::-1]))]
    normal = np.vstack([np.loadtxt(data / "tep/d00.dat").T, np.loadtxt(data / "tep/d00_te.dat")])
    yield ["TEP alarms on its 1,460 fault-free rows", len(alarm_rows(normal))]


def false_alarms() -> Iterator[list[object]]:
    noises = {name: source for name, (source, _) in synthetic.NOISES.items()}
    for name, source in (
        noises | {"24 channels following two factors": relations.following}
    ).items():
        young = synthetic.false_alarm_ratio(source, 10_000, keys=1000, records=2000)
        old = synthetic.false_alarm_ratio(source, 10_000, keys=100, records=40_000)
        rare = synthetic.false_alarm_ratio(source, 10**5, keys=40, records=250_000)
        rarest = ""
        if name.startswith(("Gaussian", "AR")) and "missing" not in name:
            rarest = str(synthetic.false_alarm_ratio(source, 10**6, keys=160, records=250_000))
        yield [name, young, old, rare, rarest]


def hard_noises() -> Iterator[list[object]]:
    for name, source in synthetic.HARD_NOISES.items():
        rates = (10**4, 10**5)
        yield [name, *(synthetic.false_alarm_ratio(source, every, 50, 40_000) for every in rates)]


def power() -> Iterator[list[object]]:
    for kind, missing in (("mean", 0), ("variance", 0), ("mean", 0.05), ("variance", 0.05)):
        found = (synthetic.power(kind, d, 300, missing) for d in (10, 100, 500))
        yield [
            kind + ", 5% missing" * bool(missing),
            *(f"{s:.1%} ({delay:.0f})" for s, delay in found),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public recordings")
    data = parser.parse_args().data
    headings = [
        "SKAB score",
        "SKAB fault-free alarms",
        "DSA F1",
        "MNIST F1",
        "TEP found",
        "TEP false",
    ]
    print_table(
        ["Detector", "SMD", "ASD", "WSD", "Mean F1", "NAB", "Sock Shop"], public_metrics(data)
    )
    print_table(["Measure", "Result"], conditions(data))
    print_table(["Measure", "Result"], after_events(data))
    print_table(["Measure", "Result"], in_context(data))
    print_table(["Measure", "Result, and in how many cases"], fleet_incidents())
    print_table(["Measure", "Result"], planted_faults(data))
    print_table(["Detector", *headings], real_data(data))
    print_table(["Rearranged", "Result"], other_orders(data))
    print_table(["Change", "d = 10", "d = 100", "d = 500"], power())
    named, error = synthetic.attribution(500)
    print(f"\n3σ in 3 of 128 channels: they lead in {named:.1%}; median start error {error:g}")
    rates = ["10,000, young keys", "10,000", "100,000", "1,000,000"]
    print_table(["Noise", *rates], false_alarms())
    print_table(["Noise", "10,000", "100,000"], hard_noises())


if __name__ == "__main__":
    main()
