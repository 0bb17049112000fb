"""Every speed and memory figure of docs/performance.md. It takes about an hour and a half."""

import argparse
import contextlib
import functools
import itertools
from collections.abc import Iterator

from benchmarks import against_release, behaviour, churn, commands, folding, kernels, throughput
from benchmarks.kernels import Row
from benchmarks.tables import print_table
from tests.support.broker import running_broker

RATIOS = {
    "kernels": lambda _: kernels.measure(),
    "json": lambda broker: throughput.json_against_peer(broker()),
    "forms": lambda broker: throughput.forms_against_arrays(broker()),
    "otlp": lambda broker: throughput.otlp_against_line_protocol(broker()),
    "packed": lambda broker: throughput.packed_against_bare_loop(broker()),
    "keys": lambda broker: throughput.many_keys_against_few(broker()),
    "churn": lambda _: churn.measure(),
    "fold": lambda _: folding.measure(),
    "files": lambda _: commands.replaying_a_file(),
    "help": lambda _: commands.showing_help(),
}
AGAINST_RELEASE = {
    "first-run": lambda _: against_release.first_run(),
    "detector": lambda _: against_release.detector(),
    "latency": lambda broker: against_release.latency(broker()),
    "reading": lambda broker: against_release.reading(broker()),
}
FIGURES = {
    "idle": lambda broker: behaviour.idling(broker()),
    "start": lambda broker: behaviour.starting(broker()),
    "pause": lambda _: kernels.warm_up_pauses(),
    "snapshots": lambda broker: behaviour.snapshots(broker()),
}


def median_of(runs: list[list[Row]]) -> Iterator[Row]:
    """Each ratio's median run, with the range of all. Other rows are the first run's."""
    for rows in zip(*runs, strict=True):
        if len(rows) == 1 or not str(rows[0][-1]).endswith("×"):
            yield rows[0]
            continue
        ranked = sorted(rows, key=lambda row: float(row[-1][:-1].replace(",", "")))
        *measure, ratio = ranked[len(ranked) // 2]
        yield [*measure, f"{ratio} ({ranked[0][-1][:-1]} to {ranked[-1][-1][:-1]})"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*RATIOS, *AGAINST_RELEASE, *FIGURES]
    parser.add_argument("--only", nargs="+", choices=names, help="run these parts")
    parser.add_argument("--runs", type=int, default=3, help="of each ratio")
    given = parser.parse_args()
    with contextlib.ExitStack() as stack:
        # Started only when needed: a JVM that is warming up would disturb the kernels' timings.
        broker = functools.cache(lambda: stack.enter_context(running_broker()))
        for headings, parts, runs in (
            (["Measure", "Sides", "Result"], RATIOS, given.runs),
            (["Measure", "Now ÷ the release", "Result"], AGAINST_RELEASE, given.runs),
            (["Measure", "Result"], FIGURES, 1),
        ):
            chosen = (
                median_of([list(part(broker)) for _ in range(runs)])
                for name, part in parts.items()
                if not given.only or name in given.only
            )
            print_table(headings, itertools.chain.from_iterable(chosen))


if __name__ == "__main__":
    main()
